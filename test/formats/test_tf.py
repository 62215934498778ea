"""Odometry and mounts from a bag's TF."""

import numpy as np
import pytest
from frontends import missions as m
from frontends import rigs

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.formats.bags.message_types import known_types, make
from cord_ros.formats.bags.recording import Recording
from cord_ros.frontends.scans import POINT_CLOUD, cloud_message, points_from
from cord_ros.frontends.settings import FrontendSettings

ODOMETRY = [("/odom", i, m.odometry(0, i)) for i in range(3)]


def read(folder, rows, mapping=(), **settings):
    recording = Recording([m.record(folder / "bag", rows)], FrontendSettings(**settings), mapping)
    return list(recording.entries(scans=True)), recording.faults


def driven(parent, child, robot=0, topic="/tf"):
    others = ("map", parent, m.WRONG), (child, f"{child}_wheel", m.WRONG)
    return [(topic, i, rigs.tf(i, *others, (parent, child, m.truth(robot, i)))) for i in range(3)]


@pytest.mark.parametrize(
    ("rows", "settings", "robots"),
    [
        (driven("odom", "base_footprint"), {}, [0]),
        (driven("r2/odom", "r2/base", 2) + driven("r5/odom", "r5/base", 5), {}, [2, 5]),
        (driven("odom", "base", 0, "/ant/tf") + driven("odom", "base", 1, "/bee/tf"), {}, [0, 1]),
        (driven("camera_init", "body") + ODOMETRY, {"tf_odometry": "body"}, [0]),
    ],
    ids=["alone", "prefixes", "namespaces", "asked for"],
)
def test_odometry_on_tf(tmp_path, rows, settings, robots):
    entries, faults = read(tmp_path, rows, **settings)
    assert [entry.robot for entry in entries] == robots * 3 and not faults
    for entry in entries:
        assert entry.odometry[0] == m.stamp(entry.time)
        np.testing.assert_allclose(entry.odometry[1], m.truth(entry.robot, entry.time), atol=1e-9)


def test_a_topic_of_odometry_wins_over_tf(tmp_path):
    entries, _ = read(tmp_path, driven("odom", "base_link") + ODOMETRY)
    np.testing.assert_allclose(entries[0].odometry[1], np.eye(4), atol=1e-9)
    assert len(entries) == 3


def test_frames_of_other_names_are_listed(tmp_path, caplog):
    with pytest.raises(CordError, match="found no odometry"):
        read(tmp_path, driven("camera_init", "body"))
    assert "camera_init to body" in caplog.text and "--tf-odometry" in caplog.text


@pytest.mark.parametrize(("frame", "setting"), [("camera", ""), ("", "camera"), ("map", "camera")])
def test_closures_and_scans_land_on_the_base_however_late_the_mounts_come(tmp_path, frame, setting):
    rows = [("/factors", -1, rigs.camera_closures(make, frame)), ("/tf_static", 9, rigs.static())]
    rows.append(("/points", 1, cloud_message(make, np.array([[0, 0, 2.0]]), m.stamp(1), "camera")))
    entries, faults = read(tmp_path, rows + ODOMETRY, closure_frame=setting, map_voxel=0.1)
    closures = Factors.concatenate([e.factors for e in entries if e.factors])
    truth = [m.between((0, a), (0, b)) for a, b in m.OWN_CLOSURES]
    np.testing.assert_allclose(closures.measurement, truth, atol=1e-9)
    (scan,) = (known_types().deserialize_cdr(e.scan, POINT_CLOUD) for e in entries if e.scan)
    np.testing.assert_allclose(points_from(scan), [[2.9, 0.1, 1.5]], atol=1e-6)
    assert not faults


@pytest.mark.parametrize(("frame", "named"), [("camera", True), ("odom", False), ("r/map", False)])
def test_a_sensor_without_a_mount_is_named(tmp_path, frame, named):
    _, faults = read(tmp_path, [("/factors", 1, rigs.camera_closures(make, frame)), *ODOMETRY])
    assert [frame in rule for rule in faults] == [True] * named
