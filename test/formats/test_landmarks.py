"""PyFG files, the landmark records of g2o files, and tables of landmarks."""

import lzma
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cord_ros.errors import CordError
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import key_of
from cord_ros.formats.faults import journal
from cord_ros.formats.graphs.read import read_graph
from cord_ros.formats.results.landmark_table import landmark_table, read_landmarks
from cord_ros.geometry import se3
from cord_ros.interface.views import Landmarks

PYFG = """\
VERTEX_SE2 10.25 A100 0 0 0
VERTEX_SE2 10.75 A101 1.5 0 0
VERTEX_SE2 10.25 C0 0 2 0
VERTEX_XY L0 4 4
EDGE_SE2 10.75 A100 A101 1.5 0 0.1 0.04 0 0 0.04 0 0.01
EDGE_RANGE 10.25 A100 C0 2.125 0.25
EDGE_RANGE 10.75 L0 A101 4.5 0.25
EDGE_SE2_XY 10.75 A101 LC3 2.5 -1.5 0.5 0 0.25
VERTEX_XY:PRIOR 0 L0 4 4 0.01 0 0.01
"""
TABLE = "name,x,y,z,qx,qy,qz,qw,sigma\ndock,1.5,2,0,,,,,0.25\ntag36h11:4,0,0,1.25,0,0,0.6,0.8,\n"
STEPS = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"


def read(folder, content, reader=read_graph):
    (path := folder / "input").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return reader(path)


@pytest.mark.parametrize(
    "content",
    [
        PYFG,
        lzma.compress(PYFG.encode()),
        ("\ufeff# a comment\n\n" + PYFG).replace("\n", " \r\n").replace(" A", "\t A"),
        PYFG.encode("utf-16"),
        PYFG.replace(".", ","),
        PYFG.replace("10.25 ", "10250000000000 ").replace("10.75 ", "10750000000000 "),
    ],
    ids=["plain", "xz", "windows", "utf-16", "decimal commas", "nanoseconds"],
)
def test_a_pyfg_file_reads_the_same_however_it_was_saved(tmp_path, content):
    graph = read(tmp_path, content)
    seen = graph.observations
    assert graph.keys.tolist() == [100, 101, 2**32] and graph.guess is None
    assert graph.stamps[1] / graph.stamps[0] == 10.75 / 10.25 and graph.truth[2, 1, 3] == 2
    assert graph.factors.kind.tolist() == [Kind.ODOMETRY]
    assert_allclose(np.diag(graph.factors.information[0]), [0, 0, 100, 25, 25, 0])
    assert seen.kind.tolist() == [Kind.RANGE, Kind.RANGE, Kind.SIGHTING, Kind.POSITION_PRIOR]
    assert seen.dst.tolist() == [2**32, key_of("L0"), key_of("LC3"), key_of("L0")]
    assert seen.distance.tolist() == [2.125, 4.5, 0, 0] and seen.src[1] == 101
    assert_allclose(np.einsum("nii->ni", seen.information)[1:3, 3:], [[4, 4, 0], [2, 4, 0]])
    assert sorted(graph.landmarks.values()) == ["L0", "LC3"]


@pytest.mark.parametrize(
    "line",
    [
        "EDGE_RANGE 1 A100 C0 -2 1",
        "EDGE_RANGE 1 A100 C0 nan 1",
        "EDGE_RANGE 1 A100 C0 inf 1",
        "EDGE_RANGE 1 A1",
        "EDGE_RANGE 1 L0 L1 1 1",
        "EDGE_RANGE 1 A100 =x 1 1",
        "hello",
    ],
)
def test_a_damaged_pyfg_line_is_named_and_nothing_else_is_lost(tmp_path, line):
    with journal() as warned:
        assert len(read(tmp_path, PYFG + line).observations) == 4
    assert warned.faults == {"line damaged": 1} and "line 10" in warned.warnings[0]


def test_a_pyfg_file_with_too_many_landmarks_is_refused(tmp_path):
    lines = "".join(f"EDGE_RANGE 1 A100 L{k} 1 1\n" for k in range(1001))
    with pytest.raises(CordError, match="1002 landmarks, over the limit of 1000"):
        read(tmp_path, PYFG + lines)


@pytest.mark.parametrize(
    ("line", "variances"),
    [
        ("EDGE_SE2_XY 1 7 0 2 4 0 25", [0.25, 0.04]),
        ("LANDMARK 1 7 0 2 0.25 0 0.04", [0.25, 0.04]),
        (f"BR 1 7 {np.pi / 2} 2 0.25 0.2", [0.25, 0.04]),
        (
            "PARAMS_SE3OFFSET 3 0 1 0 0 0 1 1\nEDGE_SE3_TRACKXYZ 1 7 3 1 0 0 25 0 0 4 0 1",
            [0.25, 0.04],
        ),
    ],
)
def test_the_landmark_records_of_g2o_and_gtsam_are_sightings(tmp_path, line, variances):
    graph = read(tmp_path, f"VERTEX_XY 7 9 9\n{STEPS}{line}\nEDGE_PRIOR_XY 7 1 2 1 0 1\n")
    seen, prior = graph.observations[:1], graph.observations[1:]
    assert (
        len(graph.ids) == 2 and len(graph.factors) == 1 and graph.landmarks == {key_of("L7"): "L7"}
    )
    assert (seen.src[0], seen.kind[0], prior.kind[0]) == (1, Kind.SIGHTING, Kind.POSITION_PRIOR)
    axes = seen.measurement[0, :3, :3]
    assert_allclose(seen.measurement[0, :3, 3], [0, 2, 0], atol=1e-9)
    assert_allclose(1 / np.diag(axes @ seen.information[0, 3:, 3:] @ axes.T)[:2], variances)


def test_a_damaged_landmark_record_leaves_the_graph_of_poses_sound(tmp_path):
    with journal() as warned:
        graph = read(tmp_path, STEPS + "EDGE_SE2_XY 1 7 x 2 4 0 25\nEDGE_SE2_XY 5 7 1 2 4 0 25\n")
    assert len(graph.factors) == 1 and not len(graph.observations)
    assert "line 2" in warned.warnings[0] and "line 3" in warned.warnings[1]


@pytest.mark.parametrize(
    "content", [TABLE, TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n")]
)
def test_a_table_of_landmarks_reads_back_as_their_priors(tmp_path, content):
    priors, names, _ = read(tmp_path, content, read_landmarks)
    assert priors.kind.tolist() == [Kind.POSITION_PRIOR, Kind.POSE_PRIOR]
    assert_allclose(priors.information[:, 3, 3], [16, 400])
    placed = Landmarks(list(names.values()), priors.measurement, priors.kind == Kind.POSE_PRIOR)
    assert landmark_table(placed, np.array([0.25, np.nan])) == TABLE


@pytest.mark.parametrize(
    "row",
    ["=cmd(),1,2,3", "a,1,2", "a,1,2,nan", "dock,9,9,9", "a,1,2,3,,,,,-1", "a,1,5,2,5,0,0,,,,,1"],
)
def test_a_bad_row_of_a_table_is_refused_by_its_line(tmp_path, row):
    with pytest.raises(CordError, match="line 4"):
        read(tmp_path, TABLE + row, read_landmarks)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=300)
@given(
    st.sampled_from(
        [(PYFG, read_graph), (TABLE, read_landmarks), (STEPS + "BR 1 7 1 2 0.1 0.2", read_graph)]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 330),
            st.integers(0, 6),
            st.binary(max_size=3)
            | st.sampled_from([b"\n", b" ", b",", b"-", b"e29", b"e-320", b"nan", b"9" * 19, b"L"]),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_mangled_file_is_sound_or_refused(tmp_path_factory, sample, edits):
    data = sample[0].encode()
    for at, cut, piece in edits:
        data = data[: at % len(data)] + piece + data[at % len(data) + cut :]
    with suppress(CordError):
        found = read(tmp_path_factory.getbasetemp(), data, sample[1])
        factors = found.whole.factors if sample[1] is read_graph else found.factors
        assert np.isfinite(se3.log(factors.measurement)).all() and (factors.distance >= 0).all()


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("1 2 2 3", [10**9, 2 * 10**9, 2 * 10**9 + 1, 3 * 10**9]),
        ("0 0 0 0", None),
        ("1 3 2 4", None),
    ],
)
def test_pyfg_stamps_are_times_though_one_repeats(tmp_path, written, read):
    lines = [f"VERTEX_SE2 {stamp} A{k} {k} 0 0" for k, stamp in enumerate(written.split())]
    lines += [f"EDGE_SE2 0 A{k} A{k + 1} 1 0 0 1 0 0 1 0 1" for k in range(3)]
    (tmp_path / "graph.pyfg").write_text("\n".join(lines))
    stamps = read_graph(tmp_path / "graph.pyfg").stamps
    assert (stamps if stamps is None else stamps.tolist()) == read
