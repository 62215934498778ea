"""A robot's parts, and how they are made anew when it sets a trajectory or a mission aside."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from cord_ros.agent import memory
from cord_ros.agent.corrector import Corrector
from cord_ros.agent.dispatcher import Dispatcher
from cord_ros.agent.estimator import Estimator
from cord_ros.agent.landmarks import LandmarkTable
from cord_ros.agent.observer import Observer
from cord_ros.agent.overview import Overview
from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_ROBOTS
from cord_ros.factors.kinds import Kind
from cord_ros.factors.observations import Observations
from cord_ros.inputs.attachments import LogId
from cord_ros.inputs.author import Author
from cord_ros.inputs.entries import next_serial
from cord_ros.inputs.intake import Intake
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.inputs.saved_landmarks import landmarks_of
from cord_ros.inputs.screening import MAX_DISTANCE
from cord_ros.inputs.singles import Singles
from cord_ros.settings import Settings
from cord_ros.store.log_store import LogStore
from cord_ros.store.sketches import Sketches
from cord_ros.transport.logs import Logs
from cord_ros.transport.missions import Mission
from cord_ros.transport.radio import Radio

_CORRECTIONS = 0x5BD1E995  # keeps the serial of their log apart from the others of one start
_HELD_TICKS, _SMALL_BATCH = 4, 100


class Components:
    def __init__(self, robot: int, settings: Settings, key: bytes | None, epoch: int) -> None:
        self.robot, self.settings = robot, settings
        self.paused = False  # still takes input and answers teammates, but does not move
        self.starts = self.partings = 0  # how often it has set all aside, and anything at all
        self.before_parting: Callable[[], None] = lambda: None  # the last chance to store it
        self._key, self._mission = key, Mission()
        self._epoch = epoch
        self._prior: PriorMap | None = None
        self._listening, self._datum, self._revised = False, 0, 0
        self._start()

    def _start(self) -> None:
        self._faults: Counter[str] = Counter()
        self._singles, self._held = Singles(self._faults), list[Factors]()
        self._intake = Intake(self.robot, self.settings, self._faults)
        self._author = Author(self._intake, self._epoch, exact=self.settings.preset == "paper")
        self._connect()

    def _connect(self) -> None:
        """All that rests on the logs, of which it then holds none."""
        robot, settings, faults, intake = self.robot, self.settings, self._faults, self._intake
        store, gone = LogStore(robot, self._mission.gone), self._mission.gone
        self._estimator = estimator = Estimator(
            robot, self._author.trajectory_id, store, settings, faults
        )
        sketches = Sketches(robot, store)
        self._logs = logs = Logs(store.read, sketches, faults, store.attachments.logs, gone)
        self._radio = Radio(robot, self._epoch, logs, self._mission, self._key, settings, faults)
        self._radio.datum = self._datum
        self._radio.gossip.listening = estimator.listening = self._listening
        self._dispatcher = Dispatcher(intake, self._author, self._radio, logs, estimator, faults)
        self._landmark_table = names = LandmarkTable(estimator, self._dispatcher.attach, faults)
        self._observer = Observer(intake, self._radio, estimator, names, settings, faults)
        corrections = robot, self._epoch ^ _CORRECTIONS
        self.corrector = Corrector(corrections, logs, estimator, names, settings)
        self.overview = Overview(
            self._radio, estimator, names, self._dispatcher.succession.trajectory_ids
        )

    def _add(self, factors: Factors) -> None:
        """A dense stream waits for a few ticks, as screening costs by the call and not the row."""
        routine = factors.is_observed | (factors.kind == Kind.ODOMETRY)
        streaming = self._estimator.schedule.observing and not self._intake.naming.cutting
        if streaming and routine.all() and len(factors) < _SMALL_BATCH:
            self._held.append(factors)
        else:
            self._release()
            self.corrector.follow(*self._intake.add_factors(factors))
        self._estimator.schedule.complete = False

    def _release(self) -> None:
        if self._held:
            factors, self._held = Factors.concatenate(self._held), []
            self.corrector.follow(*self._intake.add_factors(factors))

    def _take_in(self) -> None:
        """Single factors are kept as they came until a tick or a reader needs them.

        That is only a buffer: whether and when a robot is read changes no map and no datagram.
        """
        if factors := self._singles.take():
            self._release()
            factors = self._landmark_table.admitted(factors, self._singles.names())
            self.corrector.follow(*self._intake.add_factors(factors))
        self._dispatcher.show_input()

    def _write_log(self, whole: bool = True) -> None:
        """Unless `whole`, routine input may wait for more."""
        if whole or self._radio.now % _HELD_TICKS == 0:
            self._release()
        self._take_in()
        self._dispatcher.write_log(whole)

    def load(self, prior: PriorMap) -> None:
        """Hold an earlier mission's map, and pass it on. After `recall`, if there is one."""
        self._prior = prior
        self._dispatcher.load(prior)
        if not self._listening:
            self.observe(landmarks_of(prior))

    def observe(self, observations: Observations) -> None:
        """Those by stamp are thinned first, and those by index count as they are."""
        factors, names, antenna = observations
        if antenna is not None and (np.abs(antenna) < MAX_DISTANCE).all():
            self._intake.antenna = antenna
        if len(factors):
            factors = self._intake.add_streams(
                self._landmark_table.admitted(factors, names.values())
            )
            if len(factors):
                self._add(factors)
            self._estimator.schedule.complete = False

    def reset(self) -> None:
        """Start again, and have the team set this trajectory aside. Corrections stay."""
        self._write_log()
        store, earlier = self._estimator.store, self._logs
        own = store.logs_of([self._estimator.trajectory])
        self._start_again([*own, (self.robot, self._author.serial)])
        self._logs.take_over(earlier, sorted(store.corrections.logs))
        self._author.elders = {
            (s.id[0], s.trajectory_id) for s in store.sources.valid() if s.id not in own
        }

    def new_mission(self) -> list[int]:
        """Have the team set everything aside. Returns the robots that this one knew of."""
        self._write_log()
        heard = [
            (link.robot, link.presence.log) for link in self._radio.peer_table.everyone.values()
        ]
        known = [*self._logs.pages, *self._logs.reaches, *self._author.teammates.items(), *heard]
        known = [log for log in known if log[0] < MAX_ROBOTS and log[1]]
        if self._listening and not known:
            raise CordError("this base station has not heard of any robot yet")
        self._start_again([*known, (self.robot, self._author.serial)], self._mission.number + 1)
        return sorted({robot for robot, _ in known})

    @property
    def mission(self) -> int:
        return self._mission.number

    def _follow_mission(self) -> None:
        missions, ours = self._radio.tracker, [*self._author.serials, self._author.serial]
        ended, summons = (
            [*missions.ended, *self._dispatcher.succession.finished()],
            missions.summons,
        )
        missions.ended, missions.summons = [], 0
        named = not set(ended).isdisjoint((self.robot, serial) for serial in ours)
        if summons and (named or (self._listening and ended)):
            self._write_log()
            own = [log for log in self._logs.pages if log[0] == self.robot]
            self._start_again([*ended, *own], summons)
            self._faults[f"mission {summons} has begun: the earlier state was set aside"] += 1
        elif ended or summons:
            self._set_aside(ended)
            self._mission.number = summons or self._mission.number
            self._faults[f"joined mission {summons}"] += bool(summons)

    def _part(self, ended: Iterable[LogId]) -> None:
        self.before_parting()
        self._revised, self.partings = self.revision + 1, self.partings + 1
        self._mission.end(ended)
        self._epoch = next_serial(self._epoch ^ self._author.trajectory_id)

    def _start_again(self, ended: Iterable[LogId], mission: int = 0) -> None:
        self._part(ended)
        self._mission.number, self.starts = mission or self._mission.number, self.starts + 1
        self._start()
        self.paused = self._author.may_rejoin = False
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
        self._dispatcher.resume(decided=False)
        self._faults.update(f"a trajectory of robot {robot} was set aside" for robot in held)

    def listen(self) -> None:
        """Be a base station, which is given no input and is nobody's teammate."""
        self._radio.gossip.listening = self._estimator.listening = self._listening = True
        self._dispatcher.resume(decided=False)  # so it never logs that it came late

    @property
    def revision(self) -> int:
        """Changes whenever the trajectory or the closures do."""
        self._take_in()
        return (
            self._revised
            + self._estimator.track.revision
            + self._estimator.store.revision
            + self._estimator.changes
        )
