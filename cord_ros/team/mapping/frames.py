"""Merging frames, with no coordinator: the frame of higher order moves onto the lower."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Bools, Floats, Ints
from cord_ros.geometry import se3, so3
from cord_ros.graph.factors import Kind
from cord_ros.team.mapping.consensus import Claims
from cord_ros.team.mapping.local_graph import NOBODY, LocalGraph

_FIRM_EVIDENCE = 3.0
_WEAK_EVIDENCE_WAIT = 4  # attempts, in which better evidence may come by another way
_ESTABLISHED_AFTER = 200  # ticks
_HEADING_SIGMA = 0.1  # rad: position priors must fix the heading this well


class Aligner:
    def __init__(self, robust: bool) -> None:
        self.undecided = False  # closures to another frame contradict one another
        self.hesitating = False
        self._robust = robust
        self._waited = 0
        self._shared_since: dict[int, int] = {}

    def follow(self, graph: LocalGraph, robot: int, frames: Ints, before: Floats) -> None:
        """Go along with a neighbour that has just left a shared frame for a better one.

        `frames` are its ghosts' new frames, and `before` its last poses as seen from there.
        """
        rows, order = graph.ghost_rows[robot], graph.track.labels.order
        while True:
            old = graph.ghost_frames[rows]
            left = np.flatnonzero(
                (frames >= 0) & np.isin(old, graph.track.frames) & (order(frames) < order(old))
            )
            if not len(left):
                return
            row = left[0]
            graph.move(
                int(old[row]), before[row] @ se3.inverse(graph.ghosts[rows][row]), int(frames[row])
            )

    def merge(self, graph: LocalGraph, usable: Bools, tolerance: float) -> bool:
        """Move own frames onto better ones that the `usable` edges reach. True if any moved."""
        track, problem = graph.track, graph.problem
        self.undecided = self.hesitating = moved = False
        for _ in range(8):  # one merge can bring the next within reach
            edges = np.flatnonzero(usable & ~graph.active())
            ends = np.stack([problem.src[edges], problem.dst[edges]])
            own = np.unique(track.frames[ends[(ends >= 0) & (ends < graph.own)]])
            merged = [
                self._seat(graph, int(f), edges, ends, tolerance)
                for f in own[np.argsort(track.labels.order(own))]
            ]
            if not any(merged):
                break
            moved = True
        self._waited = self._waited + 1 if self.hesitating else 0
        return moved

    def _seat(
        self, graph: LocalGraph, frame: int, edges: Ints, ends: Ints, tolerance: float
    ) -> bool:
        order = graph.track.labels.order
        frames = graph.frames()[ends]
        near = (frames == frame) & (ends < graph.own)
        far = np.where(near[1], frames[0], frames[1])
        reaching = (near[0] != near[1]) & (far >= 0) & (order(far) < order(np.array(frame)))
        targets = np.unique(far[reaching])
        for target in targets[np.argsort(order(targets))].tolist():
            rows = reaching & (far == target)
            if (motion := self._motion(graph, edges[rows], near[1, rows], tolerance)) is not None:
                graph.move(frame, motion, target)
                return True
        return False

    def _motion(
        self, graph: LocalGraph, edges: Ints, dst_is_near: Bools, tolerance: float
    ) -> Floats | None:
        kind = graph.factors.kind[edges]
        trusted = (
            (kind == Kind.ODOMETRY)
            | (kind == Kind.POSE_PRIOR)
            | ((kind == Kind.CLOSURE) & (not self._robust))
        )
        if trusted.any():
            return Claims(graph, edges[trusted], dst_is_near[trusted]).motion(slice(None))
        position = kind == Kind.POSITION_PRIOR
        if position.any() and (motion := _onto_positions(graph, edges[position])) is not None:
            return motion
        if position.all():
            return None
        edges = edges[~position]
        best, *other = Claims(graph, edges, dst_is_near[~position]).vote(tolerance, 2)
        if best.evidence >= max(_FIRM_EVIDENCE, 2 * sum(rival.evidence for rival in other)):
            return best.motion
        if other and best.closures < 2:
            self.undecided = True
        elif self._waited >= _WEAK_EVIDENCE_WAIT:
            return best.motion
        else:
            self.hesitating = True
        return None

    def age(self, graph: LocalGraph, kept: Bools, now: int) -> None:
        """Establish the frames that have been shared with another robot for a while."""
        shared = np.unique(graph.frames()[graph.problem.dst[kept & (graph.peer != NOBODY)]])
        self._shared_since = {
            frame: self._shared_since.get(frame, now) for frame in shared.tolist()
        }
        self.establish(graph, now)

    def establish(self, graph: LocalGraph, now: int) -> None:
        old = [
            frame
            for frame, since in self._shared_since.items()
            if now - since >= _ESTABLISHED_AFTER
        ]
        graph.track.labels.established.update(old)


def tow_loose_pieces(graph: LocalGraph) -> None:
    """Keep what follows a gap in the odometry at the pose before it, until an edge places it."""
    track = graph.track
    if len(np.unique(track.frames)) < 2:
        return
    ends = graph.frames()[np.stack([graph.problem.src, graph.problem.dst])]
    tied = set(ends[:, (ends[0] != ends[1]) | (graph.peer != NOBODY)].ravel().tolist())
    for frame, (index, _) in sorted(track.homes.items()):
        row = int(np.searchsorted(track.indices, index))
        if row and frame not in tied and track.frames[row] == frame != track.frames[row - 1]:
            track.homes[frame] = (index, track.poses[row - 1])
            motion = track.poses[row - 1] @ se3.inverse(track.poses[row])
            track.move(track.frames == frame, motion, frame)


def _onto_positions(graph: LocalGraph, edges: Ints) -> Floats | None:
    """Turn about the vertical and shift: odometry is level, and fixes along a line say no more."""
    here, there = (
        graph.track.poses[graph.problem.dst[edges], :3, 3],
        graph.factors.measurement[edges, :3, 3],
    )
    weight = 0.5 * np.trace(graph.factors.information[edges, 3:5, 3:5], axis1=1, axis2=2) + 1e-12
    start, end = np.average(here, 0, weight), np.average(there, 0, weight)
    a, b = (here - start)[:, :2] @ [1, 1j], (there - end)[:, :2] @ [1, 1j]
    agreement = np.sum(weight * b * a.conj())
    if min(abs(agreement), np.sum(weight * abs(a) ** 2)) < _HEADING_SIGMA**-2:
        return None
    rotation = so3.exp(np.array([0.0, 0.0, np.angle(agreement)]))
    return se3.pose(rotation, end - rotation @ start)
