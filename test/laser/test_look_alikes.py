"""A row of six rooms that a half turn maps onto itself, but for any boxes."""

from functools import cache

import numpy as np
import pytest
from laser.scenes import QUICK, reports, through

from cord_ros.factors.batch import WITHDRAWAL
from cord_ros.factors.kinds import Kind
from cord_ros.formats.results.timeline import squares_after_fit
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.laser.closing.shortlist import Shortlist
from cord_ros.laser.frontend import LaserFrontend
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim import resolve
from cord_ros.sim.building import floor, twinned
from cord_ros.sim.survey import Survey

EAST = [(column, 0) for column in range(6)]
ROOMS = {0: EAST, 1: EAST[::-1], 2: EAST[3:]}


@cache
def driven(robot, boxes):
    random = np.random.default_rng(1)
    plan = twinned(floor(3, 1, random), boxes, random)
    poses = through(plan, ROOMS[robot])
    return poses, reports(robot, plan.walls, poses)


def play(survey, boxes, scans=slice(None)):
    heard = [report for robot in survey.frontends for report in driven(robot, boxes)[1][scans]]
    for report in sorted(heard, key=lambda report: report.time):
        survey.feed(report)
    survey.finish()
    return survey


def frames(survey):
    return len({agent.status().frame for agent in survey.team.agents.values()})


def error(survey, robots, boxes):
    ours, true = [], []
    for robot in robots:
        path = survey.team.agents[robot].trajectory()
        scans = np.round((path.stamps / 1e9 - 1) * QUICK.rate).astype(int)
        ours += list(path.poses[:, :3, 3])
        true += [driven(robot, boxes)[0][k].matrix()[:3, 3] for k in scans]
    return np.sqrt(squares_after_fit(np.array(ours), np.array(true)).mean())


def wrongly_merged(boxes):
    """Each robot has seen only its own half, so nothing tells the two from one."""
    survey = play(Survey([0, 1], [0, 1], Settings()), boxes, slice(55))
    assert frames(survey) == 1 and error(survey, [0, 1], boxes) > 3
    return survey


def test_a_merge_is_taken_back_once_another_hypothesis_fits_as_well():
    survey = play(wrongly_merged(0), 0, slice(55, None))
    assert frames(survey) == 2
    assert any("0 and 1 are apart" in n and "more than one way" in n for n in survey.notes)
    assert max(error(survey, [robot], 0) for robot in (0, 1)) < 0.04
    assert not (resolve.graph_of(survey.team).factors.kind == Kind.CLOSURE).any()


def test_a_few_boxes_tell_the_true_hypothesis_from_its_twin():
    survey = play(Survey([0, 1], [0, 1], Settings()), 3)
    assert frames(survey) == 1 and error(survey, [0, 1], 3) < 0.04
    assert not any("apart" in note for note in survey.notes)


def test_a_third_robot_in_one_half_joins_nobody():
    assert frames(play(Survey([0, 1, 2], [0, 1, 2], Settings()), 0)) == 3


@pytest.mark.parametrize("restarted", [0, 1])
def test_closures_from_before_a_restart_are_taken_back_too(tmp_path, restarted):
    survey, told = wrongly_merged(0), []
    store = StateStore(tmp_path, restarted)
    store.flush(survey.team.agents[restarted])
    store.close()
    agent = survey.team.agents[restarted] = Robot(restarted, epoch=5)
    store = StateStore(tmp_path, restarted)
    assert store.restore(agent)
    store.close()
    survey.frontends[restarted] = LaserFrontend(agent, on_factors=told.append)
    survey.finish()
    assert frames(survey) == 1 and not told
    for report in driven(1 - restarted, 0)[1][55:]:  # the other drives on, into its half
        survey.feed(report)
    survey.finish()
    assert frames(survey) == 2
    assert told and (told[-1].kind == WITHDRAWAL).all()


def test_a_rival_that_only_the_teammate_has_matched_undoes_a_merge_too(monkeypatch):
    def partners(shortlist, entry):
        """Robot 0 takes the pairs of their own halves, and robot 1 all that come later."""
        entries = shortlist._atlas.entries[: len(shortlist)]
        rows = [e.row for e in entries if e.name.robot != entry.name.robot]
        late = np.array([max(entries[row].number, entry.number) >= halves for row in rows], bool)
        return np.array(rows, int)[late == bool(shortlist._robot.robot)]

    monkeypatch.setattr(Shortlist, "partners", partners)
    halves = np.inf
    survey = wrongly_merged(0)
    halves = len(survey.frontends[0].atlas.entries) / 2
    assert frames(play(survey, 0, slice(55, None))) == 2
