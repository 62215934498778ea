"""Long loops, and what a robot says while a teammate's map is apart from its own."""

import math
from dataclasses import replace

import numpy as np
from laser.scenes import QUICK, ROUND, error_of, reports, rooms, submap_of, tour

from cord_ros.laser.matching.pairs import match
from cord_ros.laser.matching.search import Shape
from cord_ros.laser.plane import Pose
from cord_ros.settings import Settings
from cord_ros.sim.lidar import box, route
from cord_ros.sim.survey import Survey

HALF = replace(QUICK, fan=math.pi, beams=120, reach=8.0)


def play(survey, *drives):
    for report in sorted((r for heard in drives for r in heard), key=lambda report: report.time):
        survey.feed(report)
    survey.finish()
    return survey


def apart(survey, robot=0):
    return [note for note in survey.frontends[robot].notes if "apart" in note]


def test_a_loop_closes_when_a_half_turn_scanner_comes_back_the_other_way():
    # A yard with crates, and beyond it open ground where the wheels skid unseen.
    random = np.random.default_rng(2)
    corners = np.arange(-2, 13, 2.5) + random.uniform(0, 1, 6) + 1j * np.resize([1.2, -2.4], 6)
    crates = [box(c, c + complex(*random.uniform(0.6, 1.2, 2))) for c in corners]
    walls = np.vstack([*crates, [[-3 + 3j, 13 + 3j], [-3 - 3j, 9 - 3j], [-3 - 3j, -3 + 3j]]])
    rig = replace(HALF, speed=(1.0, 1.0))
    poses = route([0j, 50, 50 + 6j, 30 + 6j, 22, 0], rig)
    heard = reports(0, walls, poses, rig)
    for k in range(130, 170):
        there = heard[k].odometry[1]
        skid = there @ Pose(0j, -0.002).matrix() @ np.linalg.inv(there)
        heard[k:] = [replace(r, odometry=(r.odometry[0], skid @ r.odometry[1])) for r in heard[k:]]
    opened = play(Survey([0], [0], Settings(), closing=False), heard).team.agents[0]
    closed = play(Survey([0], [0], Settings()), heard).team.agents[0]
    gaps = [np.linalg.norm(a.trajectory().poses[-1, :3, 3]) for a in (opened, closed)]
    assert gaps[0] > 4 and gaps[1] < 0.5


def test_conflicts_are_excused_only_as_far_as_the_place_has_them_with_itself():
    cars = [box(c, c + 1.2 + 0.8j) for c in rooms().centres[0, 0] + np.array([-2 + 1j, 0.6 + 1j])]
    a, at_a = submap_of(rooms().walls, tour(ROUND[:2]))
    b, at_b = submap_of(np.vstack([rooms().walls, *cars]), tour(ROUND[1::-1]), seed=1)
    strict, lenient = (match(Shape(a), Shape(b), unrest) for unrest in (0.0, 0.2))
    assert not (strict and strict.sure) and lenient.sure
    assert np.abs(error_of(at_a.to(at_b), lenient.pose)).max() < 0.04


def test_a_robot_says_why_a_teammate_is_apart_until_they_merge():
    first = reports(0, rooms().walls, tour(ROUND[:3]))
    second = reports(1, rooms().walls, tour(ROUND[2::-1]))
    survey = Survey([0, 1], [0, 1], Settings())
    for report in sorted(first + second[:5], key=lambda report: report.time):
        survey.feed(report)
    (note,) = apart(survey)
    assert note.startswith("Robots 0 and 1 are apart: no submap of robot 1")
    assert not apart(play(survey, second[5:]))


def test_robots_in_different_buildings_are_told_to_share_a_route():
    drives = [reports(r, rooms(5 * r).walls, tour(ROUND[:3], seed=5 * r)) for r in (0, 1)]
    survey = play(Survey([0, 1], [0, 1], Settings()), *drives)
    for robot in (0, 1):
        (note,) = apart(survey, robot)
        assert "Drive one through" in note
