"""Where one submap may lie in another, with no guess to start from."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.matching.surface import cells_of, means
from cord_ros.laser.plane import Points, Pose
from cord_ros.laser.tuning import TUNING

_DEGREES = 360
_PEAK = 7  # coarse cells, within which two maxima are one


class Shape:
    """What matching needs of a submap, worked out once."""

    def __init__(self, submap: Submap) -> None:
        self.submap, self.walls, self.open = submap, submap.surface.walls, submap.open

    @cached_property
    def directions(self) -> Points:
        """The spectrum of the normals' histogram."""
        bins = np.round(np.angle(self.walls.normals) / math.tau * _DEGREES).astype(int) % _DEGREES
        counts = np.bincount(bins, minlength=_DEGREES).astype(float)
        return np.asarray(fft.rfft(np.sqrt(ndimage.gaussian_filter1d(counts, 2, mode="wrap"))))

    @cached_property
    def space(self) -> Points:
        """Samples of what is still free once a coarse cell's error is allowed for."""
        inner = ndimage.minimum_filter(self.open, 5)
        inner[1::2], inner[:, 1::2] = False, False
        return self.submap.centres(inner)

    @cached_property
    def coarse(self) -> tuple[Points, Points]:
        cells = cells_of(self.walls.points, TUNING.coarse_cell / 2)
        return means(self.walls.points, cells), means(self.walls.normals, cells)

    def images(self, turn: complex) -> tuple[complex, Points]:
        """A corner, and two complex images: the normals, and walls + i free space."""
        points, normals = self.coarse
        cells = turn / TUNING.coarse_cell * np.concatenate([points, self.space])
        low = complex(math.floor(cells.real.min()) - 1, math.floor(cells.imag.min()) - 1)
        x, y = (cells.real - low.real).astype(np.intp), (cells.imag - low.imag).astype(np.intp)
        images, count = np.zeros((2, x.max() + 2, y.max() + 2), np.complex64), len(points)
        images[1, x[count:], y[count:]] = 1j
        images[1, x[:count], y[:count]] = 1
        images[0, x[:count], y[:count]] = turn * normals
        return TUNING.coarse_cell * low, images


def _headings(fixed: Shape, moving: Shape) -> list[tuple[float, int]]:
    """Headings to try, each with how many quarter turns from it.

    A robot that comes the other way sees the other faces of things, and only their main axis is
    the same. So all four turns that align the axes are tried, and any better one by the normals.
    """
    agreement = fft.irfft(fixed.directions * moving.directions.conj(), _DEGREES)
    quarter = _DEGREES // 4
    square = int(agreement.reshape(4, quarter).sum(axis=0).argmax())
    peaks = np.flatnonzero(agreement == ndimage.maximum_filter1d(agreement, 21, mode="wrap"))
    peaks = peaks[np.argsort(-agreement[peaks])[:2]].tolist()
    askew = [peak for peak in peaks if abs(math.remainder(peak - square, quarter)) > 2]
    return [(math.radians(square), 4), *((math.radians(peak), 1) for peak in askew)]


def alignments(fixed: Shape, moving: Shape) -> list[tuple[float, Pose]]:
    """Scores and poses, best first: two for each heading at which the walls are parallel.

    One correlation rewards normals that agree, and penalises walls in the other's free space.
    """
    corner, images = fixed.images(1)
    turned = [(yaw, n, *moving.images(np.exp(1j * yaw))) for yaw, n in _headings(fixed, moving)]
    # The correlation may wrap round a little: only shifts with hardly any overlap are confused.
    widest = max(*images.shape, *(max(other.shape) for *_, other in turned))
    size, cell = fft.next_fast_len(3 * widest // 2 + _PEAK), TUNING.coarse_cell
    for axis in (1, 2):  # a wall may fall into the next cell
        images[0] += 0.5 * (np.roll(images[0], 1, axis - 1) + np.roll(images[0], -1, axis - 1))
    images[0] /= 2
    images[1] = -TUNING.free_penalty * (images[1].imag + 1j * images[1].real)
    spectra, found = fft.fft2(images, (size, size)), []
    centre, around = corner + cell / 2 * complex(*images.shape[1:]), np.arange(_PEAK) - _PEAK // 2
    for yaw, quarters, its_corner, other in turned:
        theirs = fft.fft2(other, (size, size)).conj()
        its_centre = its_corner + cell / 2 * complex(*other.shape[1:])
        for quarter in range(quarters):
            if quarter:  # turning an image turns its spectrum, which saves a transform
                theirs = np.roll(np.rot90(theirs, axes=(1, 2)), 1, axis=1)
                theirs[0] *= -1j
                its_corner, its_centre = 1j * its_corner - cell, 1j * its_centre
            scores = fft.ifft2(spectra[0] * theirs[0] + spectra[1] * theirs[1]).real.copy()
            for _ in range(2):
                x, y = divmod(int(scores.argmax()), size)
                at = corner - its_corner + cell * complex(x, y)
                laps = (at + its_centre - centre) / (size * cell)
                at -= size * cell * complex(round(laps.real), round(laps.imag))
                pose = Pose(at, math.remainder(yaw + quarter * math.pi / 2, math.tau))
                found.append((float(scores[x, y]), pose))
                scores[np.ix_((x + around) % size, (y + around) % size)] = -np.inf
    return sorted(found, key=lambda row: -row[0])
