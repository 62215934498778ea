"""Where one submap may lie in another, with no guess to start from."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from cord_ros.laser.mapping.submap import Submap
from cord_ros.laser.matching.surface import cells_of, means
from cord_ros.laser.plane import Points, Pose, xy
from cord_ros.laser.tuning import TUNING
from cord_ros.support.arrays import Floats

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
        cells = xy(turn * np.concatenate([points, self.space])) / TUNING.coarse_cell
        low = np.floor(cells.min(axis=0)) - 1
        x, y = (cells - low).astype(np.intp).T
        images, count = np.zeros((2, x.max() + 2, y.max() + 2), np.complex64), len(points)
        images[1, x[count:], y[count:]] = 1j
        images[1, x[:count], y[:count]] = 1
        images[0, x[:count], y[:count]] = turn * normals
        return TUNING.coarse_cell * complex(*low), images


def _headings(fixed: Shape, moving: Shape) -> Floats:
    """Those that lay the two main axes on each other, and any better ones by the normals.

    A robot that comes the other way sees the other faces of things. Only their axis is the same.
    """
    spectrum = fixed.directions * moving.directions.conj()
    agreement = fft.irfft(spectrum, _DEGREES)
    quarter = _DEGREES // 4
    square = agreement.reshape(4, quarter).sum(axis=0).argmax() + quarter * np.arange(4)
    peaks = np.flatnonzero(agreement == ndimage.maximum_filter1d(agreement, 21, mode="wrap"))
    peaks = peaks[np.argsort(-agreement[peaks])[:2]]
    askew = np.abs((peaks - square[0] + quarter // 2) % quarter - quarter // 2) > 2
    return np.asarray(np.radians(np.append(square, peaks[askew])))


def alignments(fixed: Shape, moving: Shape) -> list[tuple[float, Pose]]:
    """Scores and poses, best first: two for each heading at which the walls are parallel.

    One correlation rewards normals that agree, and penalises walls in the other's free space.
    """
    corner, images = fixed.images(1)
    turned = {float(yaw): moving.images(np.exp(1j * yaw)) for yaw in _headings(fixed, moving)}
    largest = np.max([other.shape[1:] for _, other in turned.values()], axis=0)
    size = [fft.next_fast_len(int(n)) for n in largest + images.shape[1:]]
    for axis in (1, 2):  # a wall may fall into the next cell
        images[0] += 0.5 * (np.roll(images[0], 1, axis - 1) + np.roll(images[0], -1, axis - 1))
    images[0] /= 2
    images[1] = -TUNING.free_penalty * (images[1].imag + 1j * images[1].real)
    spectra, found = fft.fft2(images, size), []
    for yaw, (its_corner, other) in turned.items():
        scores = fft.ifft2((spectra * fft.fft2(other, size).conj()).sum(axis=0)).real
        for _ in range(2):
            peak = np.unravel_index(scores.argmax(), scores.shape)
            x, y = (k if k < n else k - m for k, n, m in zip(peak, images.shape[1:], size))
            at = corner - its_corner + TUNING.coarse_cell * complex(x, y)
            found.append((float(scores[peak]), Pose(at, math.remainder(yaw, math.tau))))
            around = np.arange(_PEAK) - _PEAK // 2
            scores[np.ix_(*((k + around) % n for k, n in zip(peak, size)))] = -np.inf
    return sorted(found, key=lambda row: -row[0])
