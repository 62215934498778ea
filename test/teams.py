"""Small teams for tests of the robot."""

import numpy as np

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import diagonal_information
from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3
from cord_ros.inputs.log import Log
from cord_ros.inputs.records import identify, to_records
from cord_ros.interface.views import Verdict
from cord_ros.settings import Settings
from cord_ros.sim.mission import reports_of
from cord_ros.sim.team import Team
from cord_ros.solver.reference import optimise
from cord_ros.store.team_graph import TeamGraph
from cord_ros.transport.packet import Packet

TIGHT = diagonal_information(0.01, 0.05)
SECOND = 10**9


def fed(graph, link=None, seed=0, **settings):
    team = Team(graph.robots, Settings(**settings), link, seed)
    for report in reports_of(graph):
        team.feed(report)
    return team


def run(team, ticks):
    for _ in range(ticks):
        team.tick()


def converge(team, limit=1500):
    for _ in range(limit):
        team.tick()
        if team.converged:
            return team
    waiting = {robot: agent.status().waiting_for for robot, agent in team.agents.items()}
    raise AssertionError(f"not converged in {limit} ticks: {waiting}")


def optimum(graph, metric="geodesic", weight=1.0):
    return optimise(Problem.of(graph, metric), graph.truth, weight)


def distance(poses, reference):
    """The largest position error after one rigid fit."""
    fit = se3.fit(poses[:, :3, 3], reference[:, :3, 3])
    return np.linalg.norm((fit @ poses - reference)[:, :3, 3], axis=1).max()


def rejected(team, graph):
    """Which factors were rejected. Both ends must agree, and nothing may be undecided."""
    verdicts = {}
    for agent in team.agents.values():
        closures = agent.closures()
        for src, dst, verdict in zip(closures.src, closures.dst, closures.verdict, strict=True):
            assert verdict != Verdict.WAITING
            assert verdicts.setdefault((src, dst), verdict) == verdict
    pairs = zip(graph.factors.src, graph.factors.dst, strict=True)
    return np.array([verdicts.get(pair) == Verdict.REJECTED for pair in pairs])


def planar(x, y=0.0, yaw=0.0):
    return se3.from_xy_yaw(np.array([x, y, yaw], float))


def line(robot, count, first=0):
    """Odometry a metre at a time along x."""
    keys = make_keys(robot, np.arange(first, first + count))
    steps = np.tile(planar(1), (count - 1, 1, 1))
    return Factors.of(Kind.ODOMETRY, keys[:-1], keys[1:], steps, TIGHT)


def closure(src, dst, measurement, information=TIGHT):
    """Ends are (robot, index)."""
    return Factors.of(Kind.CLOSURE, make_keys(*src), make_keys(*dst), measurement, information)


def side_by_side(robots, count=40, link=None, **settings):
    """Robots on parallel lines, that know nothing of one another yet."""
    team = Team(range(robots), Settings(**settings), link)
    for robot, agent in team.agents.items():
        agent.add_factors(line(robot, count))
    return team


def abreast(team, a, b, indices, apart=2.0):
    """Tell robot a that robot b was `apart` metres to its left."""
    for index in indices:
        team.agents[a].add_factors(closure((a, index), (b, index), planar(0, apart)))


def position(team, robot, index=0):
    return team.poses(make_keys(robot, [index]))[0, :3, 3]


def overheard(team, sender, receiver, ticks):
    """Every datagram from one robot that another receives, over so many ticks."""
    datagrams, receive = [], team.agents[receiver].receive
    team.agents[receiver].receive = lambda datagram: (datagrams.append(datagram), receive(datagram))
    run(team, ticks)
    del team.agents[receiver].receive
    return [datagram for datagram in datagrams if Packet.decode(datagram).sender == sender]


def connect(team, *groups):
    """From now on, robots hear only those that are in a group with them."""
    for robot, radio in team.radios.items():
        heard = set().union(*(group for group in groups if robot in group))
        radio.overrides = {other: LinkProfile(loss=1.0) for other in team.radios.keys() - heard}


def team_graph(graph):
    """As a robot would hold it, with each factor's row in `graph` as its id."""
    f = graph.factors
    order = np.lexsort((np.maximum(f.src, f.dst), np.minimum(f.src, f.dst)))
    return TeamGraph.unplaced(graph.keys, f[order], order)


def pages_of(factors, exact=False):
    log = Log(0, 1, 1, exact)
    log.add(to_records(factors, identify(factors)), np.zeros(len(factors), int))
    return log.take()[0]


def tell(agent, first, last, step=1.0):
    """A front-end's odometry. Each length of step is another path."""
    ends = (make_keys(agent.robot, np.arange(first, last) + k) for k in (0, 1))
    steps = np.tile(planar(step), (last - first, 1, 1))
    agent.add_factors(Factors.of(Kind.ODOMETRY, *ends, steps, TIGHT))


def among(robots, ticks):
    """All hear all, whatever their ids."""
    for _ in range(ticks):
        for sender, sent in [(robot, robot.tick()) for robot in robots]:
            for receiver, datagram in sent:
                for robot in robots:
                    if robot is not sender and receiver in (None, robot.robot):
                        robot.receive(datagram)
