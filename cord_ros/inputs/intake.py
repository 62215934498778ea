"""Where measurements enter a robot: screened, named, and kept once each."""

from __future__ import annotations

import zlib
from collections import Counter

import numpy as np

from cord_ros.factors.batch import WITHDRAWAL, Factors
from cord_ros.factors.keys import NO_STAMP, is_landmark, robot_of
from cord_ros.factors.kinds import ABSOLUTE, LISTED, RELATIVE, Kind
from cord_ros.geometry import se3
from cord_ros.inputs import screening
from cord_ros.inputs.clocks import Clocks
from cord_ros.inputs.entries import BY_FRONT_END
from cord_ros.inputs.ledger import Ledger
from cord_ros.inputs.naming import Naming, newest_step, own_odometry
from cord_ros.inputs.odometry import Cut, Odometry
from cord_ros.inputs.records import identify, to_factors, to_records, unnamed
from cord_ros.inputs.restarts import Restarts
from cord_ros.inputs.streams import Progress, Streams
from cord_ros.interface.views import Keyframe
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats, Records

_FIRST_KEYFRAMES = 30
_RETRIES_A_TICK = 5000
_SALT = 1  # keeps a factor made here apart from an equal one of the front-end
CONFLICT = "odometry factor while cutting keyframes"
REMEASURED = "first step measured again: a front-end that restarts must stamp its keyframes"


class Intake:
    def __init__(self, robot: int, settings: Settings, faults: Counter[str]) -> None:
        self.robot = robot
        self.ledger = Ledger(robot, faults)
        self.odometry = Odometry(robot, settings, faults)
        self.naming = Naming(robot, self.odometry)
        self.clocks = Clocks(settings.rate)
        self.streams = Streams(self.clocks, faults)
        self.antenna: Floats = np.zeros(3)  # on the base, where teammates' ranges end
        self._level = True  # all its odometry lies in one plane, as that of wheels does
        self.news: list[Records] = []  # accepted, and yet to be written to the log
        self.askers: dict[int, int] = {}  # by the id of a request: the log that it came in
        self.not_own = 0  # factors that named only other robots
        self.cuts: list[Cut] = []  # that the last sample of odometry made
        self._settings, self._faults = settings, faults
        self._restarts = Restarts(robot, self.odometry, faults)
        self._postponed = 0
        self._retry = False

    @property
    def birthmark(self) -> int:
        """How the indices came about. Two starts that differ in it name different poses."""
        if self.naming.numbered:
            return zlib.crc32(np.int64(self.naming.stamps.get(0, 0)).tobytes()) | 2
        first = self.odometry.history.rows[:1]
        if self.naming.cutting and len(first):
            return zlib.crc32(first.tobytes()) | 2
        return BY_FRONT_END

    def origin(self) -> tuple[int, Floats] | None:
        """The first dated keyframe and its pose in the odometry frame, where the map starts."""
        if not self.naming.stamps:
            return None
        index = min(self.naming.stamps)
        pose = self.odometry.pose_at(self.naming.stamps[index])
        return None if pose is None else (index, pose)

    def add_factors(self, factors: Factors) -> tuple[Records, Records]:
        """Returns those that are sound, new or not, and the earlier ones that they take back."""
        self.not_own += int((~screening.concerns(factors, self.robot)).sum())
        factors, _ = screening.screen(factors, self.robot, self._settings, self._faults)
        steps = own_odometry(factors.kind, factors.src, factors.dst, self.robot)
        if steps.any() and self.naming.cutting and not self._hand_over():
            screening.count(self._faults, CONFLICT, steps)
            factors = factors[~steps]
        elif not self.naming.cutting:
            factors = self._restarts.renumbered(factors, steps)
        if not len(self.odometry.history) and (stamp := newest_step(factors, self.robot)) > 0:
            self.clocks.note(stamp)
        records = to_records(self.naming.number(factors), identify(factors))
        back = records["kind"] == WITHDRAWAL
        replaced = self.ledger.between(records[back])
        self._accept(given := records[~back], revised=bool(len(replaced)))
        return given, replaced

    def add_streams(self, factors: Factors) -> Factors:
        """Takes the observations that are by stamp, to thin them. Returns the other factors."""
        streamed = factors.is_observed & unnamed(factors.src)
        if not streamed.any():
            return factors
        some = factors if streamed.all() else factors[streamed]
        self.streams.add(screening.sift(some, self._faults), self._progress())
        self._take_streams()
        return factors[~streamed]

    def tick(self) -> None:
        self.clocks.tick()
        self.streams.tick(self._progress())
        self._take_streams()

    def finish(self) -> None:
        """No more input is to come, so the streams need not wait for any."""
        self.streams.tick(self._progress(), complete=True)
        self._take_streams()

    def _progress(self) -> Progress:
        return Progress(next(reversed(self.naming.stamps.values()), NO_STAMP), self.odometry.latest)

    def _take_streams(self) -> None:
        if thinned := self.streams.take():
            # Ranges cannot tell a small height, and would lift robots on one floor off it.
            among_robots = (thinned.kind == Kind.RANGE) & ~is_landmark(thinned.dst)
            thinned.information[among_robots & self._level, 5, 5] = 0.0
            self.add_factors(thinned)

    def add_requests(self, records: Records, author: int, serial: int) -> None:
        """Factors of a teammate that name a pose of this robot by its stamp."""
        ends = robot_of(records["src"]), robot_of(records["dst"])
        between = (np.minimum(*ends) == min(self.robot, author)) & RELATIVE[records["kind"]]
        records = records[between & (np.maximum(*ends) == max(self.robot, author))]
        with np.errstate(all="ignore"):
            factors, kept = screening.screen(
                to_factors(records), self.robot, self._settings, self._faults
            )
        factors.point[ranges := factors.kind == Kind.RANGE] = self.antenna
        if not self._level:
            factors.information[ranges, 5, 5] = factors.information[ranges, 3, 3]
        self.askers.update(dict.fromkeys(records["id"][kept].tolist(), serial))
        self._accept(to_records(factors, records["id"][kept]))

    def add_odometry(self, stamp: int, pose: Floats) -> Keyframe | None:
        self.cuts = self.odometry.add(stamp, pose, self.naming.cutting)
        self._retry = True
        if self.odometry.latest is not None:
            self.clocks.note(self.odometry.latest)
        for keyframe, _, step in self.cuts:
            if step is None:
                self.naming.date(keyframe.index, keyframe.stamp)
            else:
                self._accept(to_records(step, identify(step) ^ _SALT))
        return self.cuts[-1].keyframe if self.cuts else None

    def await_keyframes(self) -> None:
        """Cut none from odometry, as a front-end will name its own."""
        if self.naming.cutting:
            self._hand_over()

    def resolve(self) -> None:
        """Name what was waiting for odometry that has come since."""
        self._postponed += 1
        if self._postponed * _RETRIES_A_TICK < self.ledger.waiting_count:
            return
        self._postponed = 0
        if self._retry and self.ledger.waiting_count:
            named = self.naming.resolve(self.ledger.waiting())
            idle = (named["src"] == named["dst"]) & RELATIVE[named["kind"]]
            screening.count(self._faults, "self-loop", idle)
            self.ledger.retire(named[idle])
            self._accept(named[~idle])
        self._retry = False

    def restore(self, log: Records, history: Records, retired: set[int], mode: Records) -> None:
        self.naming.cutting, self.naming.numbered = bool(mode["cutting"]), bool(mode["numbered"])
        self.odometry.restore(history)
        if self.naming.cutting and len(history):
            self.naming.date(0, int(history["stamp"][0]))
        self.ledger.restore(log, retired)
        self.naming.learn(named := self.ledger.named())
        self._level = _are_level(named[named["kind"] == Kind.ODOMETRY])
        if not self.naming.cutting:
            self._restarts.restore(self.naming.stamps)
        self._retry = True

    def _accept(self, records: Records, revised: bool = False) -> None:
        if len(new := self.ledger.add(records)):
            self._retry = True
            steps = own_odometry(new["kind"], new["src"], new["dst"], self.robot)
            if not revised and self.naming.remeasures_start(new[steps]):
                self._faults[REMEASURED] += 1
            self._level = self._level and _are_level(new[steps])
            self.naming.learn(new[~unnamed(new["src"]) & ~unnamed(new["dst"])])
            self.news.append(new)

    def _hand_over(self) -> bool:
        """Let the front-end name the keyframes, unless closures already rest on those cut here."""
        if self.odometry.last_keyframe is not None:
            held = np.concatenate([self.ledger.named(), self.ledger.waiting()])
            own = np.stack(
                [(robot_of(held[e]) == self.robot) & ~unnamed(held[e]) for e in ("src", "dst")]
            )
            stamps = np.stack([held["src_stamp"], held["dst_stamp"]])
            on_cut = (own & np.isin(stamps, list(self.naming.stamps.values()))).any(axis=0)
            # In the first moments, a closure by index may just have overtaken its odometry.
            relied_on = on_cut | (own.any(axis=0) & (len(self.naming.stamps) > _FIRST_KEYFRAMES))
            if (relied_on & LISTED[held["kind"]]).any():
                return False
            self.ledger.retire(held[on_cut])
            self.news = [batch[~np.isin(batch["id"], held["id"][on_cut])] for batch in self.news]
            # Priors go back to waiting for their stamps, as they were first told.
            log = self.ledger.log.rows
            priors = log[np.isin(log["id"], held["id"][on_cut]) & ABSOLUTE[log["kind"]]]
            priors = priors[np.unique(priors["id"], return_index=True)[1]]
            priors["id"] ^= _SALT
            self.ledger.add(priors)
        self.naming = Naming(self.robot, self.odometry)
        self.naming.cutting = False
        self.naming.learn(self.ledger.named())
        return True


def _are_level(steps: Records) -> bool:
    return bool(se3.is_planar(se3.from_xyz_quaternion(steps["pose"]), 1e-6).all())
