"""Small simulated drives, and robots that are fed them."""

from functools import cache

import numpy as np

from cord_ros.laser.mapping.submap import Submapper
from cord_ros.laser.matching.tracker import ScanTracker
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose
from cord_ros.sim.building import floor
from cord_ros.sim.lidar import Rig, box, drive, route
from cord_ros.sim.mission import Report

QUICK = Rig(beams=240, rate=2.5)
CORRIDOR = box(-500 - 1j, 500 + 1j)


@cache
def rooms(seed=0):
    return floor(2, 2, np.random.default_rng(seed))


def tour(order, rig=QUICK, seed=0):
    """The true poses of a drive through these rooms."""
    return through(rooms(seed), order, rig)


def through(plan, order, rig=QUICK):
    waypoints = [plan.centres[order[0]]]
    for here, there in zip(order, order[1:]):
        waypoints += [plan.doors[here][there], plan.centres[there]]
    return route(waypoints, rig)


ROUND = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]


def reports(robot, walls, poses, rig=QUICK, seed=0):
    return [
        Report(e.time, robot, odometry=e.odometry, laser=e.laser)
        for e in drive(robot, walls, poses, rig, seed)
    ]


def tracked(heard, **options):
    """Robot 7's tracker once it has heard these, and what it made of each scan."""
    tracker, scans = ScanTracker(7, LaserOptions(**options), lambda cause, count: None), []
    for report in heard:
        tracker.wheels.add(report.odometry[0], Pose.of(report.odometry[1]))
        tracker.add_scan(report.laser)
        scans += tracker.track()
    return tracker, scans + list(tracker.track(flush=True))


def keyframes_of(heard):
    """By the number of the scan."""
    return {k: scan.keyframe for k, scan in enumerate(tracked(heard)[1]) if scan.keyframe}


def submap_of(walls, poses, seed=0):
    """Of the last keyframes, and the true pose of its anchor."""
    keyframes, submapper = keyframes_of(reports(0, walls, poses, seed=seed)), Submapper()
    for index, keyframe in enumerate(keyframes.values()):
        submapper.add(index, keyframe)
    submap = submapper.seal()
    return submap, poses[list(keyframes)[submap.anchor]]


def error_of(true, measured):
    error = true.to(measured)
    return np.array([error.at.real, error.at.imag, error.yaw])
