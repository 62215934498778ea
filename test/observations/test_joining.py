"""Robots that share nothing but ranges, sightings and tags."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from ranging import World, path, winding
from teams import connect, converge, run

from cord_ros.emulation.links import LinkProfile
from cord_ros.errors import CordError
from cord_ros.factors import landmarks
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.formats.stored.saved_map import read_saved_map, write_saved_map
from cord_ros.geometry import se3
from cord_ros.interface.views import Verdict
from cord_ros.robot import Robot

BEACONS = {
    "north": np.array([2, 14, 0.0]),
    "east": np.array([15, 1, 0.0]),
    "west": np.array([-9, -6, 0.0]),
}
TAG = se3.from_xy_yaw(np.array([3.0, 2.0, 0.7]))


def ranging(paths, count=None, **settings):
    world = World(paths, **settings)
    world.drive(0, count)
    for k in range(count or len(paths[0])):
        for robot in range(1, len(paths)):
            world.range(robot - 1, k, robot)
    converge(world.team)
    return world


@pytest.mark.parametrize("climb", [0.0, 0.8])
def test_robots_that_wind_join_by_ranges_alone_over_a_poor_link(climb):
    world = ranging(
        [winding(r, climb=climb) for r in range(3)], link=LinkProfile(delay=2, loss=0.3)
    )
    assert world.frames() == 1 and world.error() < 0.6
    assert climb or se3.is_planar(world.robots[2].trajectory().poses, 1e-6).all()


def test_robots_stay_apart_while_they_drive_straight_and_join_once_they_turn():
    turns = np.repeat([0.0, 0.25], [19, 20])
    world = ranging(
        [path(0, 0, 0.3, turns), path(8, 9, -0.9, -0.5 * np.roll(turns, 3) * (turns > 0))], count=20
    )
    assert world.frames() == 2 and "place" in world.wants() and "robot 1" in world.wants()
    assert world.robots[0].status().waiting == 20
    world.drive(19)
    for k in range(20, 40):
        world.range(0, k, 1)
    converge(world.team)
    assert world.frames() == 1 and world.error() < 0.3 and "robot 1" not in world.wants()


def test_drones_at_two_heights_stay_apart_while_either_may_be_the_higher():
    paths = [winding(robot, climb=1e-3) for robot in range(2)]
    paths[1][:, 2, 3] += 4.0
    world = ranging(paths)
    assert world.frames() == 2 and "mirror image" in world.wants(1)


def test_a_robot_that_stands_still_has_no_heading_and_so_stays_apart():
    world = ranging([winding(0), np.tile(se3.from_xy_yaw(np.array([4.0, 3.0, 1.0])), (40, 1, 1))])
    assert world.frames() == 2 and "heading of robot 1" in world.wants()


def test_a_join_by_one_wrong_tag_is_tentative_and_is_undone_by_ranges():
    world = World([winding(0), winding(1)])
    world.drive()
    world.sight(0, 5, "tag36h11:4", TAG)
    world.sight(1, 5, "tag36h11:4", se3.from_xy_yaw(np.array([12.0, -9.0, 2.0])))  # its twin
    converge(world.team)
    assert world.frames() == 1 and world.error() > 2 and world.robots[1].status().tentative
    for k in range(40):
        world.range(0, k, 1)
    converge(world.team)
    assert world.frames() == 1 and world.error() < 0.3
    assert sum(robot.status().rejected for robot in world.robots.values()) == 1


def with_beacons(excess=lambda name, k: 0.0, scale=1.0):
    world = World([winding(0, 60)])
    world.drive()
    for k in range(60):
        for name, place in BEACONS.items():
            world.range(0, k, name, place, excess(name, k), scale)
    return world


def test_ranges_that_are_too_long_for_a_while_are_rejected():
    world = with_beacons(lambda name, k: 1.5 * (name == "east" and 20 <= k < 35))
    listed = converge(world.team).agents[0].corrector.listed()
    rejected = {
        n for n, verdict in zip(listed.names, listed.verdict) if verdict == Verdict.REJECTED
    }
    assert rejected == {f"r0.{k}@east" for k in range(20, 35)} and world.error() < 0.15


@pytest.mark.parametrize("scale", [1.0, 1.08])
def test_a_common_scale_is_found_only_where_there_is_one(scale):
    world = with_beacons(scale=scale)
    found = converge(world.team).agents[0].overview.landmarks().calibration
    assert found == (1.0, 0.0) if scale == 1 else abs(found[0] - scale) < 0.015
    assert world.error() < 0.2


def test_beacons_with_known_places_put_the_robot_in_their_frame():
    world = with_beacons()
    for name, place in BEACONS.items():
        world.robots[0].add_landmark(name, place, 1e-4 * np.eye(3))
    robot = converge(world.team).agents[0]
    assert robot.status().frame_robot == -1
    assert_allclose(robot.trajectory().poses[:, :3, 3], world.paths[0][:, :3, 3], atol=0.12)


def test_new_ranges_hold_the_drift_before_any_review_has_seen_them():
    world = World([winding(0, 80)])
    world.drive(0, 60)
    for k in range(60):
        for name, place in BEACONS.items():
            world.range(0, k, name, place)
    robot = converge(world.team).agents[0]
    reviewed, robot._estimator.reviewer.advance = robot._estimator.review, lambda *_: 0.0
    for k in range(60, 80):
        slipped = se3.between(*world.paths[0][k - 1 : k + 1]) @ se3.exp(np.eye(6)[2] * 0.012)
        robot.add_factor(
            "odometry", (0, k - 1), (0, k), slipped, np.diag([0.02] * 2 + [0] * 3 + [0.01]) ** 2
        )
        for name, place in BEACONS.items():
            world.range(0, k, name, place, excess=2.0 * (name == "west" and k > 72))
        run(world.team, 12)
    assert robot._estimator.review is reviewed and world.error() < 0.2
    run(world.team, 30)
    assert robot.status().waiting == 7


def test_ranges_in_every_tick_fill_few_pages_and_a_checkpoint_has_them_all():
    world = World([winding(0, 80)])
    world.drive()
    robot = world.robots[0]
    for k in range(80):
        world.range(0, k, "west", BEACONS["west"])
        run(world.team, 1)
        if k == 40:
            pages = robot._logs.totals[0]
    assert robot._logs.totals[0] - pages <= 4 and not robot.converged
    (resumed := Robot(0)).recall(robot.remember())
    assert resumed.factors().is_observed.sum() == 80 and not robot._author.gathering


def test_a_landmark_outlives_its_robot_and_reaches_one_that_never_met_it():
    world = World([winding(robot, 20) for robot in range(3)])
    connect(world.team, {0, 1})
    world.drive()
    for k in (3, 4, 5):
        world.sight(0, k, "dock", TAG)
    run(world.team, 40)
    gone = world.robots.pop(0)
    connect(world.team, {1, 2})
    for k in (8, 9):
        world.sight(2, k, "dock", TAG)
    run(world.team, 150)
    assert world.robots[2].status().frame == gone.status().frame != world.robots[1].status().frame
    assert_allclose(
        world.robots[2].landmarks()["dock"], se3.between(world.paths[0][0], TAG), atol=0.2
    )


def test_a_user_overrules_a_sighting_by_name_or_leaves_its_robot_out():
    world = World([winding(robot, 20) for robot in range(2)])
    world.drive()
    for robot, k in [(0, 3), (0, 4), (1, 8)]:
        world.sight(robot, k, "Dock", TAG)
    for word, name, frames in [
        ("reject", "r1.8@Dock", 2),
        ("release", "r1.8@Dock", 1),
        ("exclude", "1", 2),
    ]:
        converge(world.team)
        assert world.robots[0].correct(word, [name]) == 1
        converge(world.team)
        assert world.frames() == frames


def test_ranges_and_names_survive_a_restart(tmp_path):
    before = converge(with_beacons().team).agents[0]
    store = StateStore(tmp_path, 0)
    store.flush(before)
    store.close()
    after = Robot(0)
    assert StateStore(tmp_path, 0).restore(after)
    for _ in range(40):
        after.tick()
    assert after.status().kept == 180 and after.landmarks().keys() == BEACONS.keys()
    assert_allclose(after.trajectory().poses, before.trajectory().poses, atol=1e-3)


def test_a_tag_finds_a_robot_its_place_in_a_saved_map(tmp_path):
    yesterday, today = World([winding(0, 20)]), World([winding(1, 20)])
    for world in (yesterday, today):
        world.drive()
        for k in (2, 3, 4):
            world.sight(0, k, "tag36h11:7", TAG)
    write_saved_map(tmp_path / "map.cord", converge(yesterday.team).agents[0].overview.saved())
    today.robots[0].load(read_saved_map(str(tmp_path)))
    robot = converge(today.team).agents[0]
    expected = se3.between(yesterday.paths[0][0], today.paths[0][3])
    assert robot.status().frame_robot == -1
    assert_allclose(robot.trajectory().poses[3], expected, atol=0.2)
    assert len(robot.overview.saved().attachments) == 1


def test_bad_ranges_are_counted_and_the_others_still_count():
    world = with_beacons()
    robot = world.robots[0]
    for metres, variance in [(-1, 1), (np.inf, 1), (np.nan, 1), (3, np.nan), (3, -1)]:
        robot.add_range((0, 1), "north", metres, variance)
    robot.add_range((0, 1), (9, 0), 3.0, 0.01)
    run(world.team, 250)
    status = robot.status()
    assert status.faults == {"range negative or not finite": 3, "covariance not finite": 2}
    assert status.kept == 180 and "robot 9" in world.wants()
    for name in ("", "=cmd()", "two words", "x" * 65, 7):
        with pytest.raises(CordError, match=r"name|target"):
            robot.add_range((0, 1), name, 1.0, 0.01)


def test_landmarks_beyond_the_limit_are_refused_and_counted(monkeypatch):
    monkeypatch.setattr("cord_ros.agent.landmarks.MAX_LANDMARKS", 5)
    world = World([winding(0, 10)])
    world.drive()
    for k in range(8):
        world.sight(0, k, f"tree{k}", [k, 3, 0])
    robot = converge(world.team).agents[0]
    assert len(robot.landmarks()) == 5
    assert robot.status().faults == {
        f"landmark beyond the team's limit of {landmarks.MAX_LANDMARKS}": 3
    }
