"""Tells a robot's motion from its odometry's lies.

A sample that the robot cannot have reached is held back until later ones show what it was. If they
keep up its pace, it was motion. If they return to the old track, it was a dropout or another
source. If they go on from it at the old pace, the odometry's frame has leapt.
"""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cord_ros.factors import noise
from cord_ros.geometry import se3, so3
from cord_ros.settings import Settings
from cord_ros.support.arrays import Floats

SECOND = 10**9
JUMPED, STRAYED = "odometry jumped", "odometry strayed and came back"


@dataclass(frozen=True)
class Limits:
    """Pairs are metres and radians."""

    slack: tuple[float, float] = (0.5, 0.35)  # of any one step: noise, and a filter's corrections
    acceleration: tuple[float, float] = (20.0, 50.0)  # a second squared; more takes two samples
    crawl: tuple[float, float] = (0.1, 0.1)  # a second: the speed from which a robot stops dead
    teleport: tuple[float, float] = (5.0, 100.0)  # metres, and metres a second: never one step
    bridge: tuple[float, float] = (3.0, 0.5)  # sigmas across a reset, for closures to overrule
    proof: int = SECOND // 2  # for which a new track must move without the old one coming back
    gap: int = 2 * SECOND  # without a sample, after which the robot's pace says nothing
    steps: int = 8  # over which that pace is taken


LIMITS = Limits()
BRIDGE = noise.diagonal_information(*LIMITS.bridge[::-1])
_SLACK, _ORIGIN = np.array(LIMITS.slack), np.eye(4)


class Leap(NamedTuple):
    carried: Floats  # the best guess at the sample's pose in the frame before the leap
    information: Floats


class Sample(NamedTuple):
    stamp: int
    pose: Floats
    leap: Leap | None = None


def motion(a: Floats, b: Floats) -> Floats:
    """Metres and radians."""
    cosine = 0.5 * (float(np.vdot(a[:3, :3], b[:3, :3])) - 1.0)
    return np.array([so3.norm(a[:3, 3] - b[:3, 3]), np.arccos(min(max(cosine, -1.0), 1.0))])


def leap_over_break(last: Sample, sample: Sample) -> Leap | None:
    """Whether the odometry's frame changed while nothing was heard of it."""
    step, from_zero = motion(last.pose, sample.pose), motion(_ORIGIN, sample.pose)
    if step.sum() > max(1.0, 2 * from_zero.sum()):
        return Leap(last.pose @ sample.pose, BRIDGE)
    return Leap(last.pose, BRIDGE) if _teleported(last, sample) else None


def _teleported(a: Sample, b: Sample) -> bool:
    metres, speed = LIMITS.teleport
    distance = so3.norm(a.pose[:3, 3] - b.pose[:3, 3])
    return bool(distance > max(metres, speed * (b.stamp - a.stamp) / SECOND))


def _apart(a: Sample, b: Sample) -> float:
    return float((motion(a.pose, b.pose) / _SLACK).max())


def _same(a: Sample, b: Sample) -> bool:
    return bool((a.pose == b.pose).all())


class Continuity:
    """Takes samples whose stamps rise."""

    def __init__(self, settings: Settings, faults: Counter[str]) -> None:
        self._sigmas = settings.odometry_translation_sigma, settings.odometry_rotation_sigma
        self._faults = faults
        self._last: Sample | None = None  # believed
        self._moved_at = 0  # a source may repeat a pose until it has a new one
        self._steps: deque[Floats] = deque(maxlen=LIMITS.steps)  # shift, turn and seconds
        self._stride, self._speed = np.zeros(2), np.zeros(2)
        self._under_way = False
        self._held: list[Sample] = []
        self._counted = False
        self._passed: Sample | None = None  # the way on from `_last`, by samples stamped too early

    @property
    def doubted(self) -> Floats | None:
        """While samples are held: the pose of their frame in that of the believed ones."""
        if not self._held or self._last is None:
            return None
        return self._leap(self._last, self._held[0]).carried @ se3.inverse(self._held[0].pose)

    def add(self, sample: Sample) -> list[Sample]:
        """The samples that can be believed now."""
        last, held = self._last, self._held
        if last is None:
            return self._believe([sample])
        returns = self._continues(last, sample)
        if not held:
            return self._believe([sample]) if returns else self._hold(sample)
        still = _same(held[0], held[-1])
        if still and self._keeps_pace(last, held[0], sample):
            return self._believe([*held, sample])
        follows = self._reaches(held[-1], sample, held[-1].stamp)
        if returns and not (follows and _apart(held[-1], sample) < _apart(last, sample)):
            self._faults[STRAYED] += 1
            return self._believe([sample])
        if not follows:
            self._faults[STRAYED] += 1
            return self._hold(sample)
        if still and len(held) > 1 and _same(held[0], sample):
            held.pop()  # a dropout may last for hours
        held.append(sample)
        lasted = sample.stamp - held[0].stamp >= LIMITS.proof
        if lasted and not self._counted:
            self._faults[JUMPED] += 1
            self._counted = True
        if not lasted or _same(held[0], sample):
            return []
        self._last, held[0] = None, held[0]._replace(leap=self._leap(last, held[0]))
        return self._believe(held)

    def pass_over(self, pose: Floats) -> None:
        """A sample that is of no use for its stamp still shows where the track leads."""
        if last := self._passed or self._last:
            sample = Sample(last.stamp, pose)
            self._passed = sample if self._reaches(last, sample, last.stamp) else self._passed

    def _hold(self, sample: Sample) -> list[Sample]:
        self._held, self._counted = [sample], False
        return []

    def _believe(self, samples: list[Sample]) -> list[Sample]:
        for sample in samples:
            last, self._last = self._last, sample
            if last is not None and _same(last, sample):
                continue
            if last is not None:
                turn = so3.log(sample.pose[:3, :3] @ last.pose[:3, :3].T)
                seconds = min(sample.stamp - self._moved_at, LIMITS.gap) / SECOND
                self._steps.append(np.r_[sample.pose[:3, 3] - last.pose[:3, 3], turn, seconds])
                pace = motion(last.pose, sample.pose) / seconds
                self._under_way = bool((pace > LIMITS.crawl).any())
                # Summed as vectors, so that the hops between two sources cancel.
                total = np.sum(self._steps, axis=0)
                net = so3.norm(total[:6].reshape(2, 3))
                self._stride, self._speed = net / len(self._steps), net / total[6]
            self._moved_at = sample.stamp
        self._held, self._passed = [], None
        return samples

    def _reaches(self, a: Sample, b: Sample, moved_at: int) -> bool:
        """By strides as well as by speed, as samples that come in bursts are stamped so."""
        cruising = 2 * np.maximum(self._stride, self._speed * (b.stamp - moved_at) / SECOND)
        speeding = 0.5 * np.multiply(LIMITS.acceleration, ((b.stamp - a.stamp) / SECOND) ** 2)
        return bool((motion(a.pose, b.pose) <= _SLACK + cruising + speeding).all())

    def _continues(self, last: Sample, sample: Sample) -> bool:
        if self._restarted(last, sample):
            return False
        if self._under_way:  # then a pose that it repeats is stale, not parked
            last = last._replace(stamp=self._moved_at)
        if _teleported(last, sample):
            return False
        return any(self._reaches(a, sample, self._moved_at) for a in (last, self._passed) if a)

    def _restarted(self, last: Sample, sample: Sample) -> bool:
        """It is where a start from zero would put it, and it did not get there at its pace."""
        step, from_zero = motion(last.pose, sample.pose), motion(_ORIGIN, sample.pose)
        if step.sum() <= max(1.0, 2 * from_zero.sum()):
            return False
        if sample.stamp - last.stamp >= LIMITS.gap and not self._held:
            return True
        near = from_zero.sum() <= 0.05 + 2 * self._stride.sum()
        return bool(near and (step > _SLACK + 2 * self._stride).any())

    def _keeps_pace(self, last: Sample, first: Sample, second: Sample) -> bool:
        """Whether the step after the doubted one goes on the same way, and is about as large."""
        leap, onward, whole = _apart(last, first), _apart(first, second), _apart(last, second)
        placeholder = (first.pose == _ORIGIN).all()
        return not placeholder and max(1.5 * leap, onward) < whole < 5 * leap

    def _leap(self, last: Sample, first: Sample) -> Leap:
        elapsed = first.stamp - last.stamp
        broken = elapsed >= LIMITS.gap or self._restarted(last, first)
        if broken and (leap := leap_over_break(last, first)):
            return leap
        carried = last.pose.copy()
        if self._steps and last.stamp == self._moved_at and not broken:  # it went on as it did
            step = self._steps[-1][:6] * min(elapsed / SECOND / self._steps[-1][6], 1.0)
            carried = se3.pose(so3.exp(step[3:]) @ carried[:3, :3], carried[:3, 3] + step[:3])
        # The leap may have been a true correction, so the guess is as uncertain as it is large.
        sigmas = np.maximum(np.minimum(motion(carried, first.pose), LIMITS.bridge), self._sigmas)
        return Leap(carried, noise.diagonal_information(*sigmas[::-1]))
