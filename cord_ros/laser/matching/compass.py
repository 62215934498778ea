"""Straight walls as a compass, which keeps a short-sighted robot's corridors from bending."""

from __future__ import annotations

import math

import numpy as np

from cord_ros.laser.matching.odometry import KeyScan
from cord_ros.laser.plane import Points, Pose
from cord_ros.support.arrays import Floats

_GAP = 0.4  # metres between two returns, past which a wall has ended
_BULGE = 0.025  # metres from its line, averaged over three returns, past which it is two walls
_SHORTEST, _FEWEST = 1.0, 8  # metres and returns of a wall
_BLIND = 0.04  # radians: the stated sigma of a step that the scans could not see
_OUT_OF_TRUE = 0.008  # radians: the sigma of a wall's direction, as built
_GATE = 3.0  # sigmas
_FADING = 0.9  # of the support for the axis, from one keyframe to the next


def straight_walls(points: Points) -> tuple[Floats, Floats]:
    """The direction and the length of each straight stretch of a scan's returns."""
    cuts = [0, *(np.flatnonzero(np.abs(np.diff(points)) > _GAP) + 1).tolist(), len(points)]
    pieces, walls = [points[a:b] for a, b in zip(cuts, cuts[1:])], []
    while pieces:
        if len(piece := pieces.pop()) < _FEWEST:
            continue
        chord = piece[-1] - piece[0]
        middle = piece - piece.mean()
        direction = np.angle(middle @ middle) / 2
        offsets = (middle * np.exp(-1j * direction)).imag
        if np.abs(offsets[2:] + offsets[1:-1] + offsets[:-2]).max() > 3 * _BULGE:
            corner = 1 + np.abs(((piece[1:-1] - piece[0]) * chord.conjugate()).imag).argmax()
            pieces += [piece[:corner], piece[corner + 1 :]]
        elif abs(chord) >= _SHORTEST:
            walls.append((direction, abs(chord)))
    directions, lengths = np.reshape(walls, (-1, 2)).T
    return directions, lengths


class WallCompass:
    """Most walls near each other are parallel or square to one axis.

    A Kalman filter holds the errors of the heading and of that axis. A wall counts only if drift
    can explain its angle to the axis, and where other walls prevail they give a new axis.
    """

    def __init__(self) -> None:
        self.frame = Pose()  # that of the scan odometry, in the straightened one
        self._axis, self._support = 0.0, 0.0  # radians, and metres of wall that agreed of late
        self._covariance = np.zeros((2, 2))

    def straightened(self, keyframe: KeyScan) -> KeyScan:
        pose = self.frame.then(keyframe.pose)
        self._support *= _FADING * keyframe.joined
        # The local map outlasts a step, so of a step that it held only a small share adds up.
        stated = keyframe.covariance[2, 2]
        self._covariance[0, 0] += stated**2 / (stated + _BLIND**2)
        directions, lengths = straight_walls(keyframe.view.points)
        noises = _OUT_OF_TRUE**2 + (_BULGE / lengths) ** 2
        yaw, slope = pose.yaw, np.array([-1.0, 1.0])
        for k in np.argsort(-lengths).tolist():
            miss = math.remainder(yaw + directions[k] - self._axis, math.pi / 2)
            shared = self._covariance @ slope
            variance = slope @ shared + noises[k]
            if self._support and miss**2 < _GATE**2 * variance:
                turn, shift = (shared / variance * miss).tolist()
                yaw, self._axis = yaw + turn, self._axis + shift
                self._covariance -= np.outer(shared, shared) / variance
                self._support += lengths[k]
            elif lengths[k] > self._support:
                self._axis, self._support = yaw + directions[k], lengths[k]
                self._covariance = np.diag([0.0, noises[k]])
        pose = Pose(pose.at, yaw)
        self.frame = pose.then(keyframe.pose.inverse())
        return keyframe._replace(pose=pose)
