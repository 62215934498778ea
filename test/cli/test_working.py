"""Covariances, corrections and a prior map, through `cord solve`."""

import csv

import numpy as np
import pytest
from cli.commands import cord, solve

from cord_ros.factors.keys import make_keys
from cord_ros.formats.graphs.symbols import symbols_of
from cord_ros.formats.stored.saved_map import read_saved_map

NOISE = "100 0 0 100 0 10000"


def edge(a, b, x, y=0):
    src, dst = symbols_of(make_keys(*zip(a, b))).tolist()
    return f"EDGE_SE2 {src} {dst} {x} {y} 0 {NOISE}\n"


def graph(folder, *closures):
    """Two robots that each drive 9 m along x."""
    steps = [edge((r, k), (r, k + 1), 1) for r in (0, 1) for k in range(9)]
    folder.mkdir(exist_ok=True)
    (folder / "in.g2o").write_text("".join([*steps, *closures]))
    return folder / "in.g2o"


def rows(path):
    with open(path) as file:
        return list(csv.DictReader(file))


def abreast(a, b, y):
    return [edge((a, k), (b, k), 0, y) for k in (0, 1, 2)]


def test_each_pose_has_its_covariance(tmp_path):
    solve(tmp_path / "out", graph(tmp_path, edge((0, 9), (1, 0), 1)))
    table = rows(tmp_path / "out/covariances.csv")
    assert [(row["robot"], row["index"]) for row in table[9:11]] == [("0", "9"), ("1", "0")]
    for name, step in (("x_x", 0.01), ("rz_rz", 1e-4)):
        variances = [float(row[name]) for row in table]
        np.testing.assert_allclose(variances, step * np.arange(20), rtol=1e-5)


def test_the_list_of_closures_comes_back_as_corrections(tmp_path, capsys):
    source, out = graph(tmp_path, *abreast(0, 1, 2), edge((1, 9), (0, 9), 5, -2)), tmp_path / "out"
    solve(out, source, "--html")
    *true, false = rows(out / "closures.csv")
    assert [row["fate"] for row in true] == ["kept"] * 3
    assert (false["name"], false["fate"], false["position_error"]) == ("r0.9-r1.9", "rejected", "5")
    assert "r0.9-r1.9: 5.00 m off" in (out / "map.html").read_text()

    table = (out / "closures.csv").read_text().replace(",,kept", ",reject,kept")
    (out / "closures.csv").write_text(table.replace(",,rejected", ",trust,rejected"))
    for robust in ("on", "off"):
        report, result = solve(
            out, source, "--corrections", out / "closures.csv", "--robust", robust
        )
        np.testing.assert_allclose(result.guess[10, :2, 3], [-5, 2], atol=1e-4)
        verdicts = [(row["correction"], row["fate"]) for row in rows(out / "closures.csv")]
        assert verdicts == [("reject", "rejected")] * 3 + [("trust", "kept")]
        assert len(report["rejected"]) == 3


def test_closures_that_contradict_each_other_join_nothing(tmp_path):
    source = graph(tmp_path, edge((0, 1), (1, 1), 0, 2), edge((0, 8), (1, 8), 0, -30))
    report, _ = solve(tmp_path / "out", source)
    assert [part["robots"] for part in report["parts"]] == [[0], [1]]
    assert read_saved_map(str(tmp_path / "out")).robots == [1024]


def test_one_day_after_another_extends_a_map_that_stays_put(tmp_path):
    solve(tmp_path / "0", graph(tmp_path, *abreast(0, 1, 2)), "--start-pose", "0=100,50,0")
    first, kept = read_saved_map(str(tmp_path / "0")), (tmp_path / "0/map.cord").read_bytes()
    for day, earlier in ((1, 1025), (2, 1027)):
        source = graph(tmp_path, *abreast(earlier, 0, 2), *abreast(0, 1, 2))
        report, _ = solve(tmp_path / str(day), source, "--prior-map", tmp_path / str(day - 1))
        assert (report["robots"], len(report["parts"]), report["warnings"]) == ([0, 1], 1, [])
        start = np.loadtxt(tmp_path / f"{day}/robot1.tum")[0, 1:3]
        np.testing.assert_allclose(start, [100, 52 + 4 * day], atol=1e-4)
    last = read_saved_map(str(tmp_path / "2"))
    assert last.robots == list(range(1024, 1030)) and (tmp_path / "0/map.cord").read_bytes() == kept
    np.testing.assert_allclose(last.poses[:20], first.poses, atol=1e-12)


@pytest.mark.parametrize(
    ("earlier", "flags", "cause"),
    [
        (1024, ("--out", "new"), "names pose 0 of robot 1024, of a saved map: give that as"),
        (1030, ("--out", "new", "--prior-map", "old"), "robot 1030, which the prior map lacks"),
        (1024, ("--out", "old", "--prior-map", "old"), "would overwrite the prior map"),
        (1024, ("--out", "new", "--prior-map", "in.g2o"), "in.g2o is not a saved map"),
        (1024, ("--out", "new", "--prior-map", "old", "--start", "chordal"), "needs --start local"),
    ],
)
def test_a_prior_map_that_cannot_serve_is_refused(
    tmp_path, monkeypatch, capsys, earlier, flags, cause
):
    monkeypatch.chdir(tmp_path)
    solve(tmp_path / "old", graph(tmp_path, *abreast(0, 1, 2)))
    assert cord("solve", graph(tmp_path, *abreast(earlier, 0, 2)), *flags) == 1
    assert cause in capsys.readouterr().err


def test_closures_join_the_lesser_part_of_a_robot_with_a_gap(tmp_path):
    later = [edge((0, k), (0, k + 1), 1) for k in range(20, 23)]
    source = graph(tmp_path, *later, *(edge((0, 20 + k), (1, k), 0, 2) for k in range(3)))
    report, _ = solve(tmp_path / "out", source)
    assert [part["poses"] for part in report["parts"]] == [14, 10]
    assert {row["fate"] for row in rows(tmp_path / "out/closures.csv")} == {"kept"}
