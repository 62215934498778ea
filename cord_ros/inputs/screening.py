"""The rules by which a factor is repaired or dropped, wherever it came from."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from cord_ros.factors import noise
from cord_ros.factors.batch import WITHDRAWAL, Factors
from cord_ros.factors.keys import MAX_IDS, MAX_INDEX, NO_STAMP, index_of, is_landmark, robot_of
from cord_ros.factors.kinds import PARTIAL, Kind
from cord_ros.geometry import se3
from cord_ros.inputs.records import unnamed
from cord_ros.settings import Settings
from cord_ros.support.arrays import Bools, Floats, Ints, transposed

MAX_BATCH = 1_000_000
MAX_DISTANCE = 1e8  # metres


def is_pose(poses: Floats) -> Bools:
    """Finite, within reach, and with something close to a rotation in it."""
    sane = np.abs(poses[..., :3, :]).max(axis=(-1, -2)) < MAX_DISTANCE
    rotation = np.where(sane[..., None, None], poses[..., :3, :3], 0.0)
    error = np.abs(transposed(rotation) @ rotation - np.eye(3)).max(axis=(-1, -2))
    return sane & (error < 1e-3) & (np.linalg.det(rotation) > 0)


def screen(
    factors: Factors, robot: int, settings: Settings, faults: Counter[str]
) -> tuple[Factors, Bools]:
    """The factors that this robot can use, repaired, and which rows they were."""
    keep = np.full(len(factors), len(factors) <= MAX_BATCH)
    if len(factors) > MAX_BATCH:
        faults["batch too large"] += 1
        return Factors.empty(), keep

    def drop(rule: str, bad: Bools) -> None:
        count(faults, rule, bad & keep)
        keep[bad] = False

    prior, position = factors.is_prior, factors.kind == Kind.POSITION_PRIOR
    factors = replace(
        factors,
        src=np.where(prior, factors.dst, factors.src),
        src_stamp=np.maximum(np.where(prior, factors.dst_stamp, factors.src_stamp), NO_STAMP),
        dst_stamp=np.maximum(factors.dst_stamp, NO_STAMP),
        measurement=se3.pose(
            np.where(position[:, None, None], np.eye(3), factors.measurement[:, :3, :3]),
            factors.measurement[:, :3, 3],
        ),
    )
    seen = factors.is_observed
    of_sensors = seen | is_landmark(factors.dst)
    unknown = (factors.kind < 0) | (factors.kind > max(Kind))
    drop("unknown kind of factor", unknown & (factors.kind != WITHDRAWAL))
    ends = (factors.src, factors.src_stamp, prior), (factors.dst, factors.dst_stamp, prior | seen)
    for keys, stamps, may_be_landmark in ends:
        by_stamp, landmark = unnamed(keys), is_landmark(keys) & may_be_landmark & ~unnamed(keys)
        drop("robot id out of range", (keys < 0) | ((robot_of(keys) >= MAX_IDS) & ~landmark))
        drop("index out of range", (index_of(keys) > MAX_INDEX) & ~by_stamp)
        drop("end has neither index nor stamp", by_stamp & (stamps == NO_STAMP))
        drop("withdrawal names an end by stamp", by_stamp & (factors.kind == WITHDRAWAL))
    drop("range or sighting with the paper's preset", of_sensors & (settings.preset == "paper"))
    keep &= concerns(factors, robot)  # no fault: front-ends share one topic between robots
    same_stamp = ~unnamed(factors.src) | (factors.src_stamp == factors.dst_stamp)
    drop(
        "self-loop",
        ~prior & (factors.kind != WITHDRAWAL) & (factors.src == factors.dst) & same_stamp,
    )
    drop("factor's pose invalid", ~is_pose(factors.measurement))
    for rule, bad in _unusable(factors).items():
        drop(rule, bad)
    return _with_usable_noise(factors[keep], settings, faults), keep


def _unusable(factors: Factors) -> dict[str, Bools]:
    ranges = np.column_stack([factors.distance, np.abs(factors.point)])
    return {
        "range negative or not finite": ~((ranges >= 0) & (ranges < MAX_DISTANCE)).all(axis=1),
        "covariance not finite": ~np.isfinite(np.abs(factors.information).max(axis=(1, 2))),
    }


def sift(observations: Factors, faults: Counter[str]) -> Factors:
    """Those of a stream that are fit to be thinned. Screening them all would cost too much."""
    rules = {
        "self-loop": robot_of(observations.src) == robot_of(observations.dst),
        "end has neither index nor stamp": observations.src_stamp < 0,
        "factor's pose invalid": ~(np.abs(observations.measurement) < MAX_DISTANCE).all(
            axis=(1, 2)
        ),
    }
    keep = np.ones(len(observations), bool)
    for rule, bad in (rules | _unusable(observations)).items():
        count(faults, rule, bad & keep)
        keep &= ~bad
    return observations if keep.all() else observations[keep]


def concerns(factors: Factors, robot: int) -> Bools:
    """Any robot may be told where a landmark is."""
    return factors.touching(robot) | (factors.is_prior & is_landmark(factors.dst))


def count(faults: Counter[str], rule: str, rows: Bools) -> None:
    if rows.any():
        faults[rule] += int(rows.sum())


def default_information(kind: Ints, settings: Settings) -> Floats:
    """For factors that state none."""
    s = settings
    return np.where(
        (kind == Kind.ODOMETRY)[:, None, None],
        noise.diagonal_information(s.odometry_rotation_sigma, s.odometry_translation_sigma),
        noise.diagonal_information(s.closure_rotation_sigma, s.closure_translation_sigma),
    )


def _with_usable_noise(factors: Factors, settings: Settings, faults: Counter[str]) -> Factors:
    largest = np.abs(factors.information).max(axis=(1, 2), initial=1.0)
    shrink = np.minimum(noise.MAX_INFORMATION / largest, 1.0)
    information = factors.information * shrink[:, None, None]
    information, repaired = noise.make_definite(
        information * (np.abs(information) > noise.MIN_INFORMATION)
    )
    count(faults, "covariance repaired", repaired | (shrink < 1.0))

    no_rotation = ~information[:, :3, :3].any(axis=(1, 2))
    no_translation = ~information[:, 3:, 3:].any(axis=(1, 2))
    kind = np.where(
        factors.is_prior & no_rotation & ~no_translation, Kind.POSITION_PRIOR, factors.kind
    )
    position = PARTIAL[kind]
    information[position, :3] = information[position, :, :3] = 0.0
    default = default_information(kind, settings)
    missing = np.repeat(np.stack([no_rotation & ~position, no_translation], axis=1), 3, axis=1)
    return replace(factors, kind=kind, information=information + default * missing[:, :, None])
