import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cli.commands import cord, solve
from formats.samples import SQUARE, step

from cord_ros.factors.problem import Problem
from cord_ros.geometry import se3

SMALL = ("grid", "--robots", 2, "--poses", 27)


@pytest.fixture
def square(tmp_path):
    (tmp_path / "square.g2o").write_text(SQUARE)
    return tmp_path / "square.g2o"


def trace(out):
    return np.genfromtxt(out / "trace.csv", delimiter=",", names=True)


def test_a_scenario_grows_improves_and_gets_a_picture(tmp_path, capsys):
    report, graph = solve(tmp_path, *SMALL, "--delay", "1:2", "--loss", 0.1)
    files = {"result.g2o", "robot0.tum", "robot1.tum", "report.json", "trace.csv", "map.png"}
    files |= {"closures.csv", "covariances.csv", "map.cord"}
    assert {path.name for path in tmp_path.iterdir()} == files
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    assert report["converged"] and report["bytes_sent"] > 0
    assert report["error_after"] < report["error_before"]
    assert "error against ground truth" in capsys.readouterr().out
    rows = trace(tmp_path)
    assert rows["tick"].tolist() == list(range(report["ticks"] + 1))
    assert rows["cost"][0] == 0 and rows["cost"][-1] == pytest.approx(report["cost"])
    np.testing.assert_allclose(rows["total"], rows["kinetic"] + rows["potential"], rtol=1e-9)
    np.testing.assert_allclose(np.loadtxt(tmp_path / "robot1.tum")[:, 1:4], graph.guess[27:, :3, 3])


def test_a_seed_fixes_the_run(tmp_path):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        solve(tmp_path / name, *SMALL, "--loss", 0.3, "--ticks", 20, "--seed", seed)
    a, b, c = ((tmp_path / name / "result.g2o").read_text() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize("start", ["local", "chordal", "file"])
def test_every_start_reaches_the_optimum(tmp_path, square, start):
    alone, _ = solve(tmp_path / "alone", square)
    report, graph = solve(tmp_path / "out", square, "--robots", 2, "--start", start)
    assert report["converged"]
    assert report["cost"] == pytest.approx(alone["cost"], rel=1e-2)
    assert report["cost"] == pytest.approx(Problem.of(graph, "geodesic").value(graph.guess))
    assert (tmp_path / "out/result.g2o").read_text().startswith("VERTEX_SE2 0 ")


def test_the_tick_limit_still_writes_every_pose(tmp_path, capsys):
    report, graph = solve(tmp_path, *SMALL, "--ticks", 6)
    assert (report["ticks"], report["converged"], len(graph.guess)) == (6, False, 54)
    errors = capsys.readouterr().err
    assert "warning: the run reached its limit" in errors and "no estimate" not in errors


def test_without_quiet_all_ticks_run(tmp_path, square):
    assert (
        solve(tmp_path, square, "--robots", 2, "--quiet", "off", "--ticks", 150)[0]["ticks"] == 150
    )


def test_the_paper_preset_pairwise_lowers_the_cost(tmp_path):
    flags = ("--preset", "paper", "--mass", 1, "--step", 0.2, "--prediction", "off", "--pairwise")
    report, _ = solve(tmp_path, *SMALL, *flags, "--start", "chordal", "--ticks", 30)
    assert report["settings"]["step"] == 0.2 and report["settings"]["prediction"] is False
    assert report["cost"] < trace(tmp_path)["cost"][0]


def test_a_false_closure_is_listed_as_the_input_has_it(tmp_path):
    pairs = [(i, i + gap) for gap in (1, 2, 3) for i in range(100, 120 - gap)]
    lines = [f"EDGE_SE2 {a} {b} {b - a} 0 0\n" for a, b in pairs] + ["EDGE_SE2 117 102 3 9 2\n"]
    (tmp_path / "line.g2o").write_text("".join(lines))
    report, graph = solve(tmp_path / "out", tmp_path / "line.g2o", "--robots", 2)
    assert report["rejected"] == [[117, 102]]
    assert report["cost"] < 1e-2 and len(graph.factors) == len(lines)


@pytest.mark.parametrize("robots", [1, 2, 6])
def test_disconnected_parts_are_solved_and_reported(tmp_path, capsys, robots):
    (tmp_path / "in.g2o").write_text(
        step(0, 1) + step(1, 2) + step(7, 8, 2.0) + "VERTEX_SE2 9 0 0 0"
    )
    report, graph = solve(tmp_path / "out", tmp_path / "in.g2o", "--robots", robots)
    assert report["converged"] and report["cost"] < 1e-6
    assert [(part["first_id"], part["poses"]) for part in report["parts"]] == [
        (0, 3),
        (7, 2),
        (9, 1),
    ]
    assert graph.ids.tolist() == [0, 1, 2, 7, 8, 9]
    assert "3 disconnected parts" in capsys.readouterr().err


def test_a_known_start_sets_the_frame(tmp_path, square):
    _, graph = solve(tmp_path / "out", square, "--robots", 2, "--start-pose", "1=50,-20,1")
    np.testing.assert_allclose(graph.guess[2], se3.from_xy_yaw(np.array([50, -20, 1.0])), atol=0.02)


def test_flags_override_files(tmp_path, square, capsys):
    config = tmp_path / "team.yaml"
    config.write_text("/**:\n  ros__parameters: {metric: chordal, rate: 1e1, robust: no, oops: 1}")
    report, _ = solve(
        tmp_path / "out", square, "--config", config, "--robust", "on", "--link", "good"
    )
    assert [report["settings"][name] for name in ("metric", "rate", "robust")] == [
        "chordal",
        10,
        True,
    ]
    assert "not used here: oops" in capsys.readouterr().err


def test_an_earlier_run_leaves_nothing_stale_and_input_is_never_overwritten(tmp_path, square):
    solve(tmp_path, square, "--robots", 3)
    solve(tmp_path, square, "--robots", 2)
    assert not (tmp_path / "robot2.tum").exists() and square.exists()
    assert cord("solve", tmp_path / "result.g2o", "--out", tmp_path) == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["nowhere.g2o"], "nowhere.g2o: no such file, folder or scenario"),
        (["grid", "--loss", "2"], "loss must be from 0 to 1"),
        (["grid", "--delay", "5:1"], "delay must be D or LO:HI"),
        (["grid", "--datum", "-95,0,0"], "datum must be latitude,longitude,altitude"),
        (["grid", "--mass", "2"], "--mass needs --preset paper"),
        (["grid", "--start-pose", "9=0,0,0"], "--start-pose takes ROBOT=POSE"),
        (["grid", "--config", "nowhere.yaml"], "cannot read nowhere.yaml"),
    ],
)
def test_bad_input_is_one_message(tmp_path, capsys, words, cause):
    assert cord("solve", *words, "--out", tmp_path / "out") == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and not (tmp_path / "out").exists()


def test_a_bag_converted_into_a_folder_does_not_replace_its_graphs(tmp_path, square, capsys):
    assert cord("convert", square, "--robots", 2, "--out", tmp_path / "bag") == 0
    assert solve(tmp_path / "out", tmp_path, "--ticks", 1)[0]["robots"] == [0]
    assert "its bags are left out" in capsys.readouterr().err


def test_the_public_broken_file_is_named(tmp_path, capsys, data):
    assert cord("solve", data("per-robot/broken-line"), "--out", tmp_path) == 1
    assert "1.g2o, line 16" in capsys.readouterr().err


def test_a_public_folder_needs_no_flags(tmp_path, data):
    report, _ = solve(tmp_path, data("per-robot/blocks-9"), "--ticks", 20)
    assert (len(report["robots"]), report["poses"], report["factors"]) == (9, 72, 156)


def test_without_matplotlib_only_the_picture_is_missing(tmp_path, square, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    solve(tmp_path / "out", square)
    assert "pip install matplotlib" in capsys.readouterr().err
    assert not (tmp_path / "out/map.png").exists()


@pytest.fixture
def page(tmp_path):
    hostile = tmp_path / "<img src=x onerror=alert(1)>$^{.g2o"
    hostile.write_text(SQUARE)
    solve(tmp_path, hostile, "--robots", 2, "--html")
    return tmp_path / "map.html"


def test_page_and_picture_keep_a_name_as_text(page):
    text = page.read_text()
    assert "<h1>&lt;img src=x" in text and "<img src=x" not in text
    assert not re.search(r"<script[^>]* src=", text)


def test_a_browser_draws_the_page(page, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("neither chromium nor google-chrome is on the PATH")
    flags = ["--headless", "--disable-background-networking", "--disable-component-update"]
    flags += ["--disable-sync", "--no-first-run", "--enable-unsafe-swiftshader"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (os.geteuid() == 0)
    command = [browser, *flags, "--dump-dom", page.as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    legend = re.findall(r'class="legendtext"[^>]*data-unformatted="([^"]*)"', shown)
    assert legend == ["kept closures (1)", "robot 0", "robot 1", "95% ellipses"]
    assert 'class="js-line"' in shown  # the convergence curve


def test_a_result_with_a_rival_says_so_and_has_covariances_to_match(tmp_path, capsys):
    def edge(a, b, x, y):
        return f"EDGE_SE2 {a} {b} {x} {y} 0 400 0 0 400 0 10000\n"

    first, second = (ord(letter) << 56 for letter in "ab")
    steps = [edge(robot + k, robot + k + 1, 1, 0) for robot in (first, second) for k in range(99)]
    pairs = [(0, 0), (10, 10), (20, 20), (60, 30), (70, 40), (80, 50)]
    (tmp_path / "two.g2o").write_text(
        "".join(steps + [edge(first + a, second + b, 0, 2) for a, b in pairs])
    )
    solve(tmp_path / "out", tmp_path / "two.g2o")
    assert "another map, up to 30 m from this one, is about as likely" in capsys.readouterr().err
    table = np.genfromtxt(tmp_path / "out/covariances.csv", delimiter=",", names=True)
    assert table["x_x"][table["robot"] == 1].min() >= 15**2
