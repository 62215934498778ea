from dataclasses import replace

import numpy as np
import pytest

from cord_ros.formats.bags.message_types import make
from cord_ros.frontends.scans import ScanMap, cloud_message, downsampled, points_from
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.geometry import se3
from cord_ros.robot import Robot

POINTS = np.array([[1.0, 2.0, 3.0], [4.0, 5.0, 6.0]])


def test_padded_big_endian_rows_without_their_invalid_returns():
    table = np.zeros((2, 9), ">f8")  # two points a row, of intensity, x, y, z, then padding
    table[0, 1:4], table[0, 5:8], table[1, 5:8] = POINTS[0], np.nan, POINTS[1]
    cloud = cloud_message(make, POINTS, 0, "")
    fields = [replace(f, offset=8 + 8 * i, datatype=8) for i, f in enumerate(cloud.fields)]
    layout = {"height": 2, "width": 2, "point_step": 32, "row_step": 72, "is_bigendian": True}
    cloud = replace(cloud, fields=fields, data=table.tobytes(), **layout)
    np.testing.assert_array_equal(points_from(cloud), POINTS)


@pytest.mark.parametrize(
    "damage", [{"fields": []}, {"width": 2**31}, {"point_step": 0}, {"data": b""}]
)
def test_a_malformed_scan_is_refused(damage):
    with pytest.raises(ValueError):
        points_from(replace(cloud_message(make, POINTS, 0, ""), **damage))


@pytest.mark.parametrize("far", [5.0, 1e9])
def test_one_point_a_voxel(far):
    points = np.array([[0.1, 0.1, 0.1], [0.3, 0.3, 0.3], [far, far, far]])
    np.testing.assert_allclose(downsampled(points, 0.5), [[0.2] * 3, [far] * 3])


def test_a_scan_waits_for_odometry_then_follows_its_keyframe():
    agent, scans = Robot(0), ScanMap(FrontendSettings(map_voxel=0.1, scan_pose="0,1,0"))
    scans.add(cloud_message(make, POINTS, 11 * 10**8, "lidar"))
    scans.attach(agent)
    assert len(scans) == 0
    for second in (1, 2, 3):
        agent.add_odometry(second * 10**9, se3.from_xy_yaw(np.array([second - 1.0, 0.0, 0.0])))
    agent.tick()
    scans.attach(agent)
    path = agent.trajectory()
    moved = se3.from_xy_yaw(np.array([0.0, 10.0, 0.0])) @ se3.between(path.poses[0], path.poses)
    points = scans.points(replace(path, poses=moved))
    np.testing.assert_allclose(points, POINTS + np.array([0.1, 11.0, 0.0]), atol=1e-5)
