import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from teams import closure, line, planar

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.pose_graph import PoseGraph
from cord_ros.formats.results.closure_table import read_corrections
from cord_ros.inputs.corrections import Correction

FACTORS = Factors.concatenate(
    [line(0, 3), closure((0, 2), (0, 0), planar(-2)), closure((1, 7), (0, 1), planar(1))]
)
TABLE = "name,correction,fate\nr0.0-r0.2,trust,kept\nr0.1-r1.7,reject,kept\n"
BOTH = {2: Correction.TRUST, 3: Correction.REJECT}


def read(folder, content):
    path = folder / "closures.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_corrections(path, PoseGraph(np.empty(0), np.empty(0), FACTORS))


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        TABLE.replace(",", "\t").upper().encode("utf-16"),
        'sep=,\n# mine\n"correction", "name"\n"Trust ",r0.2-r0.0\n,r5.5-r6.6\n,\nreject,r0.1-r1.7',
    ],
)
def test_a_table_is_read_however_a_spreadsheet_saved_it(tmp_path, content):
    assert read(tmp_path, content) == BOTH


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "columns name and correction"),
        (TABLE.partition("\n")[2], "columns name and correction"),
        (TABLE + "r0.0-r0.1,reject", "line 4: no closure is named r0.0-r0.1"),
        (TABLE + "r0.0-r0.2,reject", "line 4: an earlier line says otherwise"),
        (TABLE.replace("trust", "keep"), "line 2: a correction is reject, trust or release"),
        (TABLE + "r0.0-r0.2 reject", "line 4: the row lacks"),
        (TABLE + '"r0.0', "line 4"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, content, cause):
    with pytest.raises(CordError, match=cause):
        read(tmp_path, content)


@given(st.integers(0, len(TABLE)), st.integers(0, 4), st.binary(max_size=4))
def test_damage_never_makes_up_a_correction(tmp_path_factory, at, cut, junk):
    data = TABLE.encode()
    try:
        corrections = read(tmp_path_factory.getbasetemp(), data[:at] + junk + data[at + cut :])
    except CordError as error:
        assert "closures.csv" in str(error)
    else:
        assert corrections.items() <= BOTH.items()
