"""What the picture and the page both show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import LISTED
from cord_ros.formats.results.result import Result
from cord_ros.formats.results.timeline import Timeline
from cord_ros.geometry import se3
from cord_ros.interface.views import Verdict
from cord_ros.support.arrays import Floats, transposed

# No red and no grey, which mark closures.
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#9467bd", "#56b4e9", "#8c564b", "#e377c2", "#bcbd22")
MAX_CLOUD = 60_000
_OBSERVATIONS = 100  # that are drawn
_FLAT = 0.2  # a map this much thinner than it is wide is drawn in two dimensions
_ELLIPSES, _CHI2_95 = 12, 5.991
_EARLY = 3  # looks: a live robot's status may tell of a merge later than its path
_MAX_PAIRS = 10  # with more, a robot's contacts share one row


@dataclass(frozen=True)
class Line:
    name: str
    colour: str
    points: Floats  # (n, 3); a row of NaN lifts the pen
    width: float  # 0 for points that stand alone, each with a label
    opacity: float = 1.0
    labels: list[str] | None = None  # of a line of closures: one for each, which has three points


def colour_of(robot: int) -> str:
    return _COLOURS[robot % len(_COLOURS)]


def lines_of(result: Result) -> list[Line]:
    """Back to front: closures, the truth if known, then one trajectory a robot."""
    graph, position = result.graph, result.poses[:, :3, 3]
    lines, owner = list(_links(result.whole)), robot_of(graph.keys)
    joined = np.zeros(len(position), bool)  # to the pose before
    low, high = np.sort(result.ends[~result.rejected], axis=1).T
    joined[high[(high == low + 1) & (owner[low] == owner[high])]] = True

    def pen(points: Floats, rows: Floats) -> Floats:
        return np.insert(points[rows], np.flatnonzero(~joined[rows]), np.nan, axis=0)

    if graph.truth is not None:
        known = np.isfinite(graph.truth[:, :3, 3]).all(axis=1)
        truth = (se3.fit(graph.truth[known, :3, 3], position[known]) @ graph.truth)[:, :3, 3]
        lines.append(Line("ground truth", "#000000", pen(truth, owner >= 0), 0.5, 1.0))
    if graph.earlier.any():
        lines.append(Line("prior map", "#b9a88f", pen(position, graph.earlier), 1.0))
    apart = result.apart
    for robot in graph.robots:
        name = f"robot {robot}" + " (not joined)" * (robot in apart)
        lines.append(Line(name, colour_of(robot), pen(position, owner == robot), 1.4))
    if names := result.landmarks.names:
        places = result.landmarks.poses[:, :3, 3]
        lines.append(Line(f"landmarks ({len(names)})", "#000000", places, 0.0, 1.0, names))
    return [*lines, *_ellipses(result)]


def _links(result: Result) -> Iterator[Line]:
    """The closures of each verdict, and a few of the observations."""
    closures, factors = result.closures, result.graph.factors
    pairs, observed = (a[LISTED[factors.kind]] for a in (result.ends, factors.is_observed))
    for seen, noun in enumerate(("closures", "ranges and sightings")):
        for verdict, colour in zip(Verdict, ("#909090", "#d62728", "#c8c8c8")):
            if count := len(
                rows := np.flatnonzero((closures.verdict == verdict) & (observed == seen))
            ):
                rows = rows[:: max(count, observed.sum()) // _OBSERVATIONS + 1] if seen else rows
                ends = result.estimate[pairs[rows], :3, 3]
                labels = [f"{closures.names[k]}: {closures.errors[k, 0]:.2f} m off" for k in rows]
                points = np.concatenate([ends, np.full((len(ends), 1, 3), np.nan)], axis=1)
                name, opacity = f"{verdict.name.lower()} {noun} ({count})", 0.25 if seen else 0.6
                yield Line(name, colour, points.reshape(-1, 3), 0.7, opacity, labels)


def flat_axes(result: Result) -> list[int]:
    """The two axes of a flat map, or else all three. In a camera's frame, y is the height."""
    extent = np.ptp(result.poses[:, :3, 3], axis=0)
    thin = np.flatnonzero(extent <= _FLAT * extent.max())
    return [axis for axis in range(3) if axis not in thin[-1:]]


def _ellipses(result: Result) -> list[Line]:
    """Where some positions lie 95 times in 100, in the plane of the map or else of x and y."""
    graph, plane = result.graph, flat_axes(result)[:2]
    each = max(_ELLIPSES // len(graph.robots), 1)
    own = (np.flatnonzero(robot_of(graph.keys) == robot) for robot in graph.robots)
    rows = np.unique([r[np.linspace(len(r) - 1, 0, each, False).astype(int)] for r in own])
    turn = result.poses[rows][:, plane, :3]
    spread = turn @ result.covariances[rows, :3, :3] @ transposed(turn)
    # One that is larger than the map would hide it.
    shown = (
        np.einsum("nii->n", spread) * _CHI2_95 < np.ptp(result.poses[:, :3, 3], axis=0).max() ** 2
    )
    variances, axes = np.linalg.eigh(spread[shown])
    angles = np.append(np.linspace(0, 2 * np.pi, 33), np.nan)
    radii = axes * np.sqrt(_CHI2_95 * np.abs(variances))[:, None]
    points = result.poses[rows[shown], None, :3, 3] + 0 * angles[:, None]
    points[:, :, plane] += transposed(radii @ [np.cos(angles), np.sin(angles)])
    return [Line("95% ellipses", "#404040", points.reshape(-1, 3), 0.6, 0.7)] * bool(shown.any())


def cloud_of(result: Result) -> Floats:
    """As much of the map's points as draws quickly."""
    cloud = np.empty((0, 3)) if result.cloud is None else result.cloud
    return cloud[:: 1 + len(cloud) // MAX_CLOUD]


def curve_of(result: Result) -> tuple[list[int], list[float], bool]:
    """Ticks, costs, and whether they need a log scale.

    Before its first closure a graph costs only rounding error, which would squash the rest.
    """
    shown = [s for s in result.trace if s.cost > 1e-3 * result.trace[-1].cost] or result.trace
    costs = [s.cost for s in shown]
    return [s.tick for s in shown], costs, bool(costs) and max(costs) > 10 * min(costs) > 0


def moments(timeline: Timeline) -> list[int]:
    """Three looks that tell the mission: before the first merge, the last, and the best loop."""
    _, errors, frames = np.transpose(timeline.looks)
    merges = np.flatnonzero(np.diff(frames) < 0)
    if not len(merges):
        return np.linspace(0, len(frames) - 1, 5)[1:4].astype(int).tolist()
    after = errors[merges[-1] + 1 :]
    loop = merges[-1] + 1 + np.argmin(np.append(np.diff(after), 0.0))
    between = merges[-1] if len(merges) > 1 else (merges[0] + loop) // 2 + _EARLY
    return [max(int(look) - _EARLY, 0) for look in (merges[0], between)] + [int(loop)]


def error_levels(result: Result) -> list[tuple[str, float, str]]:
    """The label, height and colour of each line across the error over time."""
    during, after = result.errors["error_during"], result.errors["error_after"]
    return [
        (f"mean {during:.2f} m", during, "#0072b2"),
        (f"at the end {after:.2f} m", after, "#009e73"),
    ]


def contact_rows(timeline: Timeline) -> dict[str, list[tuple[float, float]]]:
    """When each pair was in contact, or in a large team each robot with any other."""
    robots, contacts = timeline.graph.robots, timeline.contacts
    if contacts is None or len(robots) < 2:
        return {}
    groups: list[tuple[int, ...]] = [(robot,) for robot in robots]
    if math.comb(len(robots), 2) <= _MAX_PAIRS:
        groups = list(combinations(robots, 2))
    return {
        " and ".join(map(str, group)): [(c.start, c.end) for c in contacts if {*group} <= {*c[:2]}]
        for group in groups
    }


def headline(result: Result) -> str:
    state = "converged" if result.converged else "not converged"
    return f"cost {result.cost:.7g}, {state} after {result.ticks} ticks"
