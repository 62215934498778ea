"""A robot's track, graph and closure weights, kept in step with its ledger and its neighbours."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from cord_ros.arrays import Bools, Floats, Records, locate
from cord_ros.geometry import se3
from cord_ros.graph.factors import Factors, Kind
from cord_ros.graph.keys import index_of, robot_of
from cord_ros.settings import Settings
from cord_ros.solver import initialise
from cord_ros.solver.linear import components
from cord_ros.team.inputs.intake import Intake
from cord_ros.team.inputs.naming import own_odometry
from cord_ros.team.inputs.records import to_factors
from cord_ros.team.inputs.track import Track
from cord_ros.team.mapping.frames import Aligner
from cord_ros.team.mapping.judge import CASE, Judge
from cord_ros.team.mapping.local_graph import HELD, NOBODY, LocalGraph
from cord_ros.team.mapping.noise_scale import Noise
from cord_ros.team.radio.boundary import Boundary
from cord_ros.team.radio.link import Link
from cord_ros.team.radio.wire import Malformed, Slot, Topic

_ODOMETRY_WAIT = 40  # ticks without input, after which a closure alone may create a pose
_LARGEST_LEAP = 10_000  # indices past the end of the odometry that it may do so
_NO_ROWS = np.empty(0, np.int64)


class LocalMap:
    def __init__(
        self, intake: Intake, track: Track, settings: Settings, faults: Counter[str]
    ) -> None:
        self.track = track
        self.robust = settings.robust and settings.preset == "default"
        self.aligner = Aligner(self.robust)
        self.noise = Noise()
        self.unplaced = 0  # factors waiting for one of this robot's poses
        self._intake, self._settings, self._faults = intake, settings, faults
        self._next_wanted = np.inf  # the lowest index that one of those waits for
        self._may_invent = False
        self._built_at, self._input = 0, (0, 0)  # tick; count of inputs, and the tick it last rose
        self._posted: WeakKeyDictionary[Link, tuple[int, LocalGraph]] = WeakKeyDictionary()
        self._adopt(Factors.empty(), _NO_ROWS, np.empty(0, HELD), np.empty(0, CASE))

    def _adopt(self, factors: Factors, ids: Records, held: Records, cases: Records) -> None:
        self.graph = LocalGraph(self.track, factors, ids, self._settings, held)
        self.judge = Judge(self.graph, self.robust, cases)
        self._generation = self.track.generation

    @property
    def invalid(self) -> bool:
        """The track was replaced under the graph, which must be rebuilt before any use."""
        return self._generation != self.track.generation

    @property
    def behind(self) -> bool:
        return self._intake.backlog > 0 or self._may_invent or self.invalid or self._pose_came()

    def _pose_came(self) -> bool:
        return self.track.last_index >= self._next_wanted

    def due(self, now: int) -> bool:
        """Rebuilding costs a factorisation and wakes the team, so a trickle is taken in batches."""
        if self._intake.accepted != self._input[0]:
            self._input = (self._intake.accepted, now)
        rested = now - self._built_at >= 12 + self.graph.own // 250
        rested |= self.aligner.hesitating  # the better evidence may be in the backlog
        if self._intake.backlog or self._pose_came():
            return rested or 10 * self._intake.backlog >= len(self.graph.ids) - self.graph.own
        return self._may_invent and now - self._input[1] >= _ODOMETRY_WAIT

    def rebuild(self, now: int, held: Records | None = None, cases: Records | None = None) -> bool:
        """Returns whether the track is mostly new and still the robot's own affair."""
        records = self._intake.ledger.named()
        factors = to_factors(records)
        is_new, usable = self._grow(factors, now)
        self.unplaced, self._intake.backlog, self._built_at = int((~usable).sum()), 0, now
        held = self.graph.held() if held is None else held
        cases = self.judge.cases if cases is None else cases
        self._adopt(factors[usable], records["id"][usable], held, cases)

        linked = (self.graph.active() & (self.graph.peer != NOBODY)).any()
        placed = np.isin(self.track.frames, list(self.track.labels.established)).any()
        fresh = not linked and not placed and 2 * int(is_new.sum()) > len(is_new)
        if fresh and not self.robust:
            self._start_chordal()
        return fresh

    def _grow(self, factors: Factors, now: int) -> tuple[Bools, Bools]:
        """Extend the track. Returns which poses are new, and which factors have their poses."""
        intake, track = self._intake, self.track
        ends = np.stack([factors.src, factors.dst])
        own, indices = robot_of(ends) == track.robot, index_of(ends)
        steps = own_odometry(factors.kind, factors.src, factors.dst, track.robot)

        # A pose with no odometry is made at once in a gap, and past the end only after a wait.
        cut_here = intake.naming.cutting and intake.odometry.last_keyframe is not None
        last = max(track.last_index, int(indices[:, steps].max(initial=-1)))
        limit = -1 if cut_here else last + _LARGEST_LEAP if last >= 0 else np.inf
        idle = self._may_invent and not intake.backlog and now - self._input[1] >= _ODOMETRY_WAIT
        ready = (indices <= last) | idle | (factors.kind == Kind.ODOMETRY)
        first_stamp = intake.naming.stamps.get(int(indices[own].min(initial=2**32)), -1)
        origin = intake.odometry.pose_at(first_stamp)
        invented = indices[own & ready & (indices <= limit)]
        is_new = track.grow(factors[steps], invented, np.eye(4) if origin is None else origin)

        missing = own & ~locate(track.indices, indices.ravel())[1].reshape(own.shape)
        self._next_wanted = indices[missing & (indices > track.last_index)].min(initial=2**32)
        self._may_invent = bool((missing & (indices <= limit)).any())
        return is_new, ~missing.any(axis=0)

    def _start_chordal(self) -> None:
        """With every closure trusted, the chordal relaxation is the best start there is."""
        graph, track = self.graph, self.track
        inner = (graph.peer == NOBODY) & ~graph.factors.is_prior
        if (graph.factors.kind[inner] == Kind.CLOSURE).any():
            src, dst, edges = (
                graph.problem.src[inner],
                graph.problem.dst[inner],
                graph.factors[inner],
            )
            root = components(graph.own, src, dst)
            local = initialise.chordal(graph.own, src, dst, edges.measurement, edges.information)
            track.frames = track.frames[root]
            track.advance(track.poses[root] @ local, 0 * track.velocity, 0.0)
            track.halt()

    def weight(self) -> Floats:
        """Of each edge in the cost."""
        trust = np.where(self.judge.doubtful, self.noise.closure_weight, 1.0)
        return trust * self.judge.weight * self.graph.active()

    def kept(self) -> Bools:
        return self.judge.kept & self.graph.active()

    def weigh(self, chi2: Floats, links: Iterable[Link], progressed: bool) -> None:
        if self.robust:
            judges = [k.robot for k in links if k.two_way and k.robot < self.track.robot]
            self.judge.update(
                chi2, self.noise, self.graph.active(), self.graph.with_any(judges), progressed
            )

    def listen(self, link: Link, step: int, horizon: int, share: float = 1.0) -> bool:
        """Go a `share` of the way to a neighbour's poses at `step`. True if frames changed."""
        graph = self.graph
        if (rows := graph.ghost_rows.get(link.robot)) is None:
            return False
        indices = index_of(graph.ghost_keys[rows])
        poses, frames = link.ghosts.at(indices, step, horizon)
        established = len(self.track.labels.established)
        frames = self.track.labels.learn(frames)
        reordered = len(self.track.labels.established) > established
        changed = reordered or not np.array_equal(frames, graph.ghost_frames[rows])
        if changed:
            self.aligner.follow(
                graph, link.robot, frames, link.ghosts.at(indices, step - 1, horizon)[0]
            )
        if share < 1:
            same = frames == graph.ghost_frames[rows]
            poses[same] = se3.interpolate(graph.ghosts[rows][same], poses[same], share)
        graph.ghosts[rows], graph.ghost_frames[rows] = poses, frames
        return changed

    def align(self, links: Iterable[Link]) -> bool:
        reachable = self.graph.with_any([NOBODY, *(link.robot for link in links if link.two_way)])
        return self.aligner.merge(self.graph, reachable, self.noise.tolerance)

    def deliberating(self, links: Iterable[Link]) -> bool:
        """Whether closures are on trial, other than before a judge that is not stepping."""
        absent = [k.robot for k in links if k.two_way and not k.live and k.robot < self.track.robot]
        return bool((self.judge.on_trial & ~self.graph.with_any(absent)).any())

    def obey(self, links: Iterable[Link]) -> None:
        for link in links:
            if (
                link.two_way
                and link.robot < self.track.robot
                and (verdicts := link.document(Topic.VERDICTS)[1])
            ):
                try:
                    self.judge.obey(link.robot, verdicts)
                except Malformed:
                    self._faults["packet malformed"] += 1

    def needs_poses(self, link: Link, step: int) -> bool:
        # A slow link gets one edition at a time, or loss would keep any from arriving whole.
        free = link.live or (link.two_way and link.outbox.delivered(Slot(Topic.POSES)))
        return free and self._posted.get(link) != (step, self.graph)

    def post_poses(self, links: Sequence[Link], step: int) -> None:
        track, graph = self.track, self.graph
        wanted = [graph.boundaries.get(link.robot, _NO_ROWS) for link in links]
        rows = np.unique(np.concatenate([_NO_ROWS, *wanted]))
        poses, frames = track.poses[rows], track.labels.order(track.frames[rows])
        twists = se3.log(se3.between(track.previous[rows], poses))
        boundary = Boundary(step, track.indices[rows], frames, poses, twists)
        for link, its_rows in zip(links, wanted, strict=True):
            if self.robust and link.robot > track.robot:
                link.post_if_changed(Topic.VERDICTS, self.judge.verdicts(link.robot))
            edition = link.next_edition()
            pieces = boundary.pieces(np.searchsorted(rows, its_rows), edition)
            link.outbox.post(Slot(Topic.POSES), edition.serial, pieces)
            self._posted[link] = (step, graph)
