import numpy as np
import pytest
from frontends import missions as m
from rosbags import rosbag1
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from cord_ros.errors import CordError
from cord_ros.formats.bags.bag import BagWriter
from cord_ros.formats.bags.message_types import make
from cord_ros.formats.bags.recording import Recording
from cord_ros.frontends.scans import cloud_message
from cord_ros.frontends.settings import FrontendSettings


def odometry_bag(path, *topics, late=0, **options):
    rows = [(topic, late + i, m.odometry(0, i)) for topic in topics for i in range(3)]
    return m.record(path, rows, **options)


def routes(*paths, mapping=(), **settings):
    found = Recording(paths, FrontendSettings(**settings), mapping).routes
    return {route.stream.topic: route.robot for route in found}


@pytest.mark.parametrize(
    ("topics", "mapping", "expected"),
    [
        (["/odom"], [], [0]),
        (["/zed2/odom"], [], [0]),
        (["/robot3/odom"], [], [3]),
        (["/husky2/odom", "/husky10/odom"], [], [2, 10]),
        (["/bravo/odom", "/alpha/odom"], [], [1, 0]),
        (["/bravo/odom", "/alpha/odom"], ["/bravo=0"], [0, 1]),
        (["/r1/odom", "/r1/odometry/filtered"], [], [1, None]),
        (["/r1/odom", "/r1/odometry/filtered"], ["/r1/odometry/filtered=1"], [None, 1]),
        (["/wheel/odom", "/vio/odom"], ["/wheel=none"], [None, 0]),
    ],
)
def test_topics_go_to_robots(tmp_path, topics, mapping, expected):
    found = routes(odometry_bag(tmp_path / "bag", *topics), mapping=mapping)
    assert [found.get(topic) for topic in topics] == expected


@pytest.mark.parametrize(
    ("topics", "mapping", "cause"),
    [
        (["/wheels", "/vio"], [], "several topics for one job.*--topic"),
        (["/uav1/odom", "/ugv1/odom"], [], "both seem to be robot 1"),
        (["/odom"], ["/odmo=1"], "/odmo matches nothing(.|\n)*/odom"),
        (["/odom"], ["/odom"], "TOPIC=ROBOT"),
    ],
)
def test_doubt_is_not_guessed_away(tmp_path, topics, mapping, cause):
    with pytest.raises(CordError, match=cause):
        routes(odometry_bag(tmp_path / "bag", *topics), mapping=mapping)


def test_one_bag_a_robot_plays_side_by_side_whatever_the_clocks(tmp_path):
    bags = [
        odometry_bag(tmp_path / "first", "/odom"),
        odometry_bag(tmp_path / "second", "/odom", late=3600, storage="sqlite3"),
    ]
    for paths, mapping, second in ((bags, [], 1), ([tmp_path], ["second=4"], 4)):
        entries = Recording(paths, FrontendSettings(), mapping).entries()
        assert [(e.time, e.robot) for e in entries] == [
            (t, r) for t in range(3) for r in (0, second)
        ]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_without_metadata_opens(tmp_path, storage):
    bag = odometry_bag(tmp_path / "bag", "/odom", storage=storage)
    (bag / "metadata.yaml").unlink()
    assert routes(bag) == routes(next(bag.iterdir())) == {"/odom": 0}


def test_a_ros_1_bag_with_the_old_package_name(tmp_path):
    types = get_typestore(Stores.ROS1_NOETIC)
    for name, layout in list(m.LAYOUTS.items())[:3]:
        types.register(get_types_from_msg(layout.replace("; ", "\n"), name.replace("_msgs", "")))
    name = "pose_graph_tools/msg/PoseGraph"
    message = m.pose_graph([m.graph_edge(0, (2, 0), (2, 1))])
    message.header.seq = message.edges[0].header.seq = 0
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        connection = writer.add_connection("/jackal/pose_graph", name, typestore=types)
        writer.write(connection, m.START, types.serialize_ros1(message, name))
    (entry,) = Recording([tmp_path / "old.bag"], FrontendSettings()).entries()
    assert entry.robot == 2
    np.testing.assert_allclose(entry.factors.measurement[0], m.between((2, 0), (2, 1)), atol=1e-12)


def test_outputs_are_not_input_and_are_listed_when_there_is_nothing_else(tmp_path):
    def write(path, with_input):
        with BagWriter(path) as bag:
            bag.write("/cord/neighbours", "cord_ros/msg/PoseVelocityArray", 1, b"never decoded")
            bag.write("/robot0/path", "nav_msgs/msg/Path", 1, b"never decoded", latched=True)
            bag.write_message(
                "/robot0/map_points", 1, cloud_message(make, np.ones((1, 3)), 1, "map")
            )
            if with_input:
                bag.write_message("/robot0/odom", 1, m.odometry(0, 0))
        return path

    assert routes(write(tmp_path / "run", True), map_voxel=0.1) == {"/robot0/odom": 0}
    with pytest.raises(CordError, match=r"holds:(.|\n)*/robot0/path in outputs: 1 of nav_msgs/"):
        routes(write(tmp_path / "outputs", False))
    with pytest.raises(CordError, match="exists already"):
        write(tmp_path / "run", True)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_damage_is_refused_with_the_place(tmp_path, storage):
    with BagWriter(tmp_path / "bag", storage) as bag:
        bag.write("/odom", "nav_msgs/msg/Odometry", 2 * 10**9, b"\0\1\0\0short")
    with pytest.raises(CordError, match=r"bag: cannot read /odom at 2\.000 s"):
        list(Recording([tmp_path / "bag"], FrontendSettings()).entries())
    data = next(f for f in (tmp_path / "bag").iterdir() if f.suffix != ".yaml")
    data.write_bytes(data.read_bytes()[:300])
    advice = ".*mcap recover" if storage == "mcap" else ""
    with pytest.raises(CordError, match="cannot read the bag" + advice):
        routes(tmp_path / "bag")
