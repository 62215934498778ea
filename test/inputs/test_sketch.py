import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from teams import TIGHT

from cord_ros.factors.kinds import Kind
from cord_ros.inputs import sketch
from cord_ros.inputs.entries import ENTRY
from cord_ros.inputs.records import DIAGONAL
from cord_ros.support.arrays import table

COUNT = 200
RANDOM = np.random.default_rng(0)
INDEX = np.arange(COUNT)
CLOSES = INDEX % 20 == 19
ROWS = table(
    ENTRY,
    kind=np.where(CLOSES, Kind.CLOSURE, Kind.ODOMETRY),
    dst_robot=1 * CLOSES,
    src=INDEX,
    dst=INDEX + 1,
    pose=RANDOM.normal([0, 0, 0, 1, 0, 0], np.repeat([0.01, 0.05], 3), (COUNT, 6)),
)
DATA = sketch.encode(ROWS, np.tile(TIGHT, (COUNT, 1, 1)), INDEX // 10)


def test_a_sketch_is_small_and_its_rounding_does_not_add_up_along_the_path():
    drawn = sketch.decode(DATA, 0)
    rows = np.sort(drawn.entries, order="src")
    for name in ("kind", "src", "dst", "dst_robot"):
        np.testing.assert_array_equal(rows[name], ROWS[name])
    np.testing.assert_array_equal(drawn.pages, INDEX // 10)
    error = rows["pose"] - ROWS["pose"]
    assert (np.abs(error[~CLOSES].cumsum(axis=0)) <= np.repeat([0.00101, 0.0101], 3)).all()
    assert np.abs(error[CLOSES]).max() < 1e-3
    assert (np.abs(np.log2(drawn.noise[:, DIAGONAL] / np.diag(TIGHT))) <= 0.5).all()
    assert len(DATA) < 6 * COUNT


@given(st.integers(0, 10**6), st.binary(max_size=8), st.booleans())
def test_a_damaged_sketch_is_read_as_finite_numbers_or_refused(at, patch, inflated):
    data = zlib.decompress(DATA, -15) if inflated else DATA
    at %= len(data)
    data = data[:at] + patch + data[at + max(len(patch), 1) :]
    try:
        drawn = sketch.decode(zlib.compress(data)[2:-4] if inflated else data, 0)
    except ValueError:
        return
    assert np.isfinite(drawn.entries["pose"]).all() and np.isfinite(drawn.noise).all()


def test_a_sketch_cannot_inflate_without_bound():
    with pytest.raises(ValueError):
        sketch.decode(zlib.compress(b"\xff" * 10**7)[2:-4], 0)
