"""What is warned of is in report.json too."""

import numpy as np
from cli.commands import cord, solve
from formats.samples import CSV, step
from frontends import missions as m

from cord_ros.formats.graphs.read import read_graph


def warned(capsys):
    lines = capsys.readouterr().err.splitlines()
    return [line.removeprefix("warning: ") for line in lines if line.startswith("warning: ")]


def test_a_bag_s_faults_are_counted_once(tmp_path, capsys):
    rows = [("/odom", i, m.odometry(0, i)) for i in range(6)]
    rows[2][2].pose.pose.position.x = rows[3][2].pose.pose.position.y = np.nan
    report, _ = solve(tmp_path / "out", m.record(tmp_path / "bag", rows))
    assert report["faults"] == {"odometry invalid": 2}
    assert report["warnings"] == warned(capsys) and len(report["warnings"]) == 1


def test_a_file_s_faults_and_mostly_rejected_closures(tmp_path, capsys):
    edges = [f"EDGE_SE2 {k} {k + 1} 1 0 0" for k in range(12)]
    edges += ["EDGE_SE2 0 5 -5 0 0", "EDGE_SE2 6 12 -6 0 0", "FIX 0", step(3, 3)]
    (tmp_path / "graph.g2o").write_text("\n".join(edges))
    report, _ = solve(tmp_path / "out", tmp_path / "graph.g2o")
    assert report["faults"] == {"record not used": 1, "self-loop": 1}
    assert report["warnings"] == warned(capsys)
    assert report["warnings"][-1].startswith("2 of 2 closures are rejected")


def test_position_priors_in_a_file_place_the_map(tmp_path):
    lines = [
        step(k, k + 1, 2.0) + f"EDGE_PRIOR_SE2_XY {k} 100 {50 + 2 * k} 4 0 4" for k in range(8)
    ]
    (tmp_path / "graph.g2o").write_text("\n".join(lines))
    _, graph = solve(tmp_path / "out", tmp_path / "graph.g2o")
    np.testing.assert_allclose(graph.guess[-1, :3, 3], [100, 66, 0], atol=1e-3)


def test_small_ids_change_nothing_else(tmp_path):
    (source := tmp_path / "measurements.csv").write_text(CSV)
    (_, large), (_, small) = (
        solve(tmp_path / "a", source),
        solve(tmp_path / "b", source, "--small-ids"),
    )
    assert small.ids.tolist() == [0, 1, 2, 3]
    np.testing.assert_array_equal(small.guess, large.guess)
    assert (tmp_path / "a/robot1.tum").read_text() == (tmp_path / "b/robot1.tum").read_text()
    assert cord("convert", source, "--small-ids", "--out", tmp_path / "c.g2o") == 0
    assert read_graph(tmp_path / "c.g2o").ids.tolist() == [0, 1, 2, 3]
