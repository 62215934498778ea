"""What a review concludes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from cord_ros.factors.calibration import EXACT, Calibration
from cord_ros.factors.kinds import Kind
from cord_ros.interface.views import Verdict
from cord_ros.outliers.evidence import ErrorModel
from cord_ros.store import gauge
from cord_ros.store.team_graph import TeamGraph
from cord_ros.support.arrays import Bools, Floats, Ints
from cord_ros.tuning import TUNING


def trust_at(scale: float) -> float:
    """Loops cannot say whether odometry is overstated too, or closures alone: take the middle."""
    return max(scale**-0.5, TUNING.least_weight) if scale > TUNING.overstated else 1.0


class PreviousMap(NamedTuple):
    """The map in use."""

    constraints: Ints  # the ids of those that count in it
    last: ReviewOutcome | None  # of the review that it came from
    robot: int = -1  # whose map it is
    founders: Mapping[int, int] = MappingProxyType({})  # of the frames that teammates in reach have

    @property
    def frames(self) -> Ints:
        return np.unique(self.last.frame) if self.last else np.empty(0, np.int64)


@dataclass(frozen=True)
class SourceQuality:
    """The front-end of one trajectory, in its team."""

    errors: ErrorModel | None = None  # the team's, if any closure was in doubt
    unsure: float = 0.0  # metres from the team's map to another that is about as likely
    excess: float = 1.0  # its closures' variance over the team's
    odds: float = TUNING.lone_odds  # of a lone closure, by how its others have fared
    mostly_false: bool = False

    @property
    def scale(self) -> float:
        """The team's true over stated variance."""
        return self.errors.scale if self.errors else 1.0

    @property
    def weight(self) -> float:
        """Of a closure that is kept."""
        return trust_at(self.scale) / self.excess


class Open(NamedTuple):
    """Observations that do not yet join the frames of their two ends."""

    src: Ints  # keys
    dst: Ints
    rival: float  # metres to a mirror image that fits as well; 0 if no one place stands out


@dataclass(frozen=True, eq=False)
class Observed:
    """What the ranges, sightings and tags have shown."""

    calibration: Calibration = EXACT
    scale: float = 1.0  # true over stated variance
    tentative: frozenset[int] = frozenset()  # trajectories that they join, but only just
    open: tuple[Open, ...] = ()
    firm: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # by pose, as in `Joins`
    searched: int = 0  # observations, when the map was last sought from nothing
    sure: frozenset[int] = frozenset()  # trajectories that this review alone joins surely


@dataclass(frozen=True, eq=False)
class ReviewOutcome:
    graph: TeamGraph
    weight: Floats  # (m,) of each factor in the cost
    firmness: Floats  # (m,) and in the covariance, which allows for rival maps
    verdict: Ints  # (m,)
    poses: Floats  # (n, 4, 4)
    frame: Ints  # (n,) a label
    roots: Ints  # the pose that holds each frame in place, but for that of the priors
    lone: Ints  # closures that alone hold two parts together
    undecided: bool = False  # closures between two parts contradict each other
    sources: Mapping[int, SourceQuality] = field(default_factory=dict)  # by trajectory
    observed: Observed = Observed()

    def source(self, trajectory: int) -> SourceQuality:
        return self.sources.get(trajectory, SourceQuality())

    def by_author(self, quantity: str) -> Floats:
        """(m,) that of each factor's source."""
        authors, slot = np.unique(self.graph.authors, return_inverse=True)
        return np.array([getattr(self.source(a), quantity) for a in authors.tolist()])[slot]


def as_given(graph: TeamGraph) -> ReviewOutcome:
    """Every factor trusted, and the poses where their robots were told to start."""
    poses = np.where(graph.given[:, None, None], graph.declared, np.eye(4))
    none = graph.src[:0]
    weight, frame = np.ones(len(graph.ids)), np.full(len(poses), gauge.GIVEN_FRAME)
    verdict = np.full(len(weight), Verdict.KEPT)
    return ReviewOutcome(graph, weight, weight, verdict, poses, frame, none, none)


def overruled(outcome: ReviewOutcome, kept: Bools) -> ReviewOutcome | None:
    """With other verdicts on the graph's constraints. None if they would change its frames."""
    graph, counts = outcome.graph, outcome.weight > 0
    counts[graph.constraints] = kept
    if not np.array_equal(part := graph.parts(counts), graph.parts(outcome.weight > 0)):
        return None
    anew = np.where(graph.factors.kind == Kind.CLOSURE, outcome.by_author("weight"), 1.0)
    weight, firmness = (
        counts * np.where(old > 0, old, anew) for old in (outcome.weight, outcome.firmness)
    )
    return replace(outcome, weight=weight, firmness=firmness, verdict=verdicts(graph, counts, part))


def verdicts(graph: TeamGraph, kept: Bools, part: Ints) -> Ints:
    together = part[graph.src] == part[graph.dst]
    return np.select([kept, together], [Verdict.KEPT, Verdict.REJECTED], Verdict.WAITING)
