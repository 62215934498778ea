"""Robots with the laser front-end, over a link."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from laser.scenes import QUICK, ROUND, reports, rooms, tour

from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.kinds import Kind
from cord_ros.formats.results.timeline import squares_after_fit
from cord_ros.formats.stored.checkpoint import StateStore
from cord_ros.formats.stored.saved_map import read_saved_map
from cord_ros.laser.closing.merges import Merges
from cord_ros.laser.closing.shortlist import Shortlist
from cord_ros.laser.frontend import LaserFrontend
from cord_ros.laser.mapping import codec
from cord_ros.laser.matching.pairs import match
from cord_ros.laser.matching.search import Shape
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.sim.survey import Survey

TOURS = {0: tour(ROUND), 1: tour(ROUND[2::-1] + ROUND[3:1:-1])}


@cache
def heard(robot):
    return reports(robot, rooms().walls, TOURS[robot])


def surveyed(survey, *drives):
    for report in sorted((r for drive in drives for r in drive), key=lambda r: r.time):
        survey.feed(report)
    survey.finish()
    return survey


def error(agents):
    ours, true = [], []
    for agent in agents:
        path = agent.trajectory()
        scans = np.round((path.stamps / 1e9 - 1) * QUICK.rate).astype(int)
        ours += list(path.poses[:, :3, 3])
        true += [TOURS[agent.robot][k].matrix()[:3, 3] for k in scans]
    return np.sqrt(squares_after_fit(np.array(ours), np.array(true)).mean())


def authors(frontend):
    return {name.robot for name in frontend.atlas.poses()}


def test_robots_that_never_meet_share_a_map_through_a_third_within_the_byte_cap():
    cap, link = 3000, LinkProfile(delay=1, jitter=2, loss=0.2)
    survey = Survey([0, 1, 2], [0, 1], Settings(max_bytes_per_second=cap), link, pace=10)
    team = survey.team
    team.chances = np.array([[0, 0, 1], [0, 0, 1], [1, 1, 0]], float)
    surveyed(survey, heard(0), heard(1))
    assert error([team.agents[0], team.agents[1]]) < 0.04
    a, b = (survey.frontends[robot] for robot in (0, 1))
    assert a.atlas.poses().keys() == b.atlas.poses().keys() and authors(a) == {0, 1}
    assert team.agents[0].bytes_sent > sum(map(len, (s.data for s in own(team.agents[0]))))
    assert max(r.bytes_sent for r in team.agents.values()) <= cap * (team.ticks / 20 + 1)
    factors = team.agents[0].factors()
    pairs = np.sort([factors.src, factors.dst], axis=0).T[factors.kind == Kind.CLOSURE]
    assert len(np.unique(pairs, axis=0)) == len(pairs) > 3


def own(agent):
    return [item for item in agent.attachments()[0] if item.log[0] == agent.robot]


def test_a_restarted_robot_has_its_absent_teammate_s_submaps_and_drives_on(tmp_path):
    first = surveyed(Survey([0, 1], [0, 1], Settings()), heard(0)[:50], heard(1))
    store = StateStore(tmp_path, 0)
    store.flush(first.team.agents[0])
    store.close()
    survey, store = Survey([0], [], Settings()), StateStore(tmp_path, 0)
    agent = survey.team.agents[0] = Robot(0, epoch=5)
    assert store.restore(agent)
    store.close()
    survey.frontends[0] = frontend = LaserFrontend(agent)
    survey.finish()
    assert authors(frontend) == {0, 1}
    assert len(agent.factors()) == len(first.team.agents[0].factors())
    zero = np.linalg.inv(heard(0)[53].odometry[1])  # the wheels have restarted too
    surveyed(
        survey, [replace(r, odometry=(r.odometry[0], zero @ r.odometry[1])) for r in heard(0)[53:]]
    )
    assert len(agent.trajectory().indices) > 50 and error([agent]) < 0.05
    assert len(frontend.placed()) > len(first.frontends[0].placed())


def test_a_reset_takes_a_robot_s_submaps_from_its_teammates():
    survey = surveyed(Survey([0, 1], [0, 1], Settings()), heard(0)[:40], heard(1)[:40])
    assert {name.robot for name in survey.frontends[0].atlas.submaps} == {0, 1}
    survey.team.agents[1].reset()
    survey.frontends[1] = LaserFrontend(survey.team.agents[1])
    for _ in range(100):
        survey.tick()
    assert {name.robot for name in survey.frontends[0].atlas.submaps} == {0}


def test_one_match_alone_merges_no_maps():
    survey = surveyed(Survey([0, 1], [0, 1], Settings()), heard(0)[:15])
    (submap,) = survey.frontends[0].atlas.submaps.values()
    surveyed(survey, [replace(report, robot=1) for report in heard(0)[:15]])
    _, twin = survey.frontends[0].atlas.submaps.values()
    assert match(Shape(submap), Shape(twin)).sure
    assert authors(survey.frontends[0]) == {0}


def test_segments_are_joined_elsewhere_only_while_other_merges_are_decisive():
    survey = surveyed(Survey([0, 1, 2], [0, 1, 2], Settings()), *starts(3))
    atlas, agents = survey.frontends[0].atlas, survey.team.agents
    a, b, c = sorted(atlas.held)
    merges = [Merges(agents[robot], atlas) for robot in agents]

    def joined_after(teller, pair, decisive):
        merges[teller].tell(pair, decisive)
        for _ in range(40):  # without the front-ends, which have verdicts of their own
            survey.team.tick()
        for item in agents[0].attachments()[0]:
            merges[0].read(item.log[0], item.data)
        return merges[0].joined_elsewhere((a, b))

    assert not joined_after(0, (a, b), True)
    assert not joined_after(0, (a, c), True)
    assert joined_after(2, (c, b), True)
    assert not joined_after(2, (b, c), False)


def starts(robots):
    return ([replace(report, robot=robot) for report in heard(0)[:3]] for robot in range(robots))


def test_only_submaps_that_the_map_has_moved_are_listed_again():
    survey = surveyed(Survey([0], [0], Settings()), heard(0))
    agent, atlas = survey.team.agents[0], survey.frontends[0].atlas
    shortlist = Shortlist(agent, atlas)
    *listed, last = [shortlist.enter() for _ in atlas.entries]
    for entry in listed:
        shortlist.of(entry, 0)
    assert listed and shortlist.moved() == [last]


def test_a_robot_that_has_not_moved_has_a_map_and_a_transform():
    survey = Survey([0], [0], Settings())
    for report in reports(0, rooms().walls, TOURS[0][:1] * 3):
        survey.feed(report)
    assert len(survey.frontends[0].placed()) == 1
    assert survey.team.agents[0].correction() == pytest.approx(np.eye(4), abs=0.02)


def test_bad_scans_and_submaps_are_counted_and_change_nothing():
    upright = np.eye(4)[[0, 2, 1, 3]]
    spoilt = [
        {"ranges": np.zeros(0)},
        {"ranges": np.ones(10**6)},
        {"angle_increment": 0.0},
        {"angle_min": np.nan},
        {"range_max": np.nan},
        {"stamp": -5},
        {"mount": upright},
        {},  # a repeat
    ]
    drive = list(heard(0)[:30])
    drive[5] = replace(drive[5], laser=replace(drive[5].laser, ranges=np.full(240, np.nan)))
    bad = [replace(drive[9], odometry=None, laser=replace(drive[9].laser, **c)) for c in spoilt]
    survey = Survey([0], [0], Settings())
    agent = survey.team.agents[0]
    surveyed(survey, drive, bad)
    agent.attach(codec.TAG + bytes(5000))
    survey.finish()
    faults = agent.status().faults
    assert faults.pop("submap damaged") == 1
    assert sum(faults.values()) == len(spoilt) and all("scan" in rule for rule in faults)
    assert error([agent]) < 0.03


def test_a_robot_finds_itself_in_a_saved_map_of_format_1():
    """The sample is of robot 0's tour. Today's robot has that id too, and starts elsewhere."""
    prior = read_saved_map(str(Path(__file__).parents[1] / "formats/saved_map_v1"))
    today = [replace(report, robot=0) for report in heard(1)]
    survey = surveyed(Survey([0], [0], Settings(), prior=prior), today)
    agent = survey.team.agents[0]
    path, origin = agent.trajectory(), TOURS[0][0]
    scans = np.round((path.stamps / 1e9 - 1) * QUICK.rate).astype(int)
    true = np.array([origin.to(TOURS[1][k]).matrix() for k in scans])
    assert agent.status().frame_robot == -1 and np.abs(path.poses - true).max() < 0.1
    assert authors(survey.frontends[0]) == {0, 1024}
    saved = agent.overview.saved()
    assert saved.robots == [1024, 1025] and len(saved.attachments) > len(prior.attachments)
    assert np.abs(saved.poses_of(prior.keys) - prior.poses).max() < 0.01


def test_the_last_scans_stay_in_the_grid_from_the_moment_that_they_become_a_submap():
    robot = Robot(0)
    frontend = LaserFrontend(robot)
    for report in heard(0)[:30]:
        frontend.add_odometry(*report.odometry)
        frontend.add_scan(report.laser)
    ((draft, pose),) = frontend.placed()
    frontend.finish()
    ((sealed, same),) = frontend.placed()
    assert sealed.anchor == draft.anchor and same == pytest.approx(pose)
