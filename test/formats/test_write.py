from dataclasses import replace

import numpy as np
import pytest
from formats.samples import SQUARE, assert_same, read

from cord_ros.errors import CordError
from cord_ros.factors.problem import Problem
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.write import write_file, write_g2o, write_tum
from cord_ros.settings import Settings
from cord_ros.sim.scenarios import scenario


@pytest.fixture(params=["2d", "3d"])
def graph(request, tmp_path):
    if request.param == "2d":
        return read(tmp_path, SQUARE)
    graph = scenario("grid", robots=2, poses=8)
    root = np.random.default_rng(0).normal(size=(len(graph.factors), 6, 6))
    information = root @ root.transpose(0, 2, 1) + np.eye(6)
    return replace(graph, factors=replace(graph.factors, information=information))


@pytest.mark.parametrize("name", ["out.g2o", "out.g2o.gz"])
def test_g2o_reads_back(graph, tmp_path, name):
    write_g2o(tmp_path / name, graph, graph.guess, Settings())
    again = read_graph(tmp_path / name)
    assert_same(again, graph)
    np.testing.assert_array_equal(again.ids, graph.ids)
    np.testing.assert_allclose(again.guess, graph.guess, atol=1e-12)


def test_gtsam_loads_our_g2o_and_finds_our_cost(graph, tmp_path):
    gtsam = pytest.importorskip("gtsam")
    path = tmp_path / "out.g2o"
    write_g2o(path, graph, graph.guess, Settings())
    factors, values = gtsam.readG2o(str(path), "SE3" in path.read_text())
    assert sorted(values.keys()) == graph.ids.tolist()
    ours = Problem.of(graph, "geodesic").value(graph.guess)
    assert factors.error(values) == pytest.approx(ours, rel=1e-2)  # its 2D chart is not the log


def test_evo_loads_our_tum(graph, tmp_path):
    evo = pytest.importorskip("evo.tools.file_interface")
    stamps = 1_700_000_000_000_000_001 + 10**8 * np.arange(len(graph.keys))
    write_tum(tmp_path / "out.tum", stamps, graph.guess)
    trajectory = evo.read_tum_trajectory_file(tmp_path / "out.tum")
    assert trajectory.check()[0]
    np.testing.assert_allclose(trajectory.poses_se3, graph.guess, atol=1e-12)
    assert (tmp_path / "out.tum").read_text().startswith("1700000000.000000001 ")


def test_a_failed_write_names_the_file_and_leaves_no_draft(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(CordError, match=r"cannot write .*taken"):
        write_file(tmp_path / "taken", "text")
    assert [path.name for path in tmp_path.iterdir()] == ["taken"]
