"""Where measurements enter a robot: screened, named, logged, and handed on to its track."""

from __future__ import annotations

import zlib
from collections import Counter

import numpy as np

from cord_ros.arrays import Floats, Ints, Records
from cord_ros.geometry import se3
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import robot_of
from cord_ros.settings import Settings
from cord_ros.team.inputs import screening
from cord_ros.team.inputs.ledger import Ledger
from cord_ros.team.inputs.naming import Naming, own_odometry
from cord_ros.team.inputs.odometry import Odometry
from cord_ros.team.inputs.records import identify, to_factors, to_records, unnamed
from cord_ros.team.inputs.track import Track
from cord_ros.team.views import Keyframe

FRONT_END_LINEAGE = 1
_FIRST_KEYFRAMES = 30
_RETRIES_A_TICK = 5000
_SALT = 1  # keeps a factor made here apart from an equal one of the front-end
CONFLICT = "odometry factor while cutting keyframes"


class Intake:
    def __init__(self, robot: int, settings: Settings, track: Track, faults: Counter[str]) -> None:
        self.robot = robot
        self.ledger = Ledger(robot, faults)
        self.odometry = Odometry(robot, settings, faults)
        self.naming = Naming(robot, self.odometry)
        self.backlog = 0  # factors that the optimiser has not seen, dangling odometry aside
        self.accepted = 0
        self.not_own = 0  # factors that named only other robots
        self._settings, self._track, self._faults = settings, track, faults
        self._postponed = 0
        self._retry = False

    @property
    def lineage(self) -> int:
        """Tells neighbours whether an index still names the pose that it did. 0: no poses yet."""
        if self.naming.numbered:
            return zlib.crc32(np.int64(self.naming.stamps.get(0, 0)).tobytes()) | 2
        if not self.naming.cutting:
            return FRONT_END_LINEAGE
        first = self.odometry.history.rows[:1]
        return zlib.crc32(first.tobytes()) | 2 if len(first) else 0

    def add_factors(self, factors: Factors) -> None:
        self.not_own += int((~factors.touching(self.robot)).sum())
        factors, _ = screening.screen(factors, self.robot, self._settings, self._faults)
        steps = own_odometry(factors.kind, factors.src, factors.dst, self.robot)
        if steps.any() and self.naming.cutting and not self._hand_over():
            screening.count(self._faults, CONFLICT, steps)
            factors = factors[~steps]
        self._accept(to_records(self.naming.number(factors), identify(factors)))

    def add_mail(self, records: Records, sender: int) -> Ints:
        """Closures from a neighbour. Returns the ids of those that it need not be sent."""
        between = (robot_of(records["src"]) + robot_of(records["dst"]) == self.robot + sender) & (
            records["kind"] <= Kind.CLOSURE
        )
        screening.count(self._faults, "packet malformed", ~between)
        records = records[between]
        factors, kept = screening.screen(
            to_factors(records), self.robot, self._settings, self._faults
        )
        self._reinstate(records["id"][kept].tolist())  # the neighbour vouches for its own poses
        self._accept(to_records(factors, records["id"][kept]))
        return records["id"][kept][~unnamed(factors.src) & ~unnamed(factors.dst)]

    def add_odometry(self, stamp: int, pose: Floats) -> Keyframe | None:
        keyframe, step = self.odometry.add(stamp, pose, self.naming.cutting)
        self._retry = True
        if step is not None:
            self._accept(to_records(step, identify(step) ^ _SALT))
        elif keyframe is not None:
            self.naming.date(keyframe.index, stamp)
            self._track.plant(keyframe.index, se3.renormalised(pose))
            self.backlog += 1
        return keyframe

    def resolve(self) -> None:
        """Name what was waiting for odometry that has come since."""
        self._postponed += 1
        if self._postponed * _RETRIES_A_TICK < self.ledger.waiting_count:
            return
        self._postponed = 0
        if self._retry and self.ledger.waiting_count:
            named = self.naming.resolve(self.ledger.waiting())
            idle = (named["src"] == named["dst"]) & (named["kind"] <= Kind.CLOSURE)
            screening.count(self._faults, "self-loop", idle)
            self.ledger.retire(named[idle])
            self._accept(named[~idle])
        self._retry = False

    def change_lineage(self, neighbour: int, old: int, new: int) -> None:
        """A neighbour's indices now name other poses: new ones, or those of an earlier start."""
        if new != FRONT_END_LINEAGE:  # a hand-over happens only while no closure cares
            held = np.concatenate([self.ledger.named(), self.ledger.waiting()])
            ends = np.stack([held["src"], held["dst"]])
            gone = held[((robot_of(ends) == neighbour) & ~unnamed(ends)).any(axis=0)]
            self._faults["closure with a lost trajectory"] += len(gone)
            self.ledger.retire(gone, neighbour << 32 | old)
            self.backlog += len(gone)
        self._reinstate([n for n, of in self.ledger.retired.items() if of == neighbour << 32 | new])

    def _reinstate(self, ids: list[int]) -> None:
        count = self.ledger.reinstate(ids)
        self.backlog += count
        self.accepted += count

    def restore(
        self, log: Records, history: Records, retired: dict[int, int], mode: Records
    ) -> None:
        self.naming.cutting, self.naming.numbered = bool(mode["cutting"]), bool(mode["numbered"])
        self.odometry.restore(history)
        if self.naming.cutting and len(history):
            self.naming.date(0, int(history["stamp"][0]))
        self.ledger.restore(log, retired)
        self.naming.learn(self.ledger.named())
        self.backlog, self._retry = len(log), True

    def _accept(self, records: Records) -> None:
        before = len(self.ledger.log)
        named = self.ledger.add(records)
        if len(self.ledger.log) > before:
            self.accepted += 1
            self._retry = True
            self.naming.learn(named)
            self.backlog += len(named) - self._track.extend(named)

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
            if (relied_on & (held["kind"] == Kind.CLOSURE)).any():
                return False
            self.ledger.retire(held[on_cut])
            # Priors go back to waiting for their stamps, as they were first told.
            log = self.ledger.log.rows
            priors = log[np.isin(log["id"], held["id"][on_cut]) & (log["kind"] >= Kind.POSE_PRIOR)]
            priors = priors[np.unique(priors["id"], return_index=True)[1]]
            priors["id"] ^= _SALT
            self.ledger.add(priors)
            if not self._track.given:
                self._track.clear()
            self.backlog += 1
        self.naming = Naming(self.robot, self.odometry)
        self.naming.cutting = False
        self.naming.learn(self.ledger.named())
        return True
