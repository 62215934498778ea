"""Which of a bag's topics are input, and for which robot."""

from __future__ import annotations

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, islice

from cord_ros.errors import CordError
from cord_ros.factors.keys import MAX_ROBOTS, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.formats.bags.bag import Bag, Stream
from cord_ros.formats.bags.tf import moving_bases
from cord_ros.frontends import rtabmap, sensors, swarm_slam
from cord_ros.frontends.intake import FRONTEND_OF, FrontendInput
from cord_ros.frontends.laser_scan import LASER_FACTORS, LASER_SCAN
from cord_ros.frontends.messages import FACTOR_ARRAY, ODOMETRY
from cord_ros.frontends.mounts import TF
from cord_ros.frontends.pose_graph_tools import KIMERA_GRAPH, POSE_GRAPH
from cord_ros.frontends.satellite import FIX
from cord_ros.frontends.scans import POINT_CLOUD
from cord_ros.frontends.settings import FrontendSettings, parse_targets

log = logging.getLogger(__name__)

GRAPHS = (POSE_GRAPH, KIMERA_GRAPH, swarm_slam.KEYFRAME, rtabmap.MAP_GRAPH, rtabmap.MAP_DATA)
_SOURCES = (ODOMETRY, TF, FACTOR_ARRAY, *GRAPHS)  # of a trajectory
_CLOSING = (FACTOR_ARRAY, *FRONTEND_OF)  # beside these, scans are used only if asked for
_NAME_THEIR_ROBOTS = (FACTOR_ARRAY, POSE_GRAPH, swarm_slam.SHARED_CLOSURE)
# A robot may have any number of these.
_ANY_NUMBER = (FACTOR_ARRAY, swarm_slam.SHARED_CLOSURE, *sensors.TYPES)
# Of several topics for one job, the first of these endings wins.
_USUAL = (
    "kimera_distributed/pose_graph_incremental", "pose_graph_incremental", "pose_graph",
    "mapGraph", "mapData", "odom", "fix", "points", "scan",
)  # fmt: skip
_OUTPUTS = ("/map_points", "/landmarks", f"/{LASER_FACTORS}")  # that have an input's type
_NUMBERED = re.compile(r"(?:r|robot)_?([0-9]{1,3})")


@dataclass(frozen=True)
class Route:
    bag: Bag
    stream: Stream
    robot: int | None = None  # None: its messages name their robots
    exact: bool = False  # the user named this very topic
    base: str = ""  # of odometry on /tf
    tags: bool = False  # it is /tf, for the tags on that

    @property
    def name(self) -> str:
        """The topic. On a shared /tf, the prefix of a robot's frames serves as its namespace."""
        prefix = self.base.rpartition("/")[0]
        return f"/{prefix}/tf" if prefix and self.stream.topic == "/tf" else self.stream.topic

    @property
    def namespace(self) -> str:
        return self.name[1:].rpartition("/")[0].partition("/")[0]

    def __str__(self) -> str:
        return f"{self.base and self.base + ' on '}{self.stream.topic} in {self.bag.path.name}"


def find_routes(
    bags: Sequence[Bag], settings: FrontendSettings, mapping: Sequence[str]
) -> list[Route]:
    """`mapping` is the user's, as `TOPIC=ROBOT`. Names and contents decide the rest."""
    held = [Route(bag, stream) for bag in bags for stream in bag.contents()[0]]
    rules = dict(map(_rule, mapping))
    inputs = [route for route in held if _is_input(route.stream, settings)]
    inputs += _on_tf(held, [r for r in inputs if rules.get(r.name, 0) is not None], settings)
    for wanted in rules:
        if not any(_covers(wanted, route) for route in held + inputs):
            raise CordError(f"--topic {wanted} matches nothing. {_listing(held)}")
    given: list[Route] = []
    free: list[Route] = []
    for route in inputs:
        name = max((n for n in rules if _covers(n, route)), key=_precedence, default=None)
        if name is None:
            free.append(route)
        elif rules[name] is not None:
            given.append(replace(route, robot=rules[name], exact=name == route.stream.topic))
    if settings.frontend == "auto" and any(r.stream.type in _CLOSING for r in given + free):
        given, free = ([r for r in some if r.stream.type != LASER_SCAN] for some in (given, free))
    routes = _one_a_job(_with_wheels(given + _assigned(free, given, bags)), settings)
    if settings.frontend == "laser" and not any(r.stream.type == LASER_SCAN for r in routes):
        raise CordError(f"--frontend laser needs {LASER_SCAN} and odometry. {_listing(held)}")
    if not any(r.stream.type in _SOURCES for r in routes):
        raise CordError(
            f"found no odometry, factors or front-end graph to use. {_listing(held)}\n"
            f"Expected one of: {', '.join([ODOMETRY, FACTOR_ARRAY, *GRAPHS])}"
        )
    for name in [*parse_targets(settings.range_topics), *filter(None, [settings.detection_topic])]:
        if not any(sensors.names(name, route.stream.topic) for route in routes):
            log.warning("no robot has a topic %s of ranges or detections", name)
    return routes + _with_tags(held, routes) * bool(settings.tag_frames)


def _with_tags(held: list[Route], routes: list[Route]) -> list[Route]:
    """Each robot hears the /tf of its bag, and takes the tags that its own cameras saw."""
    found = {}
    for own in (route for route in routes if route.robot is not None):
        for tf in held:
            moving = tf.stream.type == TF and tf.stream.topic.endswith("/tf")
            if moving and tf.bag == own.bag and tf.namespace in ("", own.namespace):
                found[own.robot, tf.bag.path, tf.stream] = replace(tf, robot=own.robot, tags=True)
    return list(found.values())


def _with_wheels(routes: list[Route]) -> list[Route]:
    """Without the scans of robots that have no odometry."""
    driven = {route.robot for route in routes if route.stream.type in (ODOMETRY, TF)}
    useless = [r for r in routes if r.stream.type == LASER_SCAN and r.robot not in driven]
    for route in useless:
        log.warning("%s is left out: its robot has no odometry", route)
    return [route for route in routes if route not in useless]


def _listing(held: list[Route]) -> str:
    lines = [f"\n  {r}: {r.stream.count} of {r.stream.type}" for r in held]
    return "The input holds:" + ("".join(lines) or " no topics")


def _rule(text: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(.+?):?=(none|[0-9]{1,4})", text)
    if not match or (match[2] != "none" and int(match[2]) >= MAX_ROBOTS):
        raise CordError(f"--topic takes TOPIC=ROBOT, with an id or `none`, not {text!r}")
    return match[1].rstrip("/") or "/", None if match[2] == "none" else int(match[2])


def _covers(name: str, route: Route) -> bool:
    """A rule names a topic, a namespace or a whole bag."""
    under = f"{route.name}/".startswith(name.rstrip("/") + "/")
    return under or name in (route.stream.topic, route.bag.path.name, str(route.bag.path))


def _precedence(name: str) -> int:
    return len(name) if name.startswith("/") else 0


def _is_input(stream: Stream, settings: FrontendSettings) -> bool:
    if not stream.count or stream.topic.endswith(_OUTPUTS):
        return False
    if stream.type in FRONTEND_OF:
        return settings.frontend in ("auto", FRONTEND_OF[stream.type])
    if stream.type == POINT_CLOUD:
        return settings.map_voxel > 0
    if stream.type == LASER_SCAN:
        return settings.frontend in ("auto", "laser")
    if stream.type == sensors.RANGE:
        return any(
            sensors.names(name, stream.topic) for name in parse_targets(settings.range_topics)
        )
    if stream.type == rtabmap.DETECTIONS:
        return sensors.names(settings.detection_topic, stream.topic)
    if stream.type in sensors.TYPES:
        return True
    if stream.type == ODOMETRY:
        return not settings.tf_odometry
    return stream.type == FACTOR_ARRAY or (stream.type == FIX and bool(settings.datum))


def _on_tf(held: list[Route], inputs: list[Route], settings: FrontendSettings) -> list[Route]:
    """Odometry on /tf counts where it is asked for, or where no topic gives a trajectory."""
    routes = []
    for tf in (r for r in held if r.stream.type == TF and r.stream.topic.endswith("/tf")):
        beside = (r for r in inputs if r.bag == tf.bag and tf.namespace in ("", r.namespace))
        if settings.tf_odometry or not any(
            r.stream.type in (ODOMETRY, *GRAPHS) or _odometry_owners(r) for r in beside
        ):
            bases = moving_bases(tf.bag, tf.stream, settings.tf_odometry)
            routes += [replace(tf, base=base) for base in bases]
    if settings.tf_odometry and not routes:
        raise CordError(f"--tf-odometry: no /tf moves the frame {settings.tf_odometry}")
    return routes


def _assigned(free: list[Route], given: list[Route], bags: Sequence[Bag]) -> list[Route]:
    robots = _robot_namespaces(free, given, len(bags) > 1)
    routes = [replace(r, robot=robots.get(r.namespace)) for r in free]
    assigned = []
    for place, bag in enumerate(bags):
        own = [r for r in routes if r.bag == bag]
        present = {r.robot for r in own + given if r.bag == bag} - {None}
        present = present or {robot for r in own for robot in _odometry_owners(r)} or {place}
        for route in own:
            if route.robot is None and len(present) == 1:
                assigned.append(replace(route, robot=next(iter(present))))
            elif route.robot is not None or route.stream.type in _NAME_THEIR_ROBOTS:
                assigned.append(route)
            else:
                log.warning("%s is left out: say whose it is with --topic", route)
    for robot in {r.robot for r in assigned}:
        sources = [r for r in assigned if r.robot == robot and r.stream.type in GRAPHS]
        unnamed = {r.bag.path for r in sources if r.namespace not in robots}
        if robot is not None and len(unnamed) > 1:
            raise CordError(_clash(sources[0], sources[-1], robot))
    return assigned


def _robot_namespaces(free: list[Route], given: list[Route], many_bags: bool) -> dict[str, int]:
    """A namespace is a robot's if it is named like one, or another has the same topic in it."""
    inside: dict[str, list[Route]] = defaultdict(list)
    twins: dict[str, set[str]] = defaultdict(set)
    for route in (r for r in free + given if r.namespace):
        inside[route.namespace] += [route] if route in free else []
        if route.stream.type in _SOURCES:
            twins[route.name[1 + len(route.namespace) :]].add(route.namespace)
    paired = {name for names in twins.values() if len(names) > 1 for name in names}
    if many_bags:  # a name that recurs from bag to bag is a sensor's
        paired = {name for name in paired if len({r.bag.path for r in inside[name]}) == 1}
    names = [n for n in inside if inside[n] and (n in paired or _NUMBERED.fullmatch(n))]
    robots = {r.namespace: r.robot for r in given if r.namespace in names and r.robot is not None}
    for name in (n for n in names if n not in robots):
        owners = {robot for route in inside[name] for robot in _odometry_owners(route)}
        number = re.search(r"(?<![0-9])[0-9]{1,3}$", name)
        if len(owners) == 1 or number:
            robot = owners.pop() if len(owners) == 1 else int(number[0])  # type: ignore[index]
            other = next((n for n in robots if robots[n] == robot), None)
            if other and any(route.stream.type != FACTOR_ARRAY for route in inside[name]):
                raise CordError(_clash(f"/{other}", f"/{name}", robot))
            robots[name] = robot
    taken = {*robots.values(), *(route.robot for route in given)}
    unused = (robot for robot in count() if robot not in taken)
    return {name: robots[name] if name in robots else next(unused) for name in names}


def _clash(one: object, other: object, robot: int) -> str:
    return f"{one} and {other} both seem to be robot {robot}: settle it with --topic"


def _odometry_owners(route: Route) -> set[int]:
    """Whose odometry a topic begins with, if its messages say."""
    if route.stream.type not in (FACTOR_ARRAY, POSE_GRAPH):
        return set()
    intake, owners = FrontendInput(0, FrontendSettings()), set()
    for message in islice(route.bag.messages([route.stream]), 10):
        with message.decoded() as content:
            factors = intake.convert(route.stream.type, content)
        src, dst = robot_of(factors.src), robot_of(factors.dst)
        owners.update(src[(factors.kind == Kind.ODOMETRY) & (src == dst)].tolist())
    return owners


def _one_a_job(routes: list[Route], settings: FrontendSettings) -> list[Route]:
    jobs: dict[object, list[Route]] = defaultdict(list)
    for place, route in enumerate(routes):
        job = "graph" if route.stream.type in GRAPHS else route.stream.type
        job = ODOMETRY if job == TF else job
        jobs[place if job in _ANY_NUMBER else (route.robot, job)].append(route)
    endings = (settings.frontend_topic.strip("/"), *_USUAL)

    def rank(route: Route) -> int:
        fits = [route.stream.topic.endswith(f"/{ending}") for ending in endings]
        return -1 if route.exact else [*fits, True].index(True)

    chosen = []
    for rivals in jobs.values():
        best = [route for route in rivals if rank(route) == min(map(rank, rivals))]
        kinds = {FRONTEND_OF.get(route.stream.type) for route in rivals}
        if len({r.base for r in best}) > 1 and all(r.base for r in best):
            raise CordError(f"choose with --tf-odometry between {', '.join(map(str, best))}")
        # Any one scanner will do, and a bag must not be refused over scans that nobody asked for.
        several = len({r.stream.topic for r in best if r.stream.type != LASER_SCAN}) > 1
        if several or (len(kinds) > 1 and rank(best[0]) > 0):
            raise CordError(
                f"one robot has several topics for one job: {', '.join(map(str, rivals))}. "
                f"Choose with --topic {best[0].stream.topic}={best[0].robot or 0}"
            )
        chosen.append(max(best, key=lambda route: route.stream.count))  # the fullest copy
        for route in rivals:
            if route is not chosen[-1]:
                log.warning("%s is left out in favour of %s", route, chosen[-1])
    return chosen
