"""One robot's whole back-end: measurements, datagrams and ticks in; datagrams and poses out."""

from __future__ import annotations

import secrets
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.agent import memory
from cord_ros.agent.corrector import Corrector
from cord_ros.agent.estimator import Estimator
from cord_ros.agent.liaison import Liaison
from cord_ros.agent.observer import Observer
from cord_ros.agent.overview import Overview
from cord_ros.arrays import Floats, Ints
from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, MAX_ROBOTS
from cord_ros.inputs.attachments import Attachment, LogId
from cord_ros.inputs.author import Author
from cord_ros.inputs.entries import next_serial
from cord_ros.inputs.intake import Intake
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.screening import is_pose
from cord_ros.inputs.singles import End, Singles
from cord_ros.postings import fingerprint
from cord_ros.settings import Settings
from cord_ros.store.holdings import Holdings
from cord_ros.store.sketches import Sketches
from cord_ros.transport.logs import Logs
from cord_ros.transport.missions import Mission
from cord_ros.transport.radio import Datagram, Radio
from cord_ros.views import Closures, Keyframe, LinkStatus, Present, Status, Trajectory

_CORRECTIONS = 0x5BD1E995  # keeps the serial of their log apart from the others of one start


class Robot:
    """It has no clock and does no I/O. Bad values are repaired or dropped, and counted.

    `add_factor`, `receive`, `tick`, `trajectory` and `covariance` are public; the rest serves the
    node and the simulator. With `key`, it hears only robots that have the same. `epoch` tells this
    start from earlier ones, and is random unless given.
    """

    def __init__(
        self,
        robot_id: int,
        settings: Settings | None = None,
        *,
        key: bytes | None = None,
        epoch: int | None = None,
    ) -> None:
        if not isinstance(robot_id, (int, np.integer)) or not 0 <= robot_id < MAX_ROBOTS:
            raise CordError(f"robot id must be from 0 to {MAX_ROBOTS - 1}, not {robot_id!r}")
        if key is not None and not (isinstance(key, (bytes, bytearray)) and key):
            raise CordError("key must be bytes, and not empty")
        self.robot, self.settings = int(robot_id), settings or Settings()
        self.paused = False  # still takes input and answers teammates, but does not move
        self.starts = self.partings = 0  # how often it has set all aside, and anything at all
        self.before_parting: Callable[[], None] = lambda: None  # the last chance to store it
        self._key, self._mission = key and bytes(key), Mission()
        self._epoch = (secrets.randbits(32) if epoch is None else epoch) % 2**32 or 1
        self._prior: PriorMap | None = None
        self._listening, self._datum, self._revised = False, 0, 0
        self._start()

    def _start(self) -> None:
        self._faults: Counter[str] = Counter()
        self._singles = Singles(self._faults)
        self._intake = Intake(self.robot, self.settings, self._faults)
        self._author = Author(self._intake, self._epoch, exact=self.settings.preset == "paper")
        self._connect()

    def _connect(self) -> None:
        """All that rests on the logs, of which it then holds none."""
        robot, settings, faults, intake = self.robot, self.settings, self._faults, self._intake
        holdings, gone = Holdings(robot, self._mission.gone), self._mission.gone
        self._estimator = estimator = Estimator(
            robot, self._author.lineage, holdings, settings, faults
        )
        sketches = Sketches(robot, holdings)
        self._logs = logs = Logs(holdings.read, sketches, faults, holdings.attachments.logs, gone)
        self._radio = Radio(robot, self._epoch, logs, self._mission, self._key, settings, faults)
        self._radio.datum = self._datum
        self._radio.gossip.listening = estimator.listening = self._listening
        self._liaison = Liaison(intake, self._author, self._radio, logs, estimator, faults)
        self._observer = Observer(intake, self._radio, estimator, settings, faults)
        self.corrector = Corrector((robot, self._epoch ^ _CORRECTIONS), logs, estimator, settings)
        self.overview = Overview(self._radio, estimator, self._liaison.succession.lineages)

    def add_factor(
        self,
        kind: str,
        source: End,
        target: End,
        pose: ArrayLike,
        covariance: ArrayLike,
        stamps: tuple[int, int] | None = None,
    ) -> None:
        """The 4 x 4 pose of `target` in the frame of `source`, each a robot and an index.

        `kind` is odometry, closure, pose_prior or position_prior. `covariance` is 6 x 6 with
        translation first, and `stamps` are the two ends' nanoseconds.
        """
        self._singles.add(kind, source, target, pose, covariance, stamps)
        self._estimator.schedule.complete = False

    def receive(self, datagram: bytes) -> None:
        """Anything malformed is counted and dropped."""
        self._radio.receive(bytes(datagram))

    def tick(self) -> list[Datagram]:
        """One chance to compute and send. Call it `settings.rate` times a second.

        Returns the datagrams, each with its receiver, or with None for all in range.
        """
        self._heed_usher()
        self._radio.begin_tick(self.paused)
        self._liaison.read_teammates()
        self._take_in()
        if not self.paused:
            self._estimator.tick(self._radio.roll.links, self._radio.gossip.missing)
        return self._liaison.transmit(self.paused)

    def trajectory(self) -> Trajectory:
        """The robot's own poses in the map frame."""
        self._take_in()
        return self._observer.trajectory()

    def covariance(self, index: int) -> Floats:
        """Of one of those poses, 6 x 6 in its own frame with translation first.

        It is relative to the priors, or else to the first pose of the frame.
        """
        self._take_in()
        return self._observer.covariance(index)

    def _take_in(self) -> None:
        if factors := self._singles.take():
            self.corrector.follow(*self._intake.add_factors(factors))
        self._liaison.write_log()

    def add_factors(self, factors: Factors) -> None:
        """In any order. Repeats count once; factors between other robots are ignored."""
        self.corrector.follow(*self._intake.add_factors(factors))
        self._estimator.schedule.complete = False

    def withdraw(self, factors: Factors) -> None:
        """Have the team drop what this robot was told between these ends, until told again."""
        self.add_factors(factors.withdrawal())

    def add_odometry(self, stamp: int, pose: Floats) -> Keyframe | None:
        """A pose in the odometry frame, with its stamp in nanoseconds. Returns the keyframe cut.

        Once the front-end sends odometry factors of its own, this only serves `correction`.
        """
        self._estimator.schedule.complete = False
        return self._intake.add_odometry(stamp, pose)

    def finish(self) -> None:
        """No more input is to come, so go on to the last digits without waiting for any."""
        self._estimator.schedule.complete = True

    def new_keyframes(self) -> list[tuple[Keyframe, Floats]]:
        """All that the last `add_odometry` cut, with their poses: it may release held samples."""
        return [(cut.keyframe, cut.pose) for cut in self._intake.cuts]

    def await_keyframes(self) -> None:
        """Cut none from odometry, as a front-end will name its own."""
        self._intake.await_keyframes()

    def start_from(self, indices: Ints, poses: Floats) -> None:
        """Start from poses in a frame that the whole team already shares."""
        indices = np.asarray(indices, np.int64)
        distinct = len(np.unique(indices)) == len(indices)
        distinct &= bool(((indices >= 0) & (indices <= MAX_INDEX)).all())
        if not distinct or np.shape(poses) != (len(indices), 4, 4) or not is_pose(poses).all():
            raise CordError("a start needs distinct indices, and one valid pose for each")
        self._take_in()
        self._liaison.start_from(np.sort(indices), poses[np.argsort(indices)])

    def load(self, prior: PriorMap) -> None:
        """Hold an earlier mission's map, and pass it on. After `recall`, if there is one."""
        self._prior = prior
        self._liaison.load(prior)

    def reset(self) -> None:
        """Start again, and have the team set this trajectory aside. Corrections stay."""
        self._take_in()
        holdings, earlier = self._estimator.holdings, self._logs
        own = holdings.logs_of([self._estimator.trajectory])
        self._start_again([*own, (self.robot, self._author.serial)])
        self._logs.take_over(earlier, sorted(holdings.corrections.logs))
        self._author.elders = {
            (s.id[0], s.lineage) for s in holdings.sources.valid() if s.id not in own
        }

    def new_mission(self) -> list[int]:
        """Have the team set everything aside. Returns the robots that this one knew of."""
        self._take_in()
        heard = [(link.robot, link.presence.log) for link in self._radio.roll.everyone.values()]
        known = [*self._logs.pages, *self._logs.reaches, *self._author.teammates.items(), *heard]
        known = [log for log in known if log[0] < MAX_ROBOTS and log[1]]
        if self._listening and not known:
            raise CordError("this base station has not heard of any robot yet")
        self._start_again([*known, (self.robot, self._author.serial)], self._mission.number + 1)
        return sorted({robot for robot, _ in known})

    @property
    def mission(self) -> int:
        return self._mission.number

    def _heed_usher(self) -> None:
        usher, ours = self._radio.usher, [*self._author.serials, self._author.serial]
        ended, summons = [*usher.ended, *self._liaison.succession.finished()], usher.summons
        usher.ended, usher.summons = [], 0
        named = not set(ended).isdisjoint((self.robot, serial) for serial in ours)
        if summons and (named or (self._listening and ended)):
            self._take_in()
            own = [log for log in self._logs.pages if log[0] == self.robot]
            self._start_again([*ended, *own], summons)
            self.note_fault(f"mission {summons} has begun: the earlier state was set aside")
        elif ended or summons:
            self._set_aside(ended)
            self._mission.number = summons or self._mission.number
            self._faults[f"joined mission {summons}"] += bool(summons)

    def _part(self, ended: Iterable[LogId]) -> None:
        self.before_parting()
        self._revised, self.partings = self.revision + 1, self.partings + 1
        self._mission.end(ended)
        self._epoch = next_serial(self._epoch ^ self._author.lineage)

    def _start_again(self, ended: Iterable[LogId], mission: int = 0) -> None:
        self._part(ended)
        self._mission.number, self.starts = mission or self._mission.number, self.starts + 1
        self._start()
        self._author.may_rejoin = False
        if self._listening:
            self.listen()
        if self._prior:
            self.load(self._prior)

    def _set_aside(self, ended: list[LogId]) -> None:
        """Go on without these logs, as after a restart."""
        logs, radio, estimator = self._logs, self._radio, self._estimator
        if held := {log[0] for log in ended if logs.reach(log)}:
            self._part(ended)
        self._mission.end(ended)
        teammates = self._author.teammates
        for robot, _ in teammates.items() & set(ended):
            del teammates[robot]
        if not held:
            return
        self._connect()
        self._logs.take_over(logs, logs.pages)
        self._radio.bytes_sent, self._radio.ages.clock = radio.bytes_sent, radio.ages.clock
        self._estimator.given = estimator.given
        memory.show(memory.estimate_of(estimator), self._intake, self._estimator)
        self._liaison.resume(decided=False)
        self._faults.update(f"a trajectory of robot {robot} was set aside" for robot in held)

    def correct(self, correction: str, names: Sequence[str]) -> int:
        """Have the team reject, trust or release closures. Returns how many the names meant."""
        self._take_in()
        return self.corrector.correct(correction, names)

    def attach(self, data: bytes) -> None:
        """Have the whole team hold a front-end's data about this robot's trajectory."""
        self._take_in()
        self._liaison.attach(data)

    def attachments(self) -> tuple[Sequence[Attachment], Collection[LogId]]:
        """All that any robot has attached, which only grows, and the logs that are withdrawn."""
        return self._estimator.holdings.attachments.whole, self._estimator.holdings.withdrawn

    def lineages(self) -> dict[int, int]:
        """By robot: that of the poses which a new factor would name."""
        return self._liaison.succession.lineages()

    def locate(self, robots: Ints, lineages: Ints, indices: Ints) -> Floats:
        """Any robots' poses in this one's map; NaN for those that it lacks or has in another."""
        self._take_in()
        return self.overview.located(robots, lineages, indices)

    @property
    def missing_pages(self) -> int:
        """That robots in reach have offered, attachments too."""
        return self._radio.gossip.coming

    def listen(self) -> None:
        """Be a base station, which is given no input and is nobody's teammate."""
        self._radio.gossip.listening = self._estimator.listening = self._listening = True
        self._liaison.resume(decided=False)  # so it never logs that it came late

    def note_delay(self, seconds: float) -> None:
        """Time that passed beyond what the ticks account for. All news has aged by it."""
        self._radio.ages.clock += seconds

    def note_datum(self, datum: tuple[float, ...]) -> None:
        """That of its satellite fixes, for teammates to compare with theirs."""
        self._radio.datum = self._datum = fingerprint(datum)

    def note_fault(self, rule: str, count: int = 1) -> None:
        """Count a fault that the caller found in its own input."""
        self._faults[rule] += count

    @property
    def converged(self) -> bool:
        """The map is of all that the robots in reach know, and nothing is left that matters."""
        self._take_in()
        return self._estimator.at_rest and self._liaison.in_agreement

    @property
    def finished(self) -> bool:
        """Converged, after the input has been still for long enough to go to the last digits."""
        return self.converged and self._estimator.exact

    @property
    def holdings_digest(self) -> int:
        """The same on robots that hold the same entries."""
        return self._logs.digest

    @property
    def revision(self) -> int:
        """Changes whenever the trajectory or the closures do."""
        self._take_in()
        return (
            self._revised
            + self._estimator.track.revision
            + self._estimator.holdings.revision
            + self._estimator.changes
        )

    @property
    def step(self) -> int:
        """How many the dynamics have taken."""
        return self._estimator.dynamics.steps if self._estimator.dynamics else 0

    @property
    def verdicts(self) -> int:
        """Changes whenever closures have been judged, which is all that moves the map far."""
        return self._estimator.changes

    @property
    def bytes_sent(self) -> int:
        """A datagram for all counts once for each robot in reach, as DDS sends it."""
        return self._radio.bytes_sent

    def stamps(self) -> dict[int, int]:
        """Of the robot's keyframes, by index."""
        return self._intake.naming.stamps

    @property
    def known_robots(self) -> Iterable[int]:
        return self._radio.roll.links.keys()

    def links(self) -> tuple[LinkStatus, ...]:
        return self._radio.roll.statuses(self._radio.now, self.settings.rate)

    def correction(self) -> Floats | None:
        """The odometry frame's pose in the map frame; None before the first keyframe."""
        self._take_in()
        return self._observer.correction()

    def present(self) -> Present | None:
        self._take_in()
        return self._observer.present()

    def odometry_offset(self, stamp: int) -> tuple[int, Floats] | None:
        """A keyframe next to a stamp, and the pose at that stamp in its frame, once known."""
        return self._intake.naming.offset(stamp)

    def closures(self) -> Closures:
        self._take_in()
        return self._observer.closures()

    def factors(self) -> Factors:
        """All that touch this robot and have an index at both ends."""
        self._take_in()
        return self._observer.factors()

    def kinetic_energy(self) -> float:
        return self._estimator.dynamics.kinetic_energy() if self._estimator.dynamics else 0.0

    def status(self) -> Status:
        return self._observer.status(self.converged, self.paused)

    def remember(self, with_estimate: bool = True) -> memory.Memory:
        """What a checkpoint holds. The logs in it are views that only ever grow."""
        self._take_in()
        estimator = self._estimator if with_estimate else None
        return memory.capture(self._intake, self._author, self._logs, self._mission, estimator)

    def recall(self, stored: memory.Memory) -> None:
        """Resume from a checkpoint, before any other input."""
        parts = self._intake, self._author, self._logs, self._mission, self._estimator
        memory.restore(stored, *parts)
        self._liaison.resume(decided=stored.estimate_is_all)
