"""What each front-end does besides sending a clean graph, read from bags."""

import struct
from dataclasses import replace

import numpy as np
import pytest
from frontends import missions as m
from frontends import rigs
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from teams import planar

from cord_ros.factors.kinds import Kind
from cord_ros.formats.bags.bag import BagWriter
from cord_ros.formats.bags.message_types import make
from cord_ros.formats.bags.recording import Recording
from cord_ros.frontends.messages import ignore
from cord_ros.frontends.rtabmap import MAP_DATA, MAP_GRAPH, Rtabmap
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.inputs.restarts import RUN
from cord_ros.robot import Robot

CSLAM = "cslam_common_interfaces/msg"


def heard(bag, **settings):
    agent = Robot(0)
    for entry in Recording([bag], FrontendSettings(**settings)).entries():
        if entry.odometry:
            agent.add_odometry(*entry.odometry)
        else:
            agent.add_factors(entry.factors)
    return agent


def swarm_keyframe(number, time):
    keyframe = m.make(f"{CSLAM}/KeyframeOdom", id=number, odom=m.odometry(0, time), gps=m.fix(0))
    return "/r0/cslam/keyframe_odom", time, keyframe


def kimera_keyframe(number, time):
    edges = [m.graph_edge(0, (0, number - 1), (0, number), planar(1))] if number else []
    graph = m.pose_graph(edges, [(0, number - 1), (0, number)][not number :])
    for node in graph.nodes:
        node.header = m.header(time - number + node.key)
    return "/pose_graph", time, graph


def rtabmap_keyframe(number, time):
    links = [m.link(0, k, k + 1, planar(1 + time - number)) for k in range(number)]
    return "/mapGraph", time, replace(m.map_graph(number, links), header=m.header(time))


@pytest.mark.parametrize(
    ("keyframe", "first"), [(swarm_keyframe, 0), (kimera_keyframe, 0), (rtabmap_keyframe, 1)]
)
def test_a_restart_begins_a_new_run(tmp_path, keyframe, first):
    rows = [keyframe(k, start + k) for start in (0, 9) for k in range(4)]
    assert heard(m.record(tmp_path / "bag", rows)).stamps() == {
        run + first + k: m.stamp(start + k) for run, start in ((0, 0), (RUN, 9)) for k in range(4)
    }


def test_swarm_slam_closures_are_between_sensors_and_may_come_before_keyframes(tmp_path):
    fields = {"keyframe0_id": 0, "keyframe1_id": 2, "success": True}
    seen = m.transform(rigs.seen_by_camera((0, 0), (0, 2)))
    closure = m.make(f"{CSLAM}/IntraRobotLoopClosure", **fields, transform=seen)
    rows = [("/r0/odom", i, m.odometry(0, i)) for i in range(40)]
    rows += [("/r0/cslam/intra_robot_loop_closure", 38, closure), ("/tf_static", 0, rigs.static())]
    rows += [(topic, 39, message) for topic, k, message in map(swarm_keyframe, range(3), range(3))]
    factors = heard(m.record(tmp_path / "bag", rows), closure_frame="camera").factors()
    assert factors.kind.tolist() == [Kind.ODOMETRY, Kind.CLOSURE, Kind.ODOMETRY]
    np.testing.assert_allclose(factors.measurement[1], m.between((0, 0), (0, 2)), atol=1e-9)


@pytest.mark.parametrize("offset", [0.01, 0.4], ids=["on its last node", "near it"])
def test_a_parked_rtabmap_gains_no_poses(tmp_path, offset):
    kept = [m.link(0, 0, 1, planar(1))]
    graphs = [m.map_graph(k, [*kept, m.link(0, 1, k, planar(offset))]) for k in range(2, 30)]
    graphs.append(m.map_graph(30, [*kept, m.link(0, 1, 29, planar(offset)), m.link(0, 29, 30)]))
    agent = heard(m.record(tmp_path / "bag", [("/mapGraph", *row) for row in enumerate(graphs)]))
    assert set(agent.factors().dst.tolist()) - {3} == {2, 30, 31}


def test_rtabmap_in_ros_1(tmp_path):
    types, names = get_typestore(Stores.ROS1_NOETIC), {"_id": "Id", "_to_odom": "ToOdom"}
    graph = m.map_graph(1, [m.link(0, 0, 1)])
    for name in ("Link", "MapGraph"):
        layout = m.LAYOUTS[f"rtabmap_msgs/msg/{name}"].replace("; ", "\n")
        for new, old in names.items():
            layout = layout.replace(new, old)
        types.register(get_types_from_msg(layout, f"rtabmap_ros/msg/{name}"))
    graph.header.seq, graph.posesId, graph.mapToOdom = 0, graph.poses_id, graph.map_to_odom
    graph.links[0].fromId, graph.links[0].toId = 1, 2
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        topic = writer.add_connection("/mapGraph", "rtabmap_ros/msg/MapGraph", typestore=types)
        writer.write(topic, m.START, types.serialize_ros1(graph, topic.msgtype))
    step = heard(tmp_path / "old.bag").factors().measurement
    np.testing.assert_allclose(step, [m.between((0, 0), (0, 1))], atol=1e-9)


def test_map_data_without_a_definition_is_read_up_to_its_nodes(tmp_path):
    graph = m.store().serialize_cdr(m.map_graph(1, [m.link(0, 0, 1)]), MAP_GRAPH)
    header = struct.pack("<iII4s", 1, 0, 4, b"map\0")  # 16 bytes, so the graph stays aligned
    with BagWriter(tmp_path / "bag", "sqlite3") as bag:
        bag.write("/mapData", MAP_DATA, 1, bytes(graph[:4]) + header + graph[4:] + b"\1" * 900)
    m.drop_definitions(tmp_path / "bag")
    assert heard(tmp_path / "bag").factors().dst.tolist() == [2]


def test_kimera_vio_ros2_names_no_robot(tmp_path):
    fields = {"key_from": 0, "key_to": 1, "type": 0, "covariance": np.zeros(36)}
    package, header = "kimera_graph_msgs/msg", m.header(0)
    edge = make(f"{package}/PoseGraphEdge", header=header, pose=m.pose(planar(1)), **fields)
    graph = make(f"{package}/PoseGraph", header=header, nodes=[], edges=[edge])
    bag = m.record(tmp_path / "bag", [("/robot3/pose_graph", 0, graph)])
    (entry,) = Recording([bag], FrontendSettings()).entries()
    assert (entry.robot, entry.factors.dst.tolist()) == (3, [3 << 32 | 1])


def rtabmap_revises(edit, resumed=False):
    """A robot's factors once its straight line, closed 0.2 m short, has been sent again edited."""
    links = [m.link(0, k, k + 1, planar(1)) for k in range(5)] + [m.link(1, 0, 5, planar(4.8))]
    agent, adapter = Robot(0), Rtabmap(0, ignore)
    agent.add_factors(adapter.convert(MAP_GRAPH, m.map_graph(5, links)))
    if resumed:
        adapter = Rtabmap(0, ignore)
        adapter.resume(agent.factors())
    agent.add_factors(adapter.convert(MAP_GRAPH, edit(links)))
    for _ in range(30):
        agent.tick()
    assert not agent.status().faults
    return len(agent.factors()), agent.trajectory().poses[-1, 0, 3]


@pytest.mark.parametrize("resumed", [False, True])
def test_a_link_that_rtabmap_refines_follows(resumed):
    def closure(links):
        return m.map_graph(5, [*links[:5], m.link(1, 5, 0, planar(-5.12))])

    def step(links):
        return m.map_graph(5, [m.link(0, 0, 1, planar(0.8)), *links[1:]])

    assert rtabmap_revises(closure, resumed) == (6, pytest.approx(5.1, abs=1e-4))
    assert rtabmap_revises(step, resumed) == (6, pytest.approx(4.8, abs=1e-4))


def test_a_link_that_rtabmap_deletes_goes_but_one_in_long_term_memory_stays():
    def forgetting(links):
        return replace(m.map_graph(5, links[1:5]), poses_id=np.arange(2, 7))

    assert rtabmap_revises(lambda links: m.map_graph(5, links[:5])) == (5, pytest.approx(5))
    assert rtabmap_revises(forgetting) == (6, pytest.approx(4.8 + 0.2 / 6, abs=1e-4))


def test_a_new_database_after_a_restart_replaces_none_of_the_stored_links():
    old, new = (m.map_graph(3, [m.link(0, k, k + 1, planar(x)) for k in range(3)]) for x in (1, 3))
    adapter = Rtabmap(0, ignore)
    adapter.resume(Rtabmap(0, ignore).convert(MAP_GRAPH, old))
    assert adapter.convert(MAP_GRAPH, new).kind.tolist() == [Kind.ODOMETRY] * 3
