"""JRL missions and the range-limited radio, through `cord solve` and `cord convert`."""

import numpy as np
import pytest
from cli.commands import cord, solve
from formats.jrl_samples import parting, written
from formats.samples import SQUARE

from cord_ros.formats.bags.recording import Recording
from cord_ros.formats.graphs.jrl import read_jrl
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.timeline import Timeline
from cord_ros.frontends.settings import FrontendSettings


def test_robots_out_of_range_share_nothing_until_they_meet_and_get_a_picture(tmp_path, capsys):
    mission = parting()
    for value in mission["groundtruth"]["b"]:
        value["translation"][1] += 80  # too far for Wi-Fi, and at first not for the other radio
    path = written(tmp_path, mission)
    wifi, _ = solve(tmp_path / "wifi", path, "--radio", "wifi", "--html")
    assert wifi["contacts"] == [] and {frames for *_, frames in wifi["error_over_time"]} == {2}
    assert wifi["converged"] and wifi["error_during"] < 0.02 and wifi["error_after"] > 30
    assert " m during, " in capsys.readouterr().out
    assert "in contact" in (tmp_path / "wifi/map.html").read_text()
    assert (tmp_path / "wifi/map.png").read_bytes().startswith(b"\x89PNG")

    far, _ = solve(tmp_path / "far", path, "--radio", "proradio")
    ((first, second, start, end),) = far["contacts"]
    assert (first, second, start) == (0, 1, 0) and 3 < end < 3.6
    assert far["error_over_time"][-1][2] == 1


def test_only_a_given_tick_limit_shortens_a_mission(tmp_path):
    path = written(tmp_path, parting(seconds=30))
    report, _ = solve(tmp_path / "out", path)
    assert report["converged"] and report["error_over_time"][-1][0] == 180
    assert "contacts" not in report
    assert report["error_after"] < report["error_before"]
    assert len((tmp_path / "out/trace.csv").read_text().splitlines()) < 600
    report, _ = solve(tmp_path / "out", path, "--ticks", 40)
    assert report["ticks"] <= 40 and report["poses"] == 14


@pytest.mark.parametrize(("flags", "x"), [((), 0), (("--priors", "on"), 10)])
def test_the_true_start_reaches_the_robots_only_with_priors(tmp_path, flags, x):
    _, graph = solve(tmp_path / "out", written(tmp_path, parting(seconds=0.1)), *flags)
    assert graph.guess[0, 0, 3] == pytest.approx(x, abs=0.1)


def test_a_truth_of_some_positions_is_enough(tmp_path, capsys):
    mission = parting(seconds=0.1)
    for values in mission["groundtruth"].values():
        del values[0]
        for value in values:
            value["type"] = "Point3"
    report, _ = solve(tmp_path / "out", written(tmp_path, mission), "--radio", "wifi")
    assert report["error_after"] < report["error_before"] < 0.02
    assert "2 poses of robots [0, 1] have no ground truth" in capsys.readouterr().err


def test_a_scenario_takes_a_second_a_pose_on_a_radio(tmp_path):
    report, _ = solve(tmp_path, "grid", "--robots", 2, "--poses", 12, "--radio", "wifi")
    assert report["converged"] and report["contacts"] == [[0, 1, 0, 11]]


def test_a_mission_converts_with_its_times(tmp_path):
    path = written(tmp_path, parting(seconds=30))
    assert cord("convert", path, "--out", tmp_path / "m.g2o") == 0
    assert len(read_graph(tmp_path / "m.g2o").factors) == 18
    assert cord("convert", path, "--out", tmp_path / "bag") == 0
    entries = list(Recording([tmp_path / "bag"], FrontendSettings()).entries())
    assert {(e.robot, len(e.factors)) for e in entries} == {(0, 1), (1, 2)}
    assert entries[-1].time - entries[0].time == pytest.approx(150)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--radio", "wifi"], "--radio needs true poses, and square.g2o has none"),
        (["--radio", "wifi", "--start", "chordal"], "--radio needs --start local"),
        (["--priors", "on"], "--priors is only for a JRL mission"),
    ],
)
def test_a_flag_that_does_not_fit_the_input_is_refused(tmp_path, capsys, flags, cause):
    (tmp_path / "square.g2o").write_text(SQUARE)
    assert cord("solve", tmp_path / "square.g2o", *flags, "--out", tmp_path / "out") == 1
    assert cause in capsys.readouterr().err


def test_robots_that_share_a_frame_are_fitted_together(tmp_path):
    graph = read_jrl(written(tmp_path, parting(1))).graph
    graph.truth[:, :3, 3] = [[0, 0, 0], [1, 0, 0], [0, 2, 0], [1, 2, 0]]
    poses = graph.truth.copy()
    poses[2:, 1, 3] += 6
    timeline = Timeline(graph, 10.0)
    timeline.look(5, poses, {0: 7, 1: 8})
    timeline.look(10, poses, {0: 7, 1: 7})
    np.testing.assert_allclose(timeline.looks, [(5, 0, 2), (10, 3, 1)], atol=1e-9)
    assert timeline.errors["error_during"] == pytest.approx(1.5)
