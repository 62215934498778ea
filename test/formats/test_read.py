import gzip
import re

import numpy as np
import pytest
from formats.samples import CSV, SQUARE, UNIT_3D, assert_same, read, step, symbol
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.keys import MAX_ROBOTS, index_of, make_keys, robot_of
from cord_ros.factors.kinds import Kind
from cord_ros.formats import text
from cord_ros.formats.graphs.symbols import robots_named, symbols_of

FORMS = {
    "gzip": lambda s: gzip.compress(s.encode()),
    "byte-order mark": lambda s: s.encode("utf-8-sig"),
    "utf-16": lambda s: s.encode("utf-16"),
    "utf-16 unmarked": lambda s: s.encode("utf-16-be"),
    "utf-16 in gzip": lambda s: gzip.compress(s.encode("utf-16")),
    "crlf": lambda s: s.replace("\n", "\r\n"),
    "cr": lambda s: s.replace("\n", "\r"),
    "tabs": lambda s: re.sub("[ ,]", "\t", s),
    "other case": str.swapcase,
    "decimal commas": lambda s: s.replace(",", ";").replace(".", ","),
    "comments": lambda s: b"# caf\xe9\n\n" + s.replace("\n", "\n\n# note\n").encode(),
    "as numpy writes": lambda s: re.sub(r"(?<=[ ,])1(?=[ ,])", "1.000000000000000000e+00", s),
    "no last newline": str.rstrip,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("clean", [SQUARE, CSV], ids=["g2o", "csv"])
def test_saved_another_way_reads_the_same(tmp_path, clean, form):
    assert_same(read(tmp_path, FORMS[form](clean)), read(tmp_path, clean))


def test_thousands_points_beside_decimal_commas_are_refused(tmp_path):
    content = FORMS["decimal commas"](CSV).replace("10000", "10.000").replace("0,001", "1.5e-05")
    with pytest.raises(CordError, match=r"line 2: '10\.000' is ambiguous"):
        read(tmp_path, content)


def test_3d_information_is_reordered_with_its_cross_blocks(tmp_path):
    stated = np.diag([10.0, 20, 30, 40, 50, 60])
    stated[0, 4] = stated[4, 0] = 7  # x with pitch
    values = " ".join(map(str, stated[np.triu_indices(6)]))
    graph = read(tmp_path, f"EDGE_SE3:QUAT 0 1 1 2 3 0 0 6 8 {values}")
    information, measurement = graph.factors.information[0], graph.factors.measurement[0]
    assert np.diag(information).tolist() == [40, 50, 60, 10, 20, 30]
    assert information[3, 1] == information[1, 3] == 7
    np.testing.assert_allclose(measurement[:3, :3], Rotation.from_quat([0, 0, 6, 8]).as_matrix())
    assert measurement[:3, 3].tolist() == [1, 2, 3]


def test_toro_matches_g2o(tmp_path):
    planar = read(tmp_path, "EDGE_SE2 0 1 1 2 0.5 100 1 2 200 3 400")
    assert_same(read(tmp_path, "EDGE2 0 1 1 2 0.5 100 1 200 400 2 3"), planar)
    assert noise.is_planar(planar.factors.information).all()
    quaternion = " ".join(map(str, Rotation.from_euler("xyz", [0.1, 0.2, 0.3]).as_quat()))
    assert_same(
        read(tmp_path, f"EDGE3 0 1 1 2 3 0.1 0.2 0.3 {UNIT_3D}"),
        read(tmp_path, f"EDGE_SE3:QUAT 0 1 1 2 3 {quaternion} {UNIT_3D}"),
    )


def test_csv_keeps_kappa_and_tau_and_ignores_the_old_weight(tmp_path):
    graph = read(tmp_path, CSV)
    np.testing.assert_allclose(
        noise.isotropic_weights(graph.factors.information), [[1e4] * 3, [100] * 3]
    )
    assert graph.factors.kind.tolist() == [Kind.ODOMETRY, Kind.ODOMETRY, Kind.CLOSURE]
    assert graph.ids.tolist() == [symbol(letter, i) for letter in "ab" for i in (0, 1)]


def test_cutting_keeps_odometry_directions_and_repeats(tmp_path):
    edges = [(10, 20), (30, 20), (30, 45), (45, 50), (50, 10), (50, 10)]
    graph = read(tmp_path, "".join(step(*edge) for edge in edges), robots=2)
    assert robot_of(graph.keys).tolist() == [0, 0, 0, 1, 1]
    assert graph.factors.kind.tolist() == [Kind.ODOMETRY] * 4 + [Kind.CLOSURE] * 2
    ends = graph.ids[graph.rows(np.column_stack([graph.factors.src, graph.factors.dst]))]
    assert list(map(tuple, ends.tolist())) == edges
    assert graph.guess is None
    with pytest.raises(CordError, match="1 to 2 robots, not 3"):
        read(tmp_path, step(0, 1), robots=3)


@pytest.mark.parametrize(
    ("first", "second", "robots"),
    [
        (symbol("a", 1), symbol("c", 1), [0, 2]),
        (symbol("z", 1), symbol("B", 1), [25, 27]),
        (symbol("z", 1), symbol("|", 1), [25, 27]),
        (symbol("g", ord("A") << 48 | 1), symbol("g", ord("D") << 48 | 1), [0, 3]),
    ],
)
def test_symbols_name_robots_and_are_not_rounded(tmp_path, first, second, robots):
    graph = read(tmp_path, step(first, first + 1) + step(first + 1, second))
    assert graph.robots == robots
    assert graph.ids.tolist() == [first, first + 1, second]
    assert index_of(graph.keys).tolist() == [1, 2, 1]
    assert graph.factors.kind.tolist() == [Kind.ODOMETRY, Kind.CLOSURE]


def test_every_robot_has_a_symbol_that_reads_back():
    robots = np.arange(MAX_ROBOTS)
    np.testing.assert_array_equal(robots_named(symbols_of(make_keys(robots, 7))), robots)


def test_what_is_unused_or_repaired_is_counted(tmp_path, caplog):
    extra = "FIX 0\nVERTEX_XY 9 1 1\nEDGE_SE2_XY 0 9 1 1 1 0 1\nEDGE_SE2_XY 1 9 1 1 1 0 1\n"
    extra += step(2, 2) + "EDGE_SE2 0 2 1 1 0 1 5 0 1 0 1\nEDGE_SE2 1 3 1 1 0\n"
    graph = read(tmp_path, SQUARE + extra)
    assert "1 records are not used: 1 FIX" in caplog.text and len(graph.observations) == 2
    assert "1 edges join a pose to itself" in caplog.text
    assert "not positive definite and were repaired (first at line 14)" in caplog.text
    assert (len(graph.keys), len(graph.factors)) == (4, 6)
    assert np.linalg.eigvalsh(noise.completed(graph.factors.information[4:5])).min() > 0
    assert not graph.factors.information[5].any()


@pytest.mark.parametrize(
    ("clean", "line", "cause"),
    [
        (SQUARE, "0410268 0.7588833", "expected a g2o or TORO record"),
        (SQUARE, "EDGE_SE3:QU", "expected a g2o or TORO record"),
        (SQUARE, "EDGE_SE2 0 1 1 0 0 1 0", "takes 11 values"),
        (SQUARE, "EDGE_SE2 0 1 nan 0 0", "'nan' is not a finite number"),
        (SQUARE, "EDGE_SE2 0 1 1_0 0 0", "'1_0' is not a number"),
        (SQUARE, "EDGE_SE2 0 1 1e20 0 0", "over the limit"),
        (SQUARE, "EDGE_SE2 0 -1 1 0 0", "an id must be a whole number"),
        (SQUARE, "EDGE_SE2 0 6.98e18 1 0 0", "an id must be a whole number"),
        (SQUARE, "EDGE_SE3:QUAT 0 1 1 0 0 0 0 0 0", "quaternion is zero"),
        (SQUARE, "EDGE_SE2 0 1 1 0 0 10,000 0 0 1 0 1", "'10,000' is ambiguous"),
        (CSV, '0,1,0,2,0,0,0,1,1,0,0,"10,000",100,1,1', "'10,000' is ambiguous"),
        (CSV, "0,1,0,2,0,0,0,1,1,0", "this row has 10"),
        (CSV, "0,1,0,2,0,0,0,1,1,5,0,0,10000,100,1,1", "this row has 16"),
        (CSV, "#REF!,1,0,2,0,0,0,1,1,0,0,10000,100,1,1", "not '#REF!'"),
        (CSV, "0,1.0E+03,0,2,0,0,0,1,1,0,0,10000,100,1,1", "pose_src must be"),
        (CSV, "5000,1,0,2,0,0,0,1,1,0,0,10000,100,1,1", "robot_src must be"),
    ],
)
def test_a_damaged_line_is_refused_by_file_and_line(tmp_path, clean, line, cause):
    with pytest.raises(CordError, match=f"graph.g2o, line {clean.count(chr(10)) + 1}: .*{cause}"):
        read(tmp_path, clean + line)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "holds no poses"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (gzip.compress(SQUARE.encode())[:-20], "damaged gzip"),
        (gzip.compress(b"#" * 2**21), "over the limit of 1 MiB"),
    ],
    ids=["empty", "binary", "cut short", "too large"],
)
def test_an_unusable_file_names_the_cause(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr(text, "MAX_BYTES", 2**20)
    with pytest.raises(CordError, match=cause):
        read(tmp_path, content)


PIECES = st.binary(max_size=4) | st.sampled_from(
    [b"\n", b" ", b",", b'"', b"-", b"e29", b"e-320", b"nan", b"9" * 19, b"\0", b"EDGE3 ", b"#"]
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=400)
@given(
    st.sampled_from([SQUARE, CSV, f"EDGE_SE3:QUAT 0 1 1 2 3 0 0 0.6 0.8 {UNIT_3D}\n"]),
    st.lists(st.tuples(st.integers(0, 400), st.integers(0, 6), PIECES), min_size=1, max_size=4),
)
def test_a_mangled_file_is_sound_or_refused(tmp_path_factory, clean, edits):
    content = bytearray(clean.encode())
    for place, length, piece in edits:
        place %= len(content)
        content[place : place + length] = piece
    try:
        graph = read(tmp_path_factory.getbasetemp(), bytes(content))
    except CordError as error:
        assert "graph.g2o" in str(error)
        return
    factors = graph.factors
    assert (np.diff(graph.keys) > 0).all()
    assert np.isin([factors.src, factors.dst], graph.keys).all()
    assert np.isfinite(factors.information).all()
    np.testing.assert_allclose(np.linalg.det(factors.measurement[:, :3, :3]), 1.0)
