"""Ranges, sightings and tags as drivers publish them, through bags."""

import numpy as np
import pytest
from cli.commands import cord, solve
from numpy.testing import assert_allclose
from teams import SECOND

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.kinds import Kind
from cord_ros.factors.landmarks import key_of
from cord_ros.frontends import messages, rtabmap
from cord_ros.frontends.intake import FrontendInput
from cord_ros.frontends.mounts import mounts_to_message
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.geometry import se3, so3

pytest.importorskip("rosbags")

from cord_ros.formats.bags.bag import BagWriter
from cord_ros.formats.bags.message_types import make

ANTENNA = se3.from_xy_yaw(np.array([0.4, 0.2, 1.0]))
CAMERA = se3.pose(so3.exp(np.array([-1.2, 1.2, -1.2])), np.array([0.2, 0.0, 0.5]))
TAG = se3.pose(so3.exp(np.array([1.5, 0.0, 0.3])), np.array([4.0, 1.0, 1.0]))
CLOCKS = 100 * SECOND, 3700 * SECOND


def true(robot, time):
    angle = (0.5, -0.35)[robot] * time + 0.5 * np.sin(0.6 * time + robot)
    place = (0, 7 + 2j)[robot] + (3, 4)[robot] * np.exp(1j * angle)
    return se3.from_xy_yaw(np.array([place.real, place.imag, angle + 1.5]))


def recorded(path, extra):
    """`extra(robot, time, header)` gives further topics and messages."""
    with BagWriter(path, "mcap") as bag:
        mounts = [
            (f"r{r}/base", f"r{r}/{n}", m)
            for r in (0, 1)
            for n, m in (("uwb", ANTENNA), ("camera", CAMERA))
        ]
        bag.write_message("/tf_static", SECOND, mounts_to_message(make, mounts), latched=True)
        for step, robot in np.ndindex(150, 2):
            time, since = step / 10, step * SECOND // 10
            stamp, pose = CLOCKS[robot] + since, se3.between(true(robot, 0), true(robot, time))
            odometry = messages.odometry_to_message(
                make, stamp, pose, f"r{robot}/odom", f"r{robot}/base"
            )
            bag.write_message(f"/r{robot}/odom", SECOND + since, odometry)
            for topic, message in extra(robot, time, stamp):
                bag.write_message(topic, SECOND + since, message)
    return path


def error(out):
    rows = np.loadtxt(out / "robot1.tum")
    expected = [se3.between(true(0, 0), true(1, t - CLOCKS[1] / SECOND))[:3, 3] for t in rows[:, 0]]
    return np.abs(rows[:, 1:4] - expected).max()


def test_sensor_msgs_ranges_join_two_robots_of_one_bag_whose_clocks_are_an_hour_apart(tmp_path):
    def ranges(robot, time, stamp):
        metres = np.linalg.norm((true(0, time) @ ANTENNA - true(1, time) @ ANTENNA)[:3, 3])
        fields = {"radiation_type": 0, "field_of_view": 0.0, "min_range": 0.0, "max_range": 50.0}
        fields |= {"header": messages.header_message(make, stamp), "variance": 0.0}
        metres = {3.0: np.inf, 4.0: np.nan}.get(time, metres)
        return [("/r0/uwb/b", make("sensor_msgs/msg/Range", range=metres, **fields))] * (robot == 0)

    bag = recorded(tmp_path / "bag", ranges)
    flags = "--range-topics", "uwb/b=1", "--antenna-frame", "uwb"
    report, _ = solve(tmp_path / "out", bag, *flags)
    assert len(report["parts"]) == 1 and error(tmp_path / "out") < 0.15
    assert report["observations"] == {"kept": 15, "rejected": 0, "waiting": 0}
    assert report["faults"] == {
        "range outside its sensor's limits": 1,
        "range negative or not finite": 1,
    }


def on_tf(robot, time, stamp):
    seen = se3.between(true(robot, time) @ CAMERA, TAG)
    message = mounts_to_message(make, [(f"r{robot}/camera", "tag36h11:3", seen)])
    message.transforms[0].header.stamp = messages.time_message(make, stamp)
    return [("/tf", message)]


def detections(robot, time, stamp):
    header = messages.header_message(make, stamp, f"r{robot}/camera")
    (pose,) = messages.pose_messages(make, se3.between(true(robot, time) @ CAMERA, TAG)[None])
    pose = make("geometry_msgs/msg/PoseWithCovariance", pose=pose, covariance=np.zeros(36))
    fields = {"landmark_frame_id": "", "id": 3, "size": 0.0, "pose": pose}
    rows = [make("rtabmap_msgs/msg/LandmarkDetection", header=header, **fields)]
    return [(f"/r{robot}/marks", make(rtabmap.DETECTIONS, header=header, landmarks=rows))]


@pytest.mark.parametrize(
    ("source", "flags", "name"),
    [
        (on_tf, ["--tag-frames", "tag36h11:"], "tag36h11:3"),
        (detections, ["--detection-topic", "marks"], "landmark:3"),
    ],
)
def test_a_tag_joins_robots_and_finds_them_their_place_the_next_day(tmp_path, source, flags, name):
    bag, first, second = recorded(tmp_path / "bag", source), tmp_path / "a", tmp_path / "b"
    report, _ = solve(first, bag, *flags, "--html")
    assert (
        len(report["parts"]) == 1
        and error(first) < 0.01
        and name in (first / "map.html").read_text()
    )
    row = (first / "landmarks.csv").read_text().splitlines()[1].split(",")
    place = se3.from_xyz_quaternion(np.array(row[1:8], float))
    assert row[0] == name and f"@{name}," in (first / "closures.csv").read_text()
    assert_allclose(place, se3.between(true(0, 0), TAG), atol=0.01)
    known = (
        ["--prior-map", first] if source is on_tf else ["--landmark-file", first / "landmarks.csv"]
    )
    solve(second, bag, *flags, "--topic", "/r0=none", *known)
    assert error(second) < 0.02


def test_rtabmap_s_landmark_links_are_tags_or_points_and_count_once():
    def link(src, dst, kind, turning=100.0):
        (transform,) = mounts_to_message(make, [("a", "b", ANTENNA)]).transforms
        information = np.diag([100.0] * 3 + [turning] * 3).ravel()
        return make(
            "rtabmap_msgs/msg/Link",
            from_id=src,
            to_id=dst,
            type=kind,
            transform=transform.transform,
            information=information,
        )

    links = [link(1, 2, 0), link(2, 3, 0), link(1, -5, 8), link(-6, 2, 8, 1 / 9999), link(9, -5, 8)]
    header, still = messages.header_message(make, SECOND), links[0].transform
    graph = make(
        rtabmap.MAP_GRAPH,
        header=header,
        map_to_odom=still,
        poses_id=np.array([-5, 1, 2, 3]),
        poses=[],
        links=links,
    )
    intake = FrontendInput(0, FrontendSettings(frontend="rtabmap"))
    assert len(intake.convert(rtabmap.MAP_GRAPH, graph)) == 2
    ((factors, names, _),) = intake.observations(rtabmap.MAP_GRAPH, graph)
    assert factors.kind.tolist() == [Kind.TAG, Kind.SIGHTING] and factors.src.tolist() == [1, 2]
    assert [names[key] for key in factors.dst.tolist()] == ["landmark:5", "landmark:6"]
    assert_allclose(factors.measurement, [ANTENNA, se3.inverse(ANTENNA)], atol=1e-9)
    assert intake.observations(rtabmap.MAP_GRAPH, graph) == []


def test_a_file_with_ranges_gives_the_same_map_as_the_bag_that_it_is_converted_to(tmp_path):
    lines = ["VERTEX_XY:PRIOR 0 L1 4 1 0.01 0 0.01", "VERTEX_XY:PRIOR 0 L2 -5 2 0.01 0 0.01"]
    for k in range(20):
        (x, y), step = true(0, k)[:2, 3], se3.between(true(0, k), true(0, k + 1))
        told = f"{step[0, 3]} {step[1, 3]} {so3.log(step[:3, :3])[2]}"
        lines += [f"EDGE_SE2 0 A{k} A{k + 1} {told} 0.01 0 0 0.01 0 0.001"]
        lines += [f"EDGE_RANGE 0 A{k} L1 {np.hypot(x - 4, y - 1) + 0.02 * (-1) ** k} 0.01"]
        x, y = (se3.inverse(true(0, k)) @ [-5, 2, 0, 1])[:2]
        lines += [f"EDGE_SE2_XY 0 A{k} L2 {x} {y} 0.04 0.01 0.02"]
    (tmp_path / "graph.pyfg").write_text("\n".join(lines))
    assert cord("convert", tmp_path / "graph.pyfg", "--out", tmp_path / "bag") == 0
    first, second = (
        solve(tmp_path / f"{name}.out", tmp_path / name)[0] for name in ("graph.pyfg", "bag")
    )
    assert first["observations"]["kept"] == second["observations"]["kept"] == 40
    assert first["cost"] == pytest.approx(second["cost"], rel=1e-3)
    assert_allclose(
        np.loadtxt(tmp_path / "bag.out/robot0.tum")[0, 1:3], true(0, 0)[:2, 3], atol=0.05
    )


def test_the_released_factor_message_carries_neither_ranges_nor_landmarks():
    factors = Factors.of(
        [Kind.RANGE, Kind.POSE_PRIOR], 0, [1, key_of("a")], [np.eye(4)] * 2, np.eye(6)
    )
    heard = messages.factors_from_message(messages.factors_to_message(make, factors))
    assert heard.kind[0] > max(Kind) and heard.dst[1] < 0


@pytest.mark.parametrize("text", ["uwb", "uwb=1024", "uwb=1,uwb=2", "=3", "a b=1", "uwb=-x"])
def test_a_bad_list_of_range_topics_is_refused(text):
    with pytest.raises(CordError, match="range_topics"):
        FrontendSettings(range_topics=text)
