"""One robot's whole back-end: measurements, packets and ticks in; packets and poses out."""

from __future__ import annotations

import secrets
from collections import Counter

import numpy as np

from cord_ros.arrays import Floats, Ints
from cord_ros.errors import CordError
from cord_ros.graph.factors import Factors
from cord_ros.graph.keys import MAX_INDEX, MAX_ROBOTS
from cord_ros.settings import Settings
from cord_ros.team import memory
from cord_ros.team.inputs.intake import Intake
from cord_ros.team.inputs.labels import Labels
from cord_ros.team.inputs.records import to_factors
from cord_ros.team.inputs.screening import is_pose
from cord_ros.team.inputs.track import Track
from cord_ros.team.mail import Mail
from cord_ros.team.mapping.local_map import LocalMap
from cord_ros.team.observer import Observer
from cord_ros.team.packet import Packet
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.radio import Radio
from cord_ros.team.radio.wire import Control, Topic
from cord_ros.team.stepping.paced import Paced
from cord_ros.team.stepping.published import Published
from cord_ros.team.views import Closures, Keyframe, LinkStatus, Status, Trajectory


class Agent:
    """It has no clock and does no I/O. Bad input is repaired or dropped, and counted in `status`.

    `epoch` tells this start of the robot from earlier ones; it is random unless given.
    """

    def __init__(
        self, robot: int, settings: Settings | None = None, *, epoch: int | None = None
    ) -> None:
        if not 0 <= robot < MAX_ROBOTS:
            raise CordError(f"robot id must be from 0 to {MAX_ROBOTS - 1}, not {robot}")
        self.robot, self.settings = robot, settings or Settings()
        self.paused = False  # still takes input and answers neighbours, but does not move
        epoch = (secrets.randbits(32) if epoch is None else epoch) % 2**32 or 1
        faults: Counter[str] = Counter()
        self._faults = faults
        self._track = Track(robot, Labels(robot, epoch))
        self._intake = Intake(robot, self.settings, self._track, faults)
        self._radio = Radio(robot, epoch, self.settings, faults)
        self._mail = Mail(self._intake, self._radio, faults)
        self._map = LocalMap(self._intake, self._track, self.settings, faults)
        self._engine: Paced | Published = (
            Published(self._map, self._radio, self.settings)
            if self.settings.preset == "paper"
            else Paced(self._map, self._radio, self.settings, faults)
        )
        self._observer = Observer(self._intake, self._map, self._radio, self._mail, faults)

    def add_factors(self, factors: Factors) -> None:
        """In any order. Repeats count once; factors between other robots are ignored."""
        self._intake.add_factors(factors)
        self._revalidate()

    def add_odometry(self, stamp: int, pose: Floats) -> Keyframe | None:
        """A pose in the odometry frame, with its stamp in nanoseconds. Returns the keyframe cut.

        Once the front-end sends odometry factors of its own, this only serves `correction`.
        """
        keyframe = self._intake.add_odometry(stamp, pose)
        self._revalidate()
        return keyframe

    def start_from(self, indices: Ints, poses: Floats) -> None:
        """Start from poses in a frame that the whole team already shares."""
        indices = np.asarray(indices, np.int64)
        distinct = (
            len(np.unique(indices)) == len(indices)
            and ((indices >= 0) & (indices <= MAX_INDEX)).all()
        )
        if not distinct or np.shape(poses) != (len(indices), 4, 4) or not is_pose(poses).all():
            raise CordError("a start needs distinct indices, and one valid pose for each")
        self._track.give(indices, poses)

    def note_fault(self, rule: str, count: int = 1) -> None:
        """Count a fault that the caller found in its own input."""
        self._faults[rule] += count

    def receive(self, packet: Packet) -> None:
        self._radio.receive(packet)

    def tick(self) -> list[Packet]:
        """One chance to compute and send. Call it `settings.rate` times a second."""
        self._radio.begin_tick(self.paused)
        retired = self._mail.notice_restarts()
        self._read_documents()
        self._intake.resolve()
        if retired or self._map.invalid:
            self._engine.restart()
        self._mail.send()
        if not self.paused:
            self._engine.tick(busy=any(link.live for link in self._mail.in_transit()))
        self._map.aligner.establish(self._map.graph, self._radio.now)
        return self._radio.transmit(self._control)

    def _revalidate(self) -> None:
        if self._map.invalid and self._map.graph.own:
            self._engine.restart()

    def _read_documents(self) -> None:
        for link in list(self._radio.links.values()):
            while link.arrivals:
                slot, version, document = link.arrivals.popleft()
                if slot.topic == Topic.CLOSURES:
                    self._mail.receive(link, document)
                elif slot.topic in (Topic.SUMMARY, Topic.STIFFNESS):
                    self._engine.accept(slot, version, document)

    def _control(self, link: Link) -> Control:
        return Control(
            step=self._engine.step,
            round=self._engine.round_shared_with(link),
            digest=self._intake.ledger.digests[link.robot],
            lineage=self._intake.lineage,
            urgent=self._engine.active and not self.paused,
        )

    @property
    def converged(self) -> bool:
        """Nothing is left to gain from what this robot and those it can hear now know."""
        settled = self._engine.converged and not self._map.behind
        return settled and not self._mail.in_transit()

    @property
    def revision(self) -> int:
        """Changes whenever the trajectory or the closures do."""
        return self._track.revision + self._intake.accepted

    def trajectory(self) -> Trajectory:
        return self._observer.trajectory(0)

    def trajectory_at(self, step: int) -> Trajectory:
        """As it was at one of the last few steps, to line it up with robots that are behind."""
        return self._observer.trajectory(max(self.step - step, 0))

    @property
    def step(self) -> int:
        """Of the dynamics. Robots that step together are at most one apart from a neighbour."""
        return self._engine.step

    def links(self) -> tuple[LinkStatus, ...]:
        return self._radio.statuses()

    def correction(self) -> Floats | None:
        """The odometry frame's pose in the map frame; None before the first keyframe."""
        return self._observer.correction()

    def odometry_offset(self, stamp: int) -> tuple[int, Floats] | None:
        """A keyframe next to a stamp, and the pose at that stamp in its frame, once known."""
        return self._intake.naming.offset(stamp)

    def closures(self) -> Closures:
        return self._observer.closures()

    def factors(self) -> Factors:
        """All that are held with an index at both ends."""
        return to_factors(self._intake.ledger.named())

    def kinetic_energy(self) -> float:
        return self._engine.kinetic_energy()

    def status(self) -> Status:
        return self._observer.status(self._engine, self.converged, self.paused)

    def remember(self, with_estimate: bool = True) -> memory.Memory:
        """What a checkpoint holds. The logs in it are views that only ever grow."""
        return memory.capture(self._intake, self._map, self._mail, with_estimate)

    def recall(self, stored: memory.Memory) -> None:
        """Resume from a checkpoint, before any other input."""
        memory.restore(stored, self._intake, self._map, self._mail)
        self._engine.restart()
