"""Correlative scan matching: the places in a whole map at which some keyframes fit best."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, ndimage

from cord_ros.laser.localising.fit import Stretch
from cord_ros.laser.localising.tuning import LOCALISING
from cord_ros.laser.mapping.grid import FREE, OCCUPIED, Grid, Placed, draw
from cord_ros.laser.plane import Pose, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats
from cord_ros.support.work import Work, indexing, painting

_FREE = -0.5  # against 1 for a wall, in both images
_RAYS = 2000
_ONE_PEAK = TUNING.capture, 0.25  # metres and radians, within which ICP ends at the same pose


def likelihoods(placed: Sequence[Placed]) -> Work[Grid]:
    """A coarse grid of scores: high near a wall, negative in the open, and 0 where unknown."""
    grid = yield from draw(placed, LOCALISING.coarse_cell)
    near = np.exp(-(ndimage.distance_transform_edt(grid.cells != OCCUPIED) ** 2) / 2)
    scores = near + _FREE * (1 - near) * (grid.cells == FREE)
    yield indexing(scores.size)
    return Grid(scores.astype(np.float32), grid.origin, grid.resolution)


def candidates(scores: Grid, stretch: Stretch, hint: Pose | None) -> Work[list[Pose]]:
    """Frames of scan odometry in the map, best first. With a `hint`, only those near that one."""
    # Turned about the keyframe that the hint was for, or else about the one in the middle.
    pivot = stretch.keyframes[0 if hint else len(stretch.keyframes) // 2].pose
    walls, free = stretch.walls.points, stretch.free(_RAYS)
    points = pivot.to(stretch.pose).apply(np.concatenate([free, walls]))
    weights = np.repeat([_FREE, 1.0], [len(free), len(walls)])
    points, weights = (part[abs(points) < TUNING.submap_length] for part in (points, weights))
    height, width = scores.cells.shape
    reach = int(abs(points).max(initial=0) / scores.resolution) + 2
    size = [fft.next_fast_len(max(n, reach) + reach + 1, True) for n in (height, width)]
    spectrum, allowed = fft.rfft2(scores.cells, size), scores.cells < 0
    yaws = np.arange(-np.pi, np.pi, LOCALISING.coarse_turn)
    if hint:
        (metres, radians), start = LOCALISING.hint, hint.then(pivot)
        yaws = start.yaw + yaws[abs(yaws) <= radians]
        allowed = abs(scores.centres(*np.indices((height, width))) - start.at) <= metres
    peaks: list[tuple[float, Pose]] = []
    for yaw in yaws.tolist():
        x, y = np.round(xy(np.exp(1j * yaw) * points) / scores.resolution).astype(np.intp).T
        image = np.zeros(size, np.float32)
        image[y, x] = weights
        total = fft.irfft2(spectrum * fft.rfft2(image).conj(), size)[:height, :width]
        peaks += _peaks(scores, np.where(allowed, total, -np.inf), yaw)
        yield painting(image.size / 3)
    found: list[Pose] = []
    peaks.sort(key=lambda peak: -peak[0])
    for score, pose in peaks:
        if len(found) == LOCALISING.candidates or score < LOCALISING.rival**2 * peaks[0][0]:
            break
        found += [pose] * all(other.to(pose).exceeds(_ONE_PEAK) for other in found)
    return [pose.then(pivot.inverse()) for pose in found]


def _peaks(scores: Grid, total: Floats, yaw: float) -> list[tuple[float, Pose]]:
    """A few, as rooms that look alike share a heading."""
    peaks, span = [], round(TUNING.capture / scores.resolution)
    for _ in range(LOCALISING.candidates // 2):
        y, x = np.unravel_index(total.argmax(), total.shape)
        if total[y, x] > 0:
            peaks.append((float(total[y, x]), Pose(complex(scores.centres(y, x)), yaw)))
        total[max(y - span, 0) : y + span + 1, max(x - span, 0) : x + span + 1] = -np.inf
    return peaks
