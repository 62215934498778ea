"""Joins by ranges while the robots drive on, when each review goes on from the last."""

import numpy as np
from ranging import World, winding
from teams import converge, run

from cord_ros.observations import evidence


def drive(world, first, last, ticks=10):
    for k in range(first, last):
        world.drive(k - 1, k + 1)
        for robot in range(1, len(world.paths)):
            world.range(robot - 1, k, robot)
        run(world.team, ticks)


def tentative(world):
    return [robot.status().tentative for robot in world.robots.values()]


def test_a_sure_join_is_not_sought_again_while_new_ranges_fit_it(monkeypatch):
    world = World([winding(robot, 70) for robot in range(2)])
    drive(world, 1, 45)
    assert world.frames() == 1 and not any(tentative(world))
    reviews, tests = set(), []
    searched = world.robots[0]._estimator.review.outcome.observed.searched
    monkeypatch.setattr(evidence.JoinTest, "__init__", lambda *_: tests.append(1))
    for k in range(45, min(2 * searched, 55)):
        drive(world, k, k + 1)
        reviews.add(world.robots[0]._estimator.review)
    assert len(reviews) > 1 and not tests and world.error() < 0.4


def test_a_sure_join_by_twin_tags_is_undone_while_the_robots_drive():
    world, twin = World([winding(robot, 70) for robot in range(2)]), np.eye(4)
    world.drive(0, 10)
    twin[:2, 3] = 14.0, -9.0
    for k in range(3):
        world.sight(0, k, "dock", np.eye(4))
        world.sight(1, k, "dock", twin)
    converge(world.team)
    assert world.frames() == 1 and world.error() > 3 and not any(tentative(world))
    for k in range(10, 70):
        drive(world, k, k + 1)
    assert world.frames() == 1 and world.error() < 0.6


def test_a_robot_is_tentative_until_it_is_sure_of_the_founder_of_its_frame():
    world = World([winding(robot) for robot in range(3)])
    world.drive()
    for k in range(40):
        world.range(1, k, 2)
    for robot in (0, 1):
        world.sight(robot, 5, "dock", np.eye(4))
    converge(world.team)
    assert world.frames() == 1 and tentative(world) == [True, True, True]
    for k in range(40):
        world.range(0, k, 1)
    converge(world.team)
    assert tentative(world) == [False, False, False]


def test_while_robots_drive_a_join_is_sure_only_once_a_second_review_finds_it_so():
    world, reviews = World([winding(robot, 70) for robot in range(2)]), {}
    for k in range(1, 45):
        drive(world, k, k + 1, ticks=0)
        for _ in range(10):
            run(world.team, 1)
            if (review := world.robots[1]._estimator.review) and review.outcome.observed.sure:
                reviews[review] = tentative(world)[1]
    assert list(reviews.values())[:2] == [True, False]
