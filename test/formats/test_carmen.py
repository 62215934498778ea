"""CARMEN laser logs."""

import bz2
import math

import numpy as np
import pytest

from cord_ros.errors import CordError
from cord_ros.formats.bags.carmen import is_carmen, read_carmen

LOG = """\
# FLASER num_readings [range_readings] x y theta odom_x odom_y odom_theta
PARAM robot_frontlaser_offset 0.25 nohost 0
ODOM 1 2 0 0 0 0 9.9 nohost 0
FLASER 3 1.5 81.83 2.5 9 9 9 1 2 1.5707963 10.0 nohost 0.1
FLASER 3 1.5 2.0 2.5 9 9 9 1 3 1.5707963 10.5 nohost 0.6
FLASER 3 1.5 2.0 2.5 9 9 9 1 4 1.5707963 10.4 nohost 0.7
FLASER 3 1.5 2.0 2.5 9 9 9 1 6 1.5707963 12.0 nohost 2.1
"""
NEWER = (
    "ROBOTLASER1 0 -2 4 2 30 0.01 1 3 1 2 3 2 7 7 5 {0}.5 1.5707963 5 {0} 1.5707963 "
    "0 0 0 0 0 {0}.25 host 0\n"
)


def written(tmp_path, content):
    (tmp_path / "a.log").write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / "a.log"


@pytest.mark.parametrize("pack", [str.encode, lambda text: bz2.compress(text.encode())])
def test_a_log_is_cut_into_robots_that_start_together_at_their_own_origins(tmp_path, pack):
    path = written(tmp_path, pack(LOG))
    entries = read_carmen(path, 2)
    assert is_carmen(path)
    assert [(e.time, e.robot) for e in entries] == [(0, 0), (0, 1), (0.5, 0), (1.6, 1)]
    assert [e.odometry[1][0, 3] for e in entries] == pytest.approx([0, 0, 1, 2])
    scan = entries[0].laser
    assert (scan.stamp, scan.mount[0, 3], scan.range_max) == (10**10, 0.25, scan.ranges[1])
    assert (scan.angle_min, scan.angle_increment) == (-math.pi / 2, math.pi / 2)


def test_a_graph_file_is_none_whatever_its_comments_say(tmp_path):
    assert not is_carmen(written(tmp_path, "# ODOM edges\nPARAMS_SE3OFFSET 0 0 0 0 0 0 0 1\n"))


def test_a_stamp_that_goes_back_is_put_just_after_the_last(tmp_path):
    assert [e.time for e in read_carmen(written(tmp_path, LOG))] == [0, 0.5, 0.501, 2]


def test_the_newer_records_state_their_fan_and_mount_and_replace_the_older(tmp_path):
    first, second = read_carmen(written(tmp_path, LOG + NEWER.format(1) + NEWER.format(2)))
    assert first.laser.mount[:2, 3] == pytest.approx([0.5, 0], abs=1e-6)
    assert (first.laser.angle_min, first.laser.stamp) == (-2, 1_250_000_000)
    assert second.odometry[1][0, 3] == pytest.approx(1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (LOG.replace("2.0 2.5", "2.0 x", 1), "line 5: FLASER: 'x' is not a number"),
        (LOG.replace("FLASER 3", "FLASER 2", 1), "line 4: FLASER: 12 values follow a count of 2"),
        (LOG.replace("FLASER 3", "FLASER 999999999", 1), "line 4: FLASER: the number of readings"),
        (LOG.replace("10.5", "-1"), "line 5: FLASER: the time -1"),
        ("ODOM 1 2 0 0 0 0 9.9 nohost 0\n", "no FLASER or ROBOTLASER1"),
        (bz2.compress(LOG.encode())[:-9], "damaged bzip2"),
    ],
    ids=range(6),
)
def test_damage_is_named(tmp_path, content, cause):
    with pytest.raises(CordError, match=cause):
        read_carmen(written(tmp_path, content))


def test_a_log_that_was_cut_off_loses_its_last_line_only(tmp_path, caplog):
    assert len(read_carmen(written(tmp_path, LOG[:-25]))) == 3
    assert "middle of line 7" in caplog.text


def test_any_damage_is_read_or_refused(tmp_path):
    random, refused = np.random.default_rng(0), 0
    junk = ["", "nan", "inf", "-1", "1e29", "0", "\n", "x", "\0", "7 7"]
    for trial in range(300):
        words = (NEWER.format(1) + NEWER.format(2) if trial % 2 else LOG).split(" ")
        for at in random.integers(len(words), size=2):
            words[at] = junk[random.integers(len(junk))]
        try:
            entries = read_carmen(written(tmp_path, " ".join(words)))
        except CordError:
            refused += 1
        else:
            assert all(np.isfinite(e.odometry[1]).all() for e in entries)
    assert 50 < refused < 300
