"""`cord verify`, from files to its verdict."""

import json

import numpy as np
import pytest
from small_graphs import along_x, graph_of, tangle, twisted_ring

from cord_ros.cli.main import main
from cord_ros.cli.verify import NOT_CERTIFIED
from cord_ros.factors.problem import Problem
from cord_ros.formats.results.write import write_g2o
from cord_ros.settings import Settings
from cord_ros.sim.scenarios import scenario, with_false_closures
from cord_ros.solver.initialise import chordal_start
from cord_ros.solver.reference import optimise

TRIANGLE = graph_of([0, 1, 0], [1, 2, 2], along_x(1.0, 1.0, 2.3))
BEST = along_x(0, 1.1, 2.2)


@pytest.fixture
def verify(tmp_path, capsys):
    """Writes a graph and a run's folder, and gives the exit status and all that is printed."""

    def run(graph, poses, *flags, report=None, result="out", solved=None):
        write_g2o(tmp_path / "graph.g2o", graph, along_x(*graph.keys), Settings())
        write_g2o(tmp_path / "out" / "result.g2o", solved or graph, poses, Settings())
        if report is not None:
            text = report if isinstance(report, str) else json.dumps(report)
            (tmp_path / "out" / "report.json").write_text(text)
        status = main(["verify", str(tmp_path / "graph.g2o"), str(tmp_path / result), *flags])
        return status, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize("result", ["out", "out/result.g2o"])
def test_the_optimum_is_certified(verify, result):
    status, text = verify(TRIANGLE, BEST, result=result)
    assert status == 0
    assert "chordal cost: 0.03\n" in text
    assert "certified: the global optimum" in text


def test_an_unfinished_result_is_told_its_gap(verify):
    status, text = verify(TRIANGLE, along_x(0, 1, 2))
    assert status == NOT_CERTIFIED
    assert "not optimal: the relative gap is at least 2 and at most 2" in text
    assert verify(TRIANGLE, along_x(0, 1, 2), "--tolerance", "2.1")[0] == 0


def test_a_local_minimum_is_refused(verify):
    status, text = verify(*twisted_ring())
    assert status == NOT_CERTIFIED
    assert "not optimal" in text


def test_a_loose_relaxation_leaves_it_undecided(verify):
    graph = tangle(poses=12, sigma=2.0)
    problem = Problem.of(graph, "chordal")
    status, text = verify(graph, optimise(problem, chordal_start(graph)))
    assert status == NOT_CERTIFIED
    assert "undecided" in text


def test_rejected_closures_are_left_out(verify):
    graph, false = with_false_closures(scenario("grid", 2, 27), 0.3)
    poses = optimise(Problem.of(graph, "chordal"), graph.truth, ~false)
    assert verify(graph, poses)[0] == NOT_CERTIFIED
    ends = np.column_stack([graph.factors.src, graph.factors.dst])[false]
    status, text = verify(graph, poses, report={"rejected": graph.ids[graph.rows(ends)].tolist()})
    assert status == 0
    assert f"left out: {false.sum()} rejected closures" in text


def test_of_two_closures_between_the_same_poses_only_the_worse_is_left_out(verify):
    graph = graph_of([0, 1, 0, 0], [1, 2, 2, 2], along_x(1.0, 1.0, 2.3, 40.0))
    assert verify(graph, BEST, report={"rejected": [[0, 2]]})[0] == 0


def test_a_run_on_the_other_cost_is_pointed_out(verify):
    report = {"rejected": [], "settings": {"metric": "geodesic"}}
    assert "--metric chordal" in verify(TRIANGLE, BEST, report=report)[1]


@pytest.mark.parametrize(
    ("report", "cause"),
    [
        ("{", "report.json is not a run's report"),
        ("[]", "report.json is not a run's report"),
        ({}, "no entry 'rejected'"),
        ({"rejected": [[1]]}, "report.json is not a run's report"),
        ({"rejected": [[7, 8]]}, "closure [7, 8], which the graph lacks"),
    ],
)
def test_a_damaged_report_is_named(verify, report, cause):
    status, text = verify(TRIANGLE, BEST, report=report)
    assert status == 1
    assert cause in text


def test_another_graphs_result_is_refused(verify):
    status, text = verify(TRIANGLE, BEST[:2], solved=graph_of(0, 1, along_x(1)))
    assert status == 1
    assert "lacks 1 of the poses, such as 2" in text


@pytest.mark.parametrize("tolerance", ["0", "nan", "inf"])
def test_a_senseless_tolerance_is_refused(verify, tolerance):
    status, text = verify(TRIANGLE, BEST, "--tolerance", tolerance)
    assert status == 1
    assert "--tolerance must be a positive number" in text
