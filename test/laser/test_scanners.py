"""Scanners as they really are: skewed, stamped late, mounted otherwise than stated, or blind."""

import math
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from laser.scenes import QUICK, ROUND, reports, rooms, tour, tracked

from cord_ros.laser.plane import Pose

SPINNING = replace(QUICK, rate=5.0, speed=(1.0, 1.0))
POSES = tour(ROUND[:4], SPINNING)


@cache
def heard(**changes):
    return reports(0, rooms().walls, POSES, replace(SPINNING, **changes))


def with_scans(reports, **changes):
    return [replace(report, laser=replace(report.laser, **changes)) for report in reports]


def worst_turn(poses, truth=POSES):
    """Radians from the truth in the second half of the drive, with the first half forgiven."""
    half = len(POSES) // 2
    return max(
        abs(truth[half].to(true).to(poses[half].to(pose)).yaw)
        for true, pose in zip(truth[half:], poses[half:], strict=True)
    )


@pytest.mark.parametrize(("sweep", "order"), [(0.18, "forward"), (-0.18, "reversed")])
def test_the_order_of_the_beams_is_found_and_said(sweep, order):
    tracker, scans = tracked(heard(sweep=sweep))
    assert f"(scan_order {order})" in tracker.notes[0] and "on time" in tracker.notes[0]
    assert worst_turn([scan.pose for scan in scans]) < 0.015 and not tracker.warnings


@pytest.mark.parametrize("delay", [0.4, -0.2])
def test_a_delay_is_found_and_poses_are_on_the_odometry_s_clock(delay):
    tracker, scans = tracked(heard(sweep=-0.18, delay=delay))
    said = re.search(r"scan_delay (.*?)\).*scan_order reversed", tracker.notes[0])
    assert float(said[1]) == pytest.approx(delay, abs=0.025)
    assert worst_turn([scan.pose.then(scan.taken) for scan in scans]) < 0.015
    ahead = round(delay * SPINNING.rate)  # scans, to the pose that the base has at a stamp
    then = [POSES[min(k + ahead, len(POSES) - 1)] for k in range(len(POSES))]
    assert worst_turn([scan.pose for scan in scans], then) < 0.04


def test_a_timing_that_is_set_is_used_and_questioned_if_the_scans_contradict_it():
    late = heard(sweep=-0.18, delay=0.4)
    tracker, scans = tracked(late, scan_delay=0.4, scan_order="reversed")
    assert not tracker.notes and not tracker.warnings
    assert worst_turn([scan.pose.then(scan.taken) for scan in scans]) < 0.015
    tracker, scans = tracked(late, scan_delay=0.0)
    assert "s late" in tracker.warnings[0] and not any(scan.taken.yaw for scan in scans)
    (warning,) = tracked(heard(sweep=-0.18), scan_order="forward")[0].warnings
    assert "scan_order reversed" in warning


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        (Pose(0j, math.pi).matrix(), "turned"),
        (Pose(0j, 0.52).matrix(), "turned by -30 degrees"),
        (np.diag([1.0, -1.0, -1.0, 1.0]), "upside down"),
    ],
)
def test_a_wrong_mount_is_named_as_the_cause(stated, cause):
    (warning,) = tracked(with_scans(heard()[:70], mount=stated))[0].warnings
    assert warning.startswith("Robot 7's scans") and cause in warning


def test_scans_of_noise_are_said_to_fit_badly():
    random = np.random.default_rng(0)
    noise = [with_scans([r], ranges=random.uniform(1, 2) * r.laser.ranges)[0] for r in heard()[:70]]
    assert "fit each other and its wheels badly" in tracked(noise)[0].warnings[0]


def test_a_covered_scanner_is_reported_until_it_sees_again():
    covered = heard()[:45] + with_scans(heard()[45:100], ranges=np.full(240, np.inf))
    (warning,) = tracked(covered)[0].warnings
    assert warning.startswith("Robot 7's scans have no returns")
    assert not tracked(covered + heard()[100:])[0].warnings
