"""One robot's whole back-end: measurements, datagrams and ticks in; datagrams and poses out."""

from __future__ import annotations

import secrets
from collections.abc import Collection, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cord_ros.agent import memory
from cord_ros.agent.components import Components
from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import MAX_INDEX, MAX_ROBOTS
from cord_ros.inputs.attachments import Attachment, LogId
from cord_ros.inputs.screening import is_pose
from cord_ros.inputs.singles import End
from cord_ros.interface.updates import fingerprint
from cord_ros.interface.views import (
    Closures,
    Keyframe,
    LinkStatus,
    Present,
    Status,
    Trajectory,
)
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats, Ints
from cord_ros.transport.radio import Datagram


class Robot(Components):
    """It has no clock and does no I/O. Bad values are repaired or dropped, and counted.

    The methods from `add_factor` to `covariance` are public; the rest serves the node and the
    simulator. With `key`, it hears only robots that have the same. `epoch` tells this start from
    earlier ones, and is random unless given.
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
        epoch = (secrets.randbits(32) if epoch is None else epoch) % 2**32 or 1
        super().__init__(int(robot_id), settings or Settings(), key and bytes(key), epoch)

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

    def add_range(
        self,
        source: End,
        target: End | str,
        distance: float,
        variance: float,
        *,
        antennas: ArrayLike = ((0, 0, 0), (0, 0, 0)),
        planar: bool = False,
    ) -> None:
        """From a pose to a teammate's, or to the beacon of that name.

        `antennas` has where each end's is on its base. With `planar`, all are at one height.
        """
        self._singles.add_range(source, target, distance, variance, antennas, planar)
        self._estimator.schedule.complete = False

    def add_sighting(
        self, source: End, target: End | str, seen: ArrayLike, covariance: ArrayLike
    ) -> None:
        """Where a teammate or a landmark was seen, in the frame of `source`.

        That is a point with a 3 x 3 covariance, or a 4 x 4 pose with one as in `add_factor`.
        """
        self._singles.add_sighting(source, target, seen, covariance)
        self._estimator.schedule.complete = False

    def add_landmark(self, name: str, place: ArrayLike, covariance: ArrayLike) -> None:
        """A landmark's known position or pose in the map frame, as in `add_sighting`."""
        self._singles.add_sighting(None, name, place, covariance)
        self._estimator.schedule.complete = False

    def landmarks(self) -> dict[str, Floats]:
        """The 4 x 4 pose of each that is placed in this robot's map. A point's has no rotation."""
        placed = self.overview.landmarks()
        return dict(zip(placed.names, placed.poses))

    def receive(self, datagram: bytes) -> None:
        """Anything malformed is counted and dropped."""
        self._radio.receive(bytes(datagram))

    def tick(self) -> list[Datagram]:
        """One chance to compute and send. Call it `settings.rate` times a second.

        Returns the datagrams, each with its receiver, or with None for all in range.
        """
        self._follow_mission()
        self._radio.begin_tick(self.paused)
        self._dispatcher.read_teammates()
        self._write_log(whole=False)
        if not self.paused:
            self._estimator.tick(self._radio.peer_table.links, self._radio.gossip.missing)
        return self._dispatcher.transmit(self.paused)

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

    def add_factors(self, factors: Factors) -> None:
        """In any order. Repeats count once; factors between other robots are ignored."""
        self._add(factors)

    def landmark_names(self) -> dict[int, str]:
        """By key."""
        return self._landmark_table.names()

    def undated(self) -> dict[int, int]:
        """By teammate: the observations that wait to hear of its stamps."""
        return {robot: len(waiting) for robot, waiting in self._intake.streams.undated.items()}

    def hear_clock(self, robot: int, stamp: int) -> None:
        """A teammate's stamp of this moment, from a driver that plays all robots at once."""
        self._intake.clocks.hear(robot, stamp, 0)

    def withdraw(self, factors: Factors) -> None:
        """Have the team drop what this robot was told between these ends, until told again."""
        self.add_factors(factors.withdrawal())

    def add_odometry(self, stamp: int, pose: Floats) -> Keyframe | None:
        """A pose in the odometry frame, with its stamp in nanoseconds. Returns the keyframe cut.

        Once the front-end sends odometry factors of its own, this only serves `correction`.
        """
        self._estimator.schedule.complete = False
        return self._intake.add_odometry(stamp, pose)

    def skip_odometry(self) -> None:
        """Samples are being left out, as by a robot that only localises. That is no jump."""
        self._intake.odometry.skip()

    def finish(self) -> None:
        """No more input is to come, so go on to the last digits without waiting for any."""
        self._release()
        self._intake.finish()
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
        self._dispatcher.start_from(np.sort(indices), poses[np.argsort(indices)])

    def correct(self, correction: str, names: Sequence[str]) -> int:
        """Have the team reject, trust or release closures. Returns how many the names meant."""
        self._write_log()
        return self.corrector.correct(correction, names)

    def attach(self, data: bytes) -> None:
        """Have the whole team hold a front-end's data about this robot's trajectory."""
        self._take_in()
        self._dispatcher.attach(data)

    def attachments(self) -> tuple[Sequence[Attachment], Collection[LogId]]:
        """All that any robot has attached, which only grows, and the logs that are withdrawn."""
        return self._estimator.store.attachments.whole, self._estimator.store.withdrawn

    def trajectory_ids(self) -> dict[int, int]:
        """By robot: that of the poses which a new factor would name."""
        return self._dispatcher.succession.trajectory_ids()

    def locate(self, robots: Ints, trajectory_ids: Ints, indices: Ints) -> Floats:
        """Any robots' poses in this one's map; NaN for those that it lacks or has in another."""
        self._take_in()
        return self.overview.located(robots, trajectory_ids, indices)

    @property
    def missing_pages(self) -> int:
        """That robots in reach have offered, attachments too."""
        return self._radio.gossip.coming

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
        return self._estimator.at_rest and self._dispatcher.in_agreement and not self._held

    @property
    def finished(self) -> bool:
        """Converged, after the input has been still for long enough to go to the last digits."""
        return self.converged and self._estimator.exact

    @property
    def store_digest(self) -> int:
        """The same on robots that hold the same entries."""
        return self._logs.digest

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
        return self._radio.peer_table.links.keys()

    def links(self) -> tuple[LinkStatus, ...]:
        return self._radio.peer_table.statuses(self._radio.now, self.settings.rate)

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
        self._write_log()
        estimator = self._estimator if with_estimate else None
        return memory.capture(self._intake, self._author, self._logs, self._mission, estimator)

    def recall(self, stored: memory.Memory) -> None:
        """Resume from a checkpoint, before any other input."""
        parts = self._intake, self._author, self._logs, self._mission, self._estimator
        memory.restore(stored, *parts)
        self._dispatcher.resume(decided=stored.estimate_is_all)
