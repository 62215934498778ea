"""A base station, and the team as it sees it."""

import numpy as np
import pytest
from teams import abreast, connect, converge, line, planar, run, side_by_side

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.keys import index_of
from cord_ros.robot import Robot

BASE = 1023


def stationed(team):
    team.boot(BASE).listen()
    return team.agents[BASE]


def three(link=None):
    team = side_by_side(3, count=10, link=link)
    abreast(team, 0, 1, [0, 4, 9])
    abreast(team, 1, 2, [0, 4, 9])
    return team


def places(base):
    team = base.overview.team()
    return {robot: team.poses[row, :3, 3] for robot, row in base.overview.newest().items()}


def test_a_base_that_only_ever_meets_one_of_three_robots_shows_all_three_with_their_ages():
    team = three(LinkProfile(delay=1, jitter=2, loss=0.1))
    base = stationed(team)
    connect(team, {0, 1, 2})
    run(team, 100)
    connect(team, {0, 1})
    team.agents[2].add_factors(line(2, 5, first=9))  # which nobody hears of
    run(team, 400)
    connect(team)
    run(team, 200)
    assert not len(base.overview.team().keys)
    connect(team, {0, BASE})
    run(team, 100)
    assert [link.robot for link in base.links()] == [0]
    assert len(base.overview.team().frames) == 1
    np.testing.assert_allclose(
        list(places(base).values()), [[9, 0, 0], [9, 2, 0], [9, 4, 0]], atol=1e-3
    )
    assert base.overview.ages() == pytest.approx({0: 1, 1: 16, 2: 36}, abs=1.5)


def test_odometry_is_hung_on_without_a_outcome_and_relayed_news_stays_young():
    team = three()
    base = stationed(team)
    connect(team, {BASE, 0}, {0, 1}, {1, 2})
    run(team, 60)
    outcome, revision = base._estimator.review, base.overview.revision
    for first in range(9, 29):
        team.agents[2].add_factors(line(2, 2, first))
        run(team, 20)
        base.overview.team()
    run(team, 60)
    assert base._estimator.review is outcome and base.overview.revision > revision
    np.testing.assert_allclose(places(base)[2], [29, 4, 0], atol=1e-3)
    seen = base.overview.team()
    assert index_of(seen.keys[seen.robot == 2]).tolist() == list(range(30))
    assert len(seen.factors) == 9 + 9 + 29 + 6
    assert max(base.overview.ages().values()) < 10


def test_an_age_that_goes_to_and_fro_over_a_slow_link_grows_as_time_does():
    team = three(LinkProfile(delay=20))
    run(team, 100)
    connect(team, {0, 1})
    run(team, 2000)
    team.agents[0].note_delay(50.0)
    ages = [team.agents[robot].overview.ages()[2] for robot in (0, 1)]
    assert ages == pytest.approx([150, 100], abs=1.5)


def test_a_team_does_the_same_with_a_base_as_without_and_never_misses_it():
    alone, watched = converge(three()), three()
    stationed(watched)
    run(watched, alone.ticks)
    for robot, agent in alone.agents.items():
        assert watched.agents[robot].finished
        np.testing.assert_array_equal(
            watched.agents[robot].trajectory().poses, agent.trajectory().poses
        )
    run(watched, 300)
    stationed(watched)  # a late one
    run(watched, 40)
    del watched.agents[BASE]
    run(watched, 200)
    for robot, agent in watched.agents.items():
        status = agent.status()
        assert {link.robot for link in status.links} == {0, 1, 2} - {robot}
        assert status.converged and not (status.waiting_for or status.errors or status.faults)
        assert {log[0] for log in agent._logs.pages} == {0, 1, 2}


def test_a_base_passes_no_robot_s_log_on():
    team = three()
    base = stationed(team)
    connect(team, {BASE, 0}, {BASE, 2})
    run(team, 100)
    assert places(base).keys() == {0, 2} and len(base.overview.team().frames) == 2
    assert not team.agents[0].overview.team().robot.any() and not team.agents[0].missing_pages


def test_a_base_locates_poses_in_the_frame_of_most_robots_or_else_of_the_priors():
    team = side_by_side(3, count=10)
    abreast(team, 1, 2, [0, 4, 9])
    team.tick()
    trajectory_ids = np.array(
        [agent.trajectory_ids()[robot] for robot, agent in team.agents.items()]
    )
    base, names = stationed(team), (np.arange(3), trajectory_ids, np.full(3, 9))
    assert np.isnan(base.locate(*names)).all()
    run(team, 60)
    np.testing.assert_allclose(base.locate(*names)[:, 1, 3], [np.nan, 0, 2], atol=1e-3)
    team.agents[0].add_factor("pose_prior", (0, 0), (0, 0), planar(0, 70), np.eye(6))
    run(team, 60)
    np.testing.assert_allclose(base.locate(*names)[:, 1, 3], [70, np.nan, np.nan], atol=1e-3)


def test_a_restarted_base_shows_what_it_had_and_forgets_robots_that_are_reset():
    team = three()
    first = stationed(team)
    run(team, 60)
    base = team.agents[BASE] = Robot(BASE)
    base.recall(first.remember())
    base.listen()
    connect(team, {0, 1, 2})
    run(team, 5)
    assert places(base).keys() == {0, 1, 2} and not base.overview.ages()
    connect(team, {0, 1, 2, BASE})
    for robot in range(3):
        team.agents[robot].reset()
    run(team, 200)
    assert not places(base) and len(base.overview.ages()) == 3


def test_a_correction_given_to_the_base_reaches_the_team_and_the_base_saves_its_map():
    team = three()
    base = stationed(team)
    connect(team, {BASE, 0}, {0, 1, 2})
    run(team, 100)
    assert base.overview.saved().robots == [1024, 1025, 1026]
    base.correct("reject", [f"r1.{k}-r2.{k}" for k in (0, 4, 9)])
    run(team, 100)
    assert (team.agents[2].status().rejected, team.agents[2].status().frame_robot) == (3, 2)
    assert (base.overview.saved().robots, base.corrector.rejected()) == ([1024, 1025], 3)
