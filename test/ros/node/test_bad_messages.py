"""Seeded nonsense on every input of a real node."""

import numpy as np
from builtin_interfaces.msg import Time
from cord_ros.msg import Estimate, Factor, FactorArray, PoseVelocityArray
from geometry_msgs.msg import Point, Pose, Quaternion
from hypothesis import given, settings
from hypothesis import strategies as st
from live_ros import at, chain, faults_of
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import NavSatFix, PointCloud2, PointField
from std_msgs.msg import Header

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.frontends import messages
from cord_ros.interface.updates import Part
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.transport.packet import EVERYONE, PROTOCOL, Packet

numbers = st.sampled_from([0.0, 1.0, -1.0, 1e-300, 1e300, np.nan, np.inf, -np.inf]) | st.floats()
indices = st.sampled_from([0, 1, 2, 2**31 - 1, 2**31, 2**32 - 1])
stamps = st.builds(Time, sec=st.integers(-(2**31), 2**31 - 1), nanosec=st.integers(0, 2**32 - 1))
headers = st.builds(Header, stamp=stamps, frame_id=st.sampled_from(["", "odom", "map", "x" * 999]))
poses = st.builds(
    Pose,
    position=st.builds(Point, x=numbers, y=numbers, z=numbers),
    orientation=st.builds(Quaternion, x=numbers, y=numbers, z=numbers, w=numbers),
)


def squares(size):
    return st.lists(numbers, min_size=1, max_size=7).map(lambda v: np.resize(v, size * size))


def odometry(header, pose):
    message = Odometry(header=header)
    message.pose.pose = pose
    return message


factors = st.builds(
    Factor,
    kind=st.integers(0, 5),
    from_robot=st.sampled_from([0, 5, 65535]),
    from_index=indices,
    from_stamp=stamps,
    to_robot=st.sampled_from([0, 5, 65535]),
    to_index=indices,
    to_stamp=stamps,
    pose=poses,
    covariance=squares(6),
)
fields = st.builds(
    PointField, name=st.sampled_from("xyz"), offset=indices, datatype=st.sampled_from([2, 7, 8])
)
INPUTS = {
    "factors": st.builds(FactorArray, factors=st.lists(factors, max_size=4)),
    "odom": st.builds(odometry, headers, poses),
    "fix": st.builds(
        NavSatFix,
        header=headers,
        latitude=numbers,
        longitude=numbers,
        altitude=numbers,
        position_covariance=squares(3),
        position_covariance_type=st.integers(0, 4),
    ),
    "start": st.builds(
        Estimate, indices=st.lists(indices, max_size=2), poses=st.lists(numbers, max_size=14)
    ),
}
clouds = st.builds(
    PointCloud2,
    header=headers,
    **dict.fromkeys(("width", "height", "point_step", "row_step"), indices),
    fields=st.lists(fields, max_size=4),
    data=st.binary(max_size=40).map(list),
)


@st.composite
def packets(draw):
    noise = draw(st.binary(min_size=72, max_size=72))
    arrays = [noise[: width * draw(st.integers(0, 9))] for width in (8, 4, 4, 4, 4)]
    epoch, sequence, *place = (draw(st.integers(0, 3)) for _ in range(6))
    sender, attachments = draw(st.sampled_from([5, 6, 65535])), draw(st.binary(max_size=80))
    receiver = draw(st.sampled_from([0, EVERYONE]))
    packet = Packet(sender, receiver, epoch, sequence, attachments, Part(*place, *arrays))
    message = deserialize_message(packet.encode(), PoseVelocityArray)
    message.checksum ^= draw(st.booleans())
    return message


def test_no_message_stops_a_node(lab):
    robot = lab.start(datum="48,11,500", map_voxel=0.5)
    robot.trajectory()  # keeps an output at work
    inbox = robot.publisher(PoseVelocityArray, "/cord/inbox/robot0")
    hellos = robot.publisher(PoseVelocityArray, "/cord/inbox/all")
    points = robot.publisher(PointCloud2, "points")

    @settings(max_examples=120)
    @given(st.fixed_dictionaries(INPUTS), packets(), clouds, st.integers(5, 60))
    def send(inputs, packet, cloud, cut):
        for topic, message in inputs.items():
            robot.send(type(message), topic, message)
        points.publish(cloud)
        (hellos if packet.receiver == EVERYONE else inbox).publish(packet)
        inbox.publish(serialize_message(packet)[:cut])
        # The robot decodes packets itself, so ROS is given something else that it cannot.
        robot.send(FactorArray, "factors", serialize_message(inputs["odom"])[:5])

    send()
    ticks = robot.wait(lambda status: status.faults).ticks
    status = robot.wait(lambda status: status.ticks > ticks + 10)
    assert "internal error" not in status.faults, robot.process.log
    assert {"message undecodable", "message malformed", "packet damaged"} < set(status.faults)
    assert np.isfinite(robot.trajectory().poses).all()
    assert robot.process.log.count("[WARN]") < 100


def test_bad_messages_leave_a_team_s_map_as_it_was(lab):
    first, second = map(lab.attach, [lab.spawn(f"/r{n}", robot=n) for n in (0, 1)])
    rungs = make_keys(0, np.arange(6)), make_keys(1, np.arange(6))
    first.send_factors(chain(0, 6))
    first.send_factors(Factors.of(Kind.CLOSURE, *rungs, [at(0, 2)] * 6, 100 * np.eye(6)))
    second.send_factors(chain(1, 6))
    for robot in (first, second):
        robot.wait(lambda status: status.converged and status.kept == 6)
    before = second.trajectory().poses

    closure = Factors.of(Kind.CLOSURE, rungs[0][0], rungs[1][5], at(9), np.eye(6))
    bad = [messages.factors_to_message(make, closure) for _ in range(5)]
    bad[0].factors[0].pose.position.x = np.nan
    bad[1].factors[0].pose.position.y = np.inf
    bad[2].factors[0].pose.orientation.w = 0.0
    bad[3].factors[0].to_index = 2**31
    bad[4].factors[0].to_robot, bad[4].factors[0].to_index = 0, 0
    for message in bad:
        first.send(FactorArray, "factors", message)
    inbox = first.publisher(PoseVelocityArray, "/cord/inbox/robot0", qos.stream(10))

    def refused():
        inbox.publish(PoseVelocityArray(protocol=PROTOCOL, sender=1, parts=1, indices=[1, 2, 3]))
        return "packet damaged" in first.status.faults

    first.until(refused)
    status = first.wait(lambda status: status.converged)
    assert sum(n for rule, n in faults_of(status).items() if "packet" not in rule) == 5
    assert second.wait(lambda status: status.converged).kept == 6
    np.testing.assert_allclose(second.trajectory().poses, before, atol=1e-3)
