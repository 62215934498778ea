"""The one estimate: every pose of the team, held relative to the knots of the coarse level.

Every `stride`-th pose along the odometry is a knot, and the poses from one knot up to the next are
its stretch. A pose is

    knot @ exp(give @ tension) @ detail

where `give` is the covariance of the odometry since the knot, and `tension` is the wrench that
bends the stretch to meet the next knot. A stretch thus follows its two knots as an elastic beam
does, and moving the whole map costs the knots alone.

Robots pick these regular knots alike without agreeing on them. The last pose of a piece of odometry
is a knot too, which moves on when the knots are next picked. Until then, new poses hang on it
rigidly: its stretch has no next knot and no tension, and may be of any length.
"""

from __future__ import annotations

import numpy as np

from cord_ros.factors import gaussians
from cord_ros.factors.keys import robot_of
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.store.chains import accumulate_steps, unpacked_steps
from cord_ros.store.live_graph import NONE, LiveGraph
from cord_ros.support.arrays import Bools, Columns, Floats, Ints, apply, last_marked
from cord_ros.support.compiled import compiled
from cord_ros.support.work import Work, algebra, indexing

_BATCH = 8192  # poses
_TWIST, _BLOCK = np.zeros(6), np.zeros((6, 6))


class Bodies(Columns):
    """A row for each of the graph's poses."""

    knot: Ints
    give: Floats
    detail: Floats
    velocity: Floats  # a body twist a step
    balanced: Floats  # the wrench of its constraints when its stretch last took a step
    unsent: Floats  # the twist by which its detail is off what teammates predict
    serial: Ints  # of the last set in which it was to be sent, or 0

    def __init__(self) -> None:
        rough = np.zeros(6, np.float32)
        super().__init__(
            knot=NONE,
            give=_BLOCK,
            detail=np.eye(4),
            velocity=_TWIST,
            balanced=rough,
            unsent=rough,
            serial=0,
        )


class Knots(Columns):
    """A row for each knot and its stretch. Twists and wrenches are in the knot's frame."""

    row: Ints
    trajectory: Ints
    frame: Ints  # a label
    pose: Floats
    before: Ints  # the neighbouring knots, or NONE
    after: Ints
    regular: Bools  # the stretch ends at a regular knot, so every robot has it alike
    offset: Floats  # the odometry up to the next knot, or to the open end
    span: Floats  # its covariance
    stiffness: Floats  # the inverse of that; zero while the stretch is open
    strain: Floats  # how far the next knot is from where the odometry has it
    tension: Floats
    rest: Floats  # the strain at which the steps of the stretch pull on neither knot
    sent_rest: Floats
    relaxed: Floats  # the strain when the stretch last took a step
    chi2: Floats  # of its steps then, less that of the strain
    urge: Floats  # the fall in chi2 that another step may bring

    def __init__(self) -> None:
        twists = dict.fromkeys(("strain", "tension", "rest", "sent_rest", "relaxed"), _TWIST)
        super().__init__(
            row=0,
            trajectory=0,
            frame=0,
            pose=np.eye(4),
            before=NONE,
            after=NONE,
            regular=False,
            offset=np.eye(4),
            span=_BLOCK,
            stiffness=_BLOCK,
            chi2=0.0,
            urge=0.0,
            **twists,
        )


@compiled
def _offsets(rows: Ints, knot: Ints, give: Floats, detail: Floats, tension: Floats) -> Floats:
    return se3.exp(apply(give[rows], tension[knot[rows]])) @ detail[rows]


@compiled
def _given(rows: Ints, give: Floats, wrenches: Floats) -> Floats:
    return apply(give[rows], wrenches)


class State:
    def __init__(self, graph: LiveGraph, stride: int, settings: Settings) -> None:
        self.graph, self.stride, self.settings = graph, stride, settings
        self.bodies, self.knots = Bodies(), Knots()
        self.revision = 0  # counts the changes to any pose
        self.layings = 0  # and to the knots

    def offsets(self, rows: Ints) -> Floats:
        """Each pose in the frame of its knot."""
        bodies = self.bodies
        return _offsets(rows, bodies.knot, bodies.give, bodies.detail, self.knots.tension)

    def poses(self, rows: Ints) -> Floats:
        return se3.compose(self.knots.pose[self.bodies.knot[rows]], self.offsets(rows))

    def given(self, rows: Ints, wrenches: Floats) -> Floats:
        """The twist of each pose under a wrench, if only its own knot held it."""
        return _given(rows, self.bodies.give, wrenches)

    def frames(self, rows: Ints) -> Ints:
        return self.knots.frame[self.bodies.knot[rows]]

    def is_knot(self, rows: Ints) -> Bools:
        return self.knots.row[self.bodies.knot[rows]] == rows

    def slack(self, rows: Ints) -> Floats:
        """The covariance of each pose given the knots of its stretch, in the frame of its knot."""
        give = self.bodies.give[rows]
        return give - give @ self.knots.stiffness[self.bodies.knot[rows]] @ give

    def move_knots(self, poses: Floats, moved: Ints | slice = slice(None)) -> None:
        """The stretches follow."""
        knots = self.knots
        knots.pose[moved] = poses
        closed = np.flatnonzero(knots.after != NONE)
        reached = se3.between(knots.pose[closed], knots.pose[knots.after[closed]])
        knots.strain[closed] = se3.log(se3.compose(reached, se3.inverse(knots.offset[closed])))
        knots.tension[:] = apply(knots.stiffness, knots.strain)
        self.revision += 1

    def place(self, rows: Ints, poses: Floats) -> None:
        """Put these poses there. Others move only if a knot of their stretch is among them."""
        is_knot, knot = self.is_knot(rows), self.bodies.knot[rows]
        self.move_knots(se3.renormalised(poses[is_knot]), knot[is_knot])
        rows, knot, poses = rows[~is_knot], knot[~is_knot], poses[~is_knot]
        bend = se3.exp(apply(self.bodies.give[rows], self.knots.tension[knot]))
        detail = se3.between(bend, se3.between(self.knots.pose[knot], poses))
        self.bodies.detail[rows] = se3.renormalised(detail)

    def grow(self) -> Work[None]:
        """Take in the new entries of the store."""
        packed, names = yield from self.graph.news()
        runs = self.graph.append(packed, names)
        for rows in runs:
            self._hang(rows)
        yield len(runs) * indexing(0) + algebra(len(packed))

    def _hang(self, rows: Ints) -> None:
        """New poses of one trajectory go on its open end, as their odometry has them."""
        bodies, knots, end = self.bodies, self.knots, self.graph.poses.previous[rows[0]]
        offset, give = self._reckoned(rows, np.zeros(len(rows), bool))
        knot = bodies.knot[end]
        give = bodies.give[end] + se3.carry_covariance(knots.offset[knot], give)
        detail = se3.compose(bodies.detail[end], offset)
        bodies.append(len(rows), knot=knot, give=give, detail=detail)
        knots.offset[knot] = knots.offset[knot] @ offset[-1]
        self.revision += 1

    def overgrown(self) -> list[Ints]:
        """Each trajectory's rows from its last regular knot on, if those that hang need knots."""
        ordinal, constraints, knots, runs = (
            self.graph.poses.ordinal,
            self.graph.constraints,
            self.knots,
            [],
        )
        ends = np.append(
            constraints.src[constraints.weight > 0], constraints.dst[constraints.weight > 0]
        )
        constraint_factors = np.zeros(len(knots), bool)
        constraint_factors[self.bodies.knot[ends[~self.is_knot(ends)]]] = True
        for chain in self.graph.chains.values():
            knot = self.bodies.knot[end := chain.row[-1]]
            last = ordinal[knots.row[knot]]
            if constraint_factors[knot] or ordinal[end] - last >= self.stride:
                runs.append(chain.row[last - last % self.stride - ordinal[end] - 1 :])
        return runs

    def lay(self, rows: Ints, poses: Floats, frames: Ints) -> Work[None]:
        """Pick the knots among some rows, which are in order, and put the rows at these poses.

        The first row of each piece must be fit for a knot. Where a pose is NaN, it goes by the
        odometry from the one before.
        """
        self.bodies.append(len(self.graph.poses) - len(self.bodies))
        self.layings += 1
        fit = np.flatnonzero(self.graph.poses.ordinal[rows] % self.stride == 0)
        firsts = fit[np.unique(fit // _BATCH, return_index=True)[1]].tolist()
        for first, last in zip(firsts, [*firsts[1:], len(rows) - 1]):
            batch = slice(first, last + 1)  # the last is also the next batch's first
            self._lay(rows[batch], poses[batch], frames[batch])
            yield 2 * algebra(last - first)

    def _lay(self, rows: Ints, poses: Floats, frames: Ints) -> None:
        bodies, knots, graph = self.bodies, self.knots, self.graph.poses
        regular, begins = graph.ordinal[rows] % self.stride == 0, graph.previous[rows] == NONE
        begins[0] = True
        is_knot = regular | np.roll(begins, -1)
        offset, give = self._reckoned(rows, np.roll(is_knot, 1) | begins, begins)
        at, inside = np.flatnonzero(is_knot), np.where(is_knot[:, None, None], np.eye(4), offset)
        _fill_in(poses, is_knot, offset, inside)

        is_new = bodies.knot[rows] == NONE
        laid = rows[~is_new]
        knot = bodies.knot[laid[self.is_knot(laid)]]
        knot = np.append(knot, knots.append(len(at) - len(knot)))
        knots.row[knot], knots.frame[knot] = rows[at], frames[at]
        knots.trajectory[knot], knots.rest[knot] = robot_of(graph.key[rows[at]]), 0.0
        knots.sent_rest[knot] = 0.0
        bodies.knot[rows] = knot[np.cumsum(is_knot) - 1]
        bodies.give[rows] = give * ~is_knot[:, None, None]
        bodies.detail[rows[at]], knots.urge[knot] = np.eye(4), np.inf
        knots.offset[knot] = inside[np.append(at[1:], len(rows)) - 1]
        joined = np.flatnonzero(~begins[at])
        closed, ends = knot[joined - 1], at[joined]
        knots.after[closed], knots.before[knot[joined]] = knot[joined], closed
        knots.offset[closed], knots.span[closed] = offset[ends], give[ends]
        knots.stiffness[closed], knots.regular[closed] = (
            gaussians.inverse(give[ends]),
            regular[ends],
        )
        self.place(rows, poses)
        # Every robot has moved the poses that were here before. Of the others, it has the odometry.
        bodies.unsent[rows] = se3.log(se3.between(inside, bodies.detail[rows])) * is_new[:, None]

    def _reckoned(
        self, rows: Ints, first: Bools, bare: Bools | bool = False
    ) -> tuple[Floats, Floats]:
        """The odometry composed, anew from each `first`. The `bare` rows count as having none."""
        entries = np.where(bare, NONE, self.graph.poses.step[rows])
        return accumulate_steps(*unpacked_steps(self.graph.store, entries, self.settings), first)


def _fill_in(poses: Floats, is_knot: Bools, offset: Floats, inside: Floats) -> None:
    """Replace each NaN. `offset` is from the knot before, and `inside` from the pose's own."""
    known = np.isfinite(poses[:, 0, 0])
    source = last_marked(known | is_knot)
    for row in np.flatnonzero(is_knot & ~known).tolist():
        before = source[row - 1]
        poses[row] = poses[before] @ se3.between(inside[before], offset[row])
    rows = np.flatnonzero(~known & ~is_knot)
    poses[rows] = se3.compose(poses[source[rows]], se3.between(inside[source[rows]], inside[rows]))
