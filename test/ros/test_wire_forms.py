"""What we pack by hand, read back by the middleware."""

import numpy as np
import pytest
from cord_ros.msg import Estimate, LinkStatus, PoseVelocityArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.serialization import deserialize_message, serialize_message
from visualization_msgs.msg import Marker, MarkerArray

from cord_ros.errors import CordError
from cord_ros.factors.keys import make_keys
from cord_ros.frontends.messages import nanoseconds, poses_from
from cord_ros.geometry import se3
from cord_ros.interface.updates import Part
from cord_ros.interface.views import Closures, LinkState, Trajectory, Verdict
from cord_ros.ros import conversions, packed
from cord_ros.ros.node import markers
from cord_ros.transport.packet import HEADER_BYTES, PROTOCOL, Packet


def trajectory(count):
    poses = se3.exp(np.random.default_rng(0).normal(size=(count, 6)))
    return Trajectory(np.arange(count) * 3, 1_700_000_000_123_456_789 + np.arange(count), poses)


def closures():
    ends = np.arange(24.0).reshape(4, 2, 3)
    ends[2, 1] = ends[3] = np.nan
    verdict = np.array([Verdict.KEPT, Verdict.REJECTED, Verdict.WAITING, Verdict.WAITING])
    src, dst = make_keys(1, np.arange(4)), make_keys(7, np.arange(4) + 10)
    return Closures(src, dst, trajectory(4).poses, verdict, ends)


@pytest.mark.parametrize("count", [0, 1, 2, 7])
@pytest.mark.parametrize("frame", ["m" * size for size in range(1, 10)] + ["карта"])
def test_a_path_reads_back_whatever_the_padding(frame, count):
    sent = trajectory(count)
    path = deserialize_message(packed.path(5, frame, sent), Path)
    assert {message.header.frame_id for message in [path, *path.poses]} == {frame}
    assert [nanoseconds(pose.header.stamp) for pose in path.poses] == sent.stamps.tolist()
    np.testing.assert_allclose(poses_from(p.pose for p in path.poses), sent.poses, atol=1e-12)


def test_a_stamp_that_ros_cannot_hold_is_clamped():
    for stamp, seconds in ((-1, 0), (2**63 - 1, 2**31 - 1)):
        pose = deserialize_message(packed.pose_stamped(stamp, "map", np.eye(4)), PoseStamped)
        assert pose.header.stamp.sec == seconds


@pytest.mark.parametrize("robot", [1, 10, 100, 1000])
def test_markers_show_the_path_and_each_verdict(robot):
    shapes = markers.graph_shapes(robot, trajectory(5), closures())
    shapes.append(markers.map_shape(robot, np.empty((0, 3)), 0.2))
    drawn = deserialize_message(packed.marker_array("map", shapes), MarkerArray).markers
    points = {m.ns.partition("/")[2]: [(p.x, p.y, p.z) for p in m.points] for m in drawn}
    np.testing.assert_allclose(points["path"], trajectory(5).poses[:, :3, 3])
    assert points["kept"] == [(0, 1, 2), (3, 4, 5)]
    assert points["rejected"] == [(6, 7, 8), (9, 10, 11)]
    assert points["waiting"] == [(12, 13, 14), (12, 13, 14.5)]
    assert [m.action for m in drawn] == [Marker.ADD] * 4 + [Marker.DELETE]
    assert drawn[0].color.g == pytest.approx(markers.colour_of(robot)[1])


def test_every_robot_has_a_colour_of_its_own():
    assert len({tuple(np.round(markers.colour_of(robot), 2)) for robot in range(64)}) == 64


@pytest.mark.parametrize("attached", [0, 1, 6])
@pytest.mark.parametrize("length", [0, 1, 9])
def test_a_packet_is_the_message_both_ways(length, attached):
    kinds = {
        "grid": "f8",
        "indices": "u4",
        "positions": "i4",
        "rotations": "i4",
        "velocities": "f4",
    }
    arrays = {name: np.arange(n, n + length).astype(kinds[name]) for n, name in enumerate(kinds)}
    part = Part(2**40, 7, 8, 2**64 - 1, **{name: a.tobytes() for name, a in arrays.items()})
    sent = Packet(3, 4, 2**32 - 1, 5, bytes(range(attached)), part)
    message = deserialize_message(sent.encode(), PoseVelocityArray)
    assert message == PoseVelocityArray(
        **{"protocol": PROTOCOL, "sender": 3, "receiver": 4, "epoch": 2**32 - 1, "sequence": 5},
        **{"checksum": message.checksum, "step": 2**40, "part": 7, "parts": 8, "frame": 2**64 - 1},
        **{name: values.tolist() for name, values in arrays.items()},
        attachments=list(range(attached)),
    )
    raw = serialize_message(message)
    assert Packet.decode(raw) == sent
    assert 0 <= len(raw) - len(sent.encode()) < 8  # rclpy may pad the end
    assert len(sent.encode()) <= HEADER_BYTES + attached + sum(a.nbytes for a in arrays.values())


def test_an_estimate_holds_the_poses_and_the_rejected_closures():
    raw = serialize_message(conversions.estimate_to_message(trajectory(5), closures()))
    message = deserialize_message(raw, Estimate)
    path = conversions.trajectory_from_message(message)
    rejected = conversions.rejected_from_message(message)
    np.testing.assert_allclose(path.poses, trajectory(5).poses, atol=1e-12)
    assert path.indices.tolist() == [0, 3, 6, 9, 12]
    assert [*rejected.src, *rejected.dst] == [make_keys(1, 1), make_keys(7, 11)]


def test_link_states_are_numbered_as_the_message_says():
    assert all(getattr(LinkStatus, state.name) == state for state in LinkState)


def test_a_missing_message_package_is_named():
    with pytest.raises(CordError, match="build and source absent_msgs"):
        conversions.message_class("absent_msgs/msg/Graph")
