"""The records of each program that writes graph files, as its own source lays them out."""

import numpy as np
import pytest
from formats.samples import CSV, UNIT_3D, assert_same, read, step
from hypothesis import given, settings
from hypothesis import strategies as st

from cord_ros.errors import CordError
from cord_ros.factors.kinds import Kind
from cord_ros.formats.results.write import write_g2o
from cord_ros.geometry import se3
from cord_ros.settings import Settings

FORWARD = f"1 0 0 0 0 0 1 {UNIT_3D}"
STEP_3D = f"EDGE_SE3:QUAT 0 1 {FORWARD}\n"
PLANAR = "EDGE_SE2 0 1 1 2 0.5 400 0 0 100 0 10000"
LEFT = "0 0 0.7071067811865476 0.7071067811865476"  # a quarter turn


@pytest.mark.parametrize(
    ("line", "same", "warning"),
    [
        ("EDGE2 0 1 1 2 0.5 400 0 100 10000 0 0", PLANAR, ""),
        ("EDGE2 0 1 1 2 0.5 400 0 0 100 0 10000", PLANAR, "g2o's order"),
        ("ODOMETRY 0 1 1 2 0.5 0.0025 0 0 0.01 0 0.0001", PLANAR, "covariances"),
        ("ODOMETRY 0 1 1 2 0.5 20 0 0 10 0 100\nSOLVE", PLANAR, "square roots"),
        ("ODOMETRY 0 1 1 2 0.5 2 1 0 3 0 4", "EDGE_SE2 0 1 1 2 0.5 4 2 0 10 0 16", "square roots"),
        (
            "EDGE_SE3:EXPMAP 0 1 1 0 0 0 0 0 1 9 0 0 0 0 0 9 0 0 0 0 9 0 0 0 1 0 0 1 0 1",
            "EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 1 1 0 0 0 0 0 1 0 0 0 0 1 0 0 0 9 0 0 9 0 9",
            "",
        ),
    ],
)
def test_other_writers_mean_the_same_edge(tmp_path, caplog, line, same, warning):
    assert_same(read(tmp_path, line), read(tmp_path, same))
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


@pytest.mark.parametrize(
    "line",
    [
        f"EDGE_SE3_SWITCHABLE 0 1 7 {FORWARD}",
        f"EDGE_SE3 0 1 {FORWARD}",
        "EDGE_SE2_SWITCHABLE 0 1 7 1 0 0 1 0 0 1 0 1",
        "EDGE_SE2_MAXMIX 0 1 1e-11 1 0 0 1 0 0 1 0 1",
    ],
)
def test_an_edge_that_its_writer_doubts_is_a_closure_even_between_neighbours(tmp_path, line):
    graph = read(tmp_path, f"VERTEX_SWITCH 7 1\nEDGE_SWITCH_PRIOR 7 1 1.0\n{line}")
    assert (graph.ids.tolist(), graph.factors.kind.tolist()) == ([0, 1], [Kind.CLOSURE])
    assert graph.factors.measurement[0, :3, 3].tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("line", "kind", "position", "weights"),
    [
        ("EDGE_SE3_PRIORXYZ 1 5 6 7 2 0 0 3 0 4", Kind.POSITION_PRIOR, [5, 6, 7], [2, 3, 4]),
        ("EDGE_POINTXYZ_PRIOR 1 5 6 7 2 0 0 3 0 4", Kind.POSITION_PRIOR, [5, 6, 7], [2, 3, 4]),
        ("EDGE_SE3_XYZ_PRIOR 1 0 5 6 7 2 0 0 3 0 4", Kind.POSITION_PRIOR, [5, 6, 7], [2, 3, 4]),
        ("EDGE_SE3_PRIORXY 1 5 6 2 0 3", Kind.POSITION_PRIOR, [5, 6, 0], [2, 3, 1e-4]),
        ("EDGE_PRIOR_SE2_XY 1 5 6 2 0 3", Kind.POSITION_PRIOR, [5, 6, 0], [2, 3, 2]),
        ("EDGE_PRIOR_SE2 1 5 6 0 2 0 0 3 0 4", Kind.POSE_PRIOR, [5, 6, 0], [2, 3, 0]),
        (f"EDGE_SE3_PRIOR 1 0 5 6 7 0 0 0 1 {UNIT_3D}", Kind.POSE_PRIOR, [5, 6, 5], [1, 1, 1]),
    ],
)
def test_priors(tmp_path, line, kind, position, weights):
    prior = read(tmp_path, f"PARAMS_SE3OFFSET 0 0 0 2 0 0 0 1\n{STEP_3D}{line}").factors[1:]
    assert (prior.kind[0], prior.src[0], prior.dst[0]) == (kind, 1, 1)
    np.testing.assert_allclose(prior.measurement[0, :3, 3], position)
    np.testing.assert_allclose(np.diag(prior.information[0])[3:], weights)


def test_a_landmark_s_prior_and_a_heading_alone_are_named_and_skipped(tmp_path, caplog):
    extra = "EDGE_POINTXYZ_PRIOR 9 5 6 7 1 0 0 1 0 1\nEDGE_SE3_PRIORQUAT 1 1 0 0 0 1 0 0 1 0 1"
    assert_same(read(tmp_path, STEP_3D + extra), read(tmp_path, STEP_3D))
    assert "1 EDGE_SE3_PRIORQUAT, 1 EDGE_POINTXYZ_PRIOR" in caplog.text


def test_an_edge_between_sensors_lands_on_their_poses(tmp_path):
    edge = f"EDGE_SE3_OFFSET 0 1 4 4 {FORWARD}\n"
    factors = read(tmp_path, f"{edge}PARAMS_SE3OFFSET 4 2 0 0 {LEFT}").factors
    np.testing.assert_allclose(factors.measurement[0, :3, 3], [0, 1, 0], atol=1e-12)
    # Turning the pose left by a radian moves the sensor 2 m along the pose's y.
    assert factors.information[0][2, [2, 4]] == pytest.approx([5, 2])
    with pytest.raises(CordError, match="line 1: no PARAMS_SE3OFFSET"):
        read(tmp_path, edge)


def test_a_planar_graph_without_information_is_written_as_one(tmp_path):
    graph = read(tmp_path, step(0, 1) + "EDGE_SE2 1 2 1 0 0.1")
    write_g2o(tmp_path / "out.g2o", graph, se3.identity(3), Settings())
    assert (tmp_path / "out.g2o").read_text().endswith("EDGE_SE2 1 2 1 0 0.1 400 0 0 400 0 10000\n")


@pytest.mark.parametrize(
    ("delimiter", "number", "value"),
    [
        (";", "10.000", None),
        ("\t", "10.000", None),
        ("\t", "10,000", None),
        (",", '"10,000"', None),
        (";", "10,000", 10),
        (",", "10.000", 10),
        (";", "10.25", 10.25),
    ],
)
def test_a_mark_among_whole_numbers_is_the_delimiter_s_own(tmp_path, delimiter, number, value):
    content = f"{CSV.splitlines()[0]}\n0,0,0,1,0,0,0,1,1,0,0,1,TAU,1,1"
    content = content.replace(",", delimiter).replace("TAU", number)
    if value is None:
        with pytest.raises(CordError, match=r"line 2: '10.000' is ambiguous"):
            read(tmp_path, content)
    else:
        assert read(tmp_path, content).factors.information[0, 3, 3] == value


EVERY_KIND = f"""PARAMS_SE3OFFSET 4 2 0 0 {LEFT}
EDGE_SE3_OFFSET 0 1 4 4 {FORWARD}
EDGE_SE3_PRIOR 1 4 {FORWARD}
EDGE_SE3_PRIORXY 1 5 6 2 0 3
ODOMETRY 1 2 1 2 0.5 0.01 0 0 0.01 0 0.01
EDGE2 2 3 1 2 0.5 400 0 0 100 0 10000
EDGE_SE2_SWITCHABLE 0 3 7 1 0 0 1 0 0 1 0 1""".split(" ")
TOKENS = st.sampled_from(["", "0", "-1", "9e29", "1e-320", "nan", "9" * 19, "1 1", "\n"])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=200)
@given(st.dictionaries(st.integers(0, len(EVERY_KIND) - 1), TOKENS, min_size=1, max_size=3))
def test_mangled_records_are_sound_or_refused(tmp_path_factory, edits):
    content = " ".join(edits.get(place, token) for place, token in enumerate(EVERY_KIND))
    try:
        graph = read(tmp_path_factory.getbasetemp(), content)
    except CordError as error:
        assert "graph.g2o" in str(error)
    else:
        assert np.isfinite(graph.factors.information).all()
        assert np.isin([graph.factors.src, graph.factors.dst], graph.keys).all()
