import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from teams import planar

from cord_ros.errors import CordError
from cord_ros.factors.keys import make_keys
from cord_ros.formats.stored import saved_map
from cord_ros.formats.stored.saved_map import read_saved_map, write_saved_map
from cord_ros.inputs.prior_map import PriorMap
from cord_ros.robot import Robot

SAVED = PriorMap.of(
    make_keys([0, 0, 0, 3], [0, 1, 5, 9]),
    np.array([planar(4e6 + k, 2, 0.3 * k) for k in range(4)]),
    [(0, b"one"), (3, b"another")],
)
LINE = b"cord_ros map 1\n"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "map.cord"
    write_saved_map(path, SAVED)
    return path


def test_a_map_is_read_as_written_by_its_file_or_its_folder(written):
    for name in (written, written.parent):
        read = read_saved_map(str(name))
        assert (read.keys.tolist(), read.attachments) == (SAVED.keys.tolist(), SAVED.attachments)
        np.testing.assert_allclose(read.poses, SAVED.poses, atol=1e-12)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda data: b"", "not a saved map"),
        (lambda data: b"image: map.pgm\n", "not a saved map"),
        (lambda data: data.replace(b"map 1", b"map 2"), "newer cord_ros"),
        (lambda data: data[:-3], "cut short"),
        (lambda data: data + b"\n", "past its end"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "damaged"),
        (lambda data: LINE + zlib.compress(bytes(8)), "do not add up"),
        (lambda data: LINE + zlib.compress(bytes(5000)), "over the limit"),
    ],
)
def test_a_damaged_or_foreign_file_names_its_fault(written, tmp_path, monkeypatch, edit, cause):
    monkeypatch.setattr(saved_map, "MAX_BYTES", 4096)
    (tmp_path / "map.cord").write_bytes(edit(written.read_bytes()))
    with pytest.raises(CordError, match=cause):
        read_saved_map(str(tmp_path))


def test_a_folder_without_one_says_what_is_needed(tmp_path):
    with pytest.raises(CordError, match=r"No such file.*needs the map\.cord"):
        read_saved_map(str(tmp_path))


@given(st.data())
def test_whatever_passes_the_reader_a_robot_can_load(written, data):
    body = bytearray(zlib.decompress(written.read_bytes()[len(LINE) :]))
    for _ in range(data.draw(st.integers(1, 3))):
        body[data.draw(st.integers(0, len(body) - 1))] = data.draw(st.integers(0, 255))
    (path := written.with_name("damaged.cord")).write_bytes(LINE + zlib.compress(body))
    try:
        prior = read_saved_map(str(path))
    except CordError as error:
        assert str(path) in str(error)
        return
    agent = Robot(0)
    agent.load(prior)
    assert not agent.status().faults
