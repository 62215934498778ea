import pytest
from formats.samples import CSV, step, symbol

from cord_ros.errors import CordError
from cord_ros.factors.keys import robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.formats.graphs.read import read_graph

A, B = symbol("a", 0), symbol("b", 0)


def folder_of(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(exist_ok=True)
        (path / name).write_text(content)
    return read_graph(path)


def test_a_closure_in_two_files_counts_once_either_way_round(tmp_path):
    graph = folder_of(
        tmp_path,
        {
            "0.g2o": step(A, A + 1) + step(A, B, 2.0) + step(A + 1, B, 1.23456789),
            "1.g2o": step(B, B + 1) + step(B, A, -2.0) + step(A + 1, B, 1.23457) + step(A, B, 2.5),
        },
    )
    closures = graph.factors[graph.factors.kind == Kind.CLOSURE]
    assert closures.measurement[:, 0, 3].tolist() == [2.0, 1.23456789, 2.5]


@pytest.mark.parametrize(("a", "b"), [(A, B), (0, 3)], ids=["symbols", "global ids"])
def test_a_combined_graph_beside_the_robots_is_left_out(tmp_path, caplog, a, b):
    def parts(a, b):
        closure = step(a, b + 1, 5.0)
        first = step(a, a + 1, 1.0) + step(a + 1, a + 2, 2.0)
        return first, step(b, b + 1, 3.0) + step(b + 1, b + 2, 4.0), closure

    first, second, closure = parts(a, b)
    files = {
        "r2.g2o": first + closure,
        "r10.g2o": second + closure,
        "all.g2o": "".join(parts(0, 3)),
    }
    graph = folder_of(tmp_path, files)
    assert robot_of(graph.keys).tolist() == [0, 0, 0, 1, 1, 1]
    assert graph.ids.tolist() == [a, a + 1, a + 2, b, b + 1, b + 2]
    assert len(graph.factors) == 5
    assert "all.g2o is left out" in caplog.text


@pytest.mark.parametrize("starts", [(0, 0, 0), (0, 100, 200)], ids=["own ids", "global ids"])
def test_a_long_trajectory_is_not_taken_for_a_combined_graph(tmp_path, starts):
    files = {
        f"{robot}.g2o": "".join(step(i, i + 1) for i in range(start, start + steps))
        for robot, (start, steps) in enumerate(zip(starts, (5, 2, 2)))
    }
    assert folder_of(tmp_path, files).robots == [0, 1, 2]


def test_a_file_of_closures_is_not_a_robot(tmp_path):
    files = {"a.g2o": step(0, 1) + step(1, 2), "b.g2o": step(3, 4) + step(4, 5)}
    graph = folder_of(tmp_path, {**files, "between.g2o": step(0, 5, 7.0) + step(2, 3, 8.0)})
    assert robot_of(graph.keys).tolist() == [0, 0, 0, 1, 1, 1]
    assert (graph.factors.kind == Kind.CLOSURE).sum() == 2


def test_files_that_each_count_from_zero_are_separate_robots(tmp_path, caplog):
    graph = folder_of(tmp_path, {"0.g2o": step(0, 1), "1.g2o": step(0, 1) + step(1, 2)})
    assert graph.ids.tolist() == [A, A + 1, B, B + 1, B + 2]
    assert "reuse each other's ids" in caplog.text


def test_other_tables_and_earlier_results_are_not_input(tmp_path):
    files = {"robot0/measurements.csv": CSV, "robot0/trajectory.csv": "x,y\n1,2\n"}
    files |= {"out/report.json": "{}", "out/result.g2o": step(A + 1, A + 2), "notes.txt": "hello"}
    assert len(folder_of(tmp_path, files).factors) == 3


def test_a_folder_without_graphs_is_refused(tmp_path):
    with pytest.raises(CordError, match="holds no pose graph"):
        folder_of(tmp_path, {"notes.txt": "hello"})
