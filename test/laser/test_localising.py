"""A robot in yesterday's map, which is the stored sample of one tour of four rooms."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from cli.commands import solve
from laser.scenes import QUICK, ROUND, reports, rooms, tour

from cord_ros.errors import CordError
from cord_ros.formats.stored.saved_map import read_saved_map
from cord_ros.laser.mapping.grid import FREE, draw
from cord_ros.laser.options import LaserOptions
from cord_ros.laser.plane import Pose
from cord_ros.settings import Settings
from cord_ros.sim.lidar import box, route
from cord_ros.sim.survey import Survey, spliced
from cord_ros.support.work import finish

PRIOR = read_saved_map(str(Path(__file__).parents[1] / "formats/saved_map_v1"))
ORIGIN = tour(ROUND)[0]
BACK = tour(ROUND[2::-1] + ROUND[3:1:-1])
ROUGH = Pose(0.6 - 0.7j, 0.33)
ONLY = LaserOptions(localise_only=True)


@cache
def heard():
    return reports(0, rooms().walls, BACK, seed=1)


def fed(survey, drive):
    for report in drive:
        survey.feed(report)
    return survey.frontends[0]


def off(frontend, scan):
    return abs(frontend.place().at - ORIGIN.to(BACK[scan]).at)


def test_a_click_places_the_robot_at_once_and_the_next_scans_correct_it():
    survey, standing = Survey([0], [0], Settings(), prior=PRIOR), [BACK[0]] * 12
    drive = reports(0, rooms().walls, standing)
    frontend = fed(survey, drive[:3])
    assert "does not know where it is" in frontend.warnings[0] and frontend.present() is None
    grid = finish(draw(frontend.placed()))
    centres = ORIGIN.inverse().apply(np.array(list(rooms().centres.values())))
    assert (grid.cells[grid.indices(centres)] == FREE).all()  # there is a map to click on

    frontend.add_hint(click := ORIGIN.to(BACK[0]).then(ROUGH))
    assert abs(frontend.place().at - click.at) < 0.01
    fed(survey, drive[3:])
    assert off(frontend, 0) < 0.05 and not frontend.warnings
    survey.finish()
    agent = survey.team.agents[0]
    assert agent.status().frame_robot == -1
    assert abs(Pose.of(agent.trajectory().poses[-1]).at - ORIGIN.to(BACK[0]).at) < 0.05


@pytest.mark.parametrize("error", [ROUGH, Pose(-4 + 3j, 2.0)])
def test_a_start_pose_is_a_hint_and_may_even_be_wrong(error):
    survey = Survey([0], [0], Settings(), prior=PRIOR, starts={0: ORIGIN.to(BACK[0]).then(error)})
    fed(survey, heard()[:60])
    survey.finish()
    agent = survey.team.agents[0]
    assert abs(Pose.of(agent.trajectory().poses[0]).at - ORIGIN.to(BACK[0]).at) < 0.1
    assert agent.status().kept and not agent.status().rejected


@pytest.mark.parametrize("start", [None, Pose(100 + 50j, 1.0)])
def test_off_the_map_a_robot_goes_by_its_start_pose_or_keeps_a_frame_of_its_own(start):
    survey = Survey([0], [0], Settings(), prior=PRIOR, starts={0: start} if start else {})
    fed(survey, reports(0, box(-3 - 2j, 12 + 2j), route([0j, 9], QUICK)))
    survey.finish()
    agent = survey.team.agents[0]
    assert agent.status().frame_robot == (-1 if start else 0) and not agent.status().kept
    assert agent.trajectory().poses[0] == pytest.approx((start or Pose()).matrix(), abs=0.02)


def test_a_carried_robot_finds_itself_in_its_own_map_and_draws_no_false_wall():
    survey = Survey([0], [0], Settings())
    frontend = fed(survey, spliced(heard()[:100], heard()[10:70]))
    assert abs(frontend.place().at - BACK[0].to(BACK[69]).at) < 0.1
    survey.finish()
    x, y, _ = finish(draw(frontend.placed())).walls().T
    start, end = rooms().walls.T
    walls = (start + np.linspace(0, 1, 200)[:, None] * (end - start)).ravel()
    assert np.quantile([abs(walls - BACK[0].apply(at)).min() for at in x + 1j * y], 0.98) < 0.15


def test_a_robot_that_only_localises_finds_itself_twice_and_keeps_nothing():
    survey = Survey([0], [0], Settings(), prior=PRIOR, options=ONLY)
    drive, agent = spliced(heard()[:60], heard()[5:75]), survey.team.agents[0]
    survey.tick()
    before = agent.store_digest
    frontend = fed(survey, drive[:60])
    assert off(frontend, 59) < 0.1
    fed(survey, drive[60:])
    assert off(frontend, 74) < 0.1
    assert np.sqrt(frontend.present().covariance[0, 0]) < 0.1
    assert agent.store_digest == before and agent.correction() is None
    assert len(frontend.placed()) == len(PRIOR.attachments)


def test_localising_needs_a_map_with_submaps():
    with pytest.raises(CordError, match="made by the laser front-end"):
        Survey([0], [0], Settings(), prior=replace(PRIOR, attachments=[]), options=ONLY)


@pytest.mark.parametrize("options", [LaserOptions(), ONLY])
def test_a_covered_scanner_leaves_the_robot_at_its_click(options):
    survey = Survey([0], [0], Settings(), prior=PRIOR, options=options, starts={0: ROUGH})
    blind = [replace(r, laser=replace(r.laser, ranges=np.zeros(240))) for r in heard()[:12]]
    frontend = fed(survey, blind)
    survey.finish()
    assert abs(frontend.place().at - ROUGH.then(BACK[0].to(BACK[11])).at) < 0.3


def test_cord_solve_corrects_a_start_pose_and_can_localise_only(tmp_path):
    words = "building", "--robots", "1", "--poses", "60"
    solve(old := tmp_path / "old", *words)
    rough = "--prior-map", str(old), "--start-pose", "0=0.6,-0.6,0.3"
    for name, flags in (("mapping", []), ("only", ["--localise-only", "on"])):
        solve(tmp_path / name, *words, *rough, *flags)
        first, again = (np.loadtxt(f / "scans_robot0.tum") for f in (old, tmp_path / name))
        np.testing.assert_allclose(again[:, :3], first[:, :3], atol=0.05)
    assert (
        read_saved_map(str(tmp_path / "only")).attachments == read_saved_map(str(old)).attachments
    )


def test_without_a_map_the_last_click_before_driving_sets_the_frame():
    survey, drive = Survey([0], [0], Settings(), pace=10), reports(0, rooms().walls, [BACK[0]] * 15)
    frontend = fed(survey, drive[:3])
    for click, scans in ((Pose(5 + 5j, 1.0), drive[3:9]), (Pose(-2 + 0j), drive[9:])):
        frontend.add_hint(click)
        assert not click.to(fed(survey, scans).place()).exceeds((0.02, 0.01))
    assert not survey.team.agents[0].status().faults
