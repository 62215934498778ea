"""Recordings in several files, and what else recorders leave behind."""

import shutil
import sqlite3

import pytest
from frontends import missions as m
from rosbags import rosbag1
from rosbags.typesys import Stores, get_typestore

from cord_ros.formats.bags.recording import Recording
from cord_ros.frontends.settings import FrontendSettings


def piece(file, first, topic="/odom"):
    """Three seconds of odometry from the second `first`."""
    file.parent.mkdir(exist_ok=True)
    rows = [(topic, i, m.odometry(0, i)) for i in range(first, first + 3)]
    if file.suffix == ".bag":
        types = get_typestore(Stores.ROS1_NOETIC)
        with rosbag1.Writer(file) as writer:
            connection = writer.add_connection(topic, rows[0][2].__msgtype__, typestore=types)
            for _, i, message in rows:
                message.header.seq = 0
                raw = types.serialize_ros1(message, connection.msgtype)
                writer.write(connection, m.stamp(i), raw)
    else:
        storage = "mcap" if file.suffix == ".mcap" else "sqlite3"
        bag = m.record(file.parent.with_name("draft"), rows, storage)
        next(bag.glob(f"*{file.suffix}")).rename(file)
        shutil.rmtree(bag)
    return file


def robots(*paths):
    return [entry.robot for entry in Recording(paths, FrontendSettings()).entries()]


@pytest.mark.parametrize(
    "names",
    [
        ["run_9.mcap", "run_10.mcap", "run_11.mcap"],
        ["run_0.db3", "run_1.db3", "run_2.db3"],
        [
            "a_2024-05-01-10-59-58_0.bag",
            "a_2024-05-01-11-00-01_1.bag",
            "a_2024-05-01-11-00-04_2.bag",
        ],
    ],
)
def test_pieces_are_one_robot_in_any_folder_or_named_one_by_one(tmp_path, names):
    files = [piece(tmp_path / "monday" / name, 3 * k) for k, name in enumerate(names)]
    assert robots(tmp_path / "monday") == robots(*files) == [0] * 9


def test_each_robot_s_pieces_are_joined_and_no_more(tmp_path, caplog):
    for robot in (0, 1):
        for k in (0, 1):
            piece(tmp_path / "team" / f"robot{robot}_{k}.mcap", 3 * k)
    assert robots(tmp_path / "team") == [0, 1] * 6
    assert not caplog.text
    piece(tmp_path / "team" / "robot2_0.mcap", 60)
    assert set(robots(tmp_path / "team")) == {0, 1, 2}
    assert "robot2_0.mcap begins 55 s after robot1_1.mcap ends" in caplog.text


@pytest.mark.parametrize("empty", [True, False])
def test_metadata_that_misses_a_piece_loses_nothing(tmp_path, empty):
    bag = m.record(tmp_path / "run", [("/odom", i, m.odometry(0, i)) for i in range(3)])
    first = next(bag.glob("*.mcap"))
    listing = (bag / "metadata.yaml").read_text().replace(first.name, "run_0.mcap")
    (bag / "metadata.yaml").write_text("" if empty else listing)
    first.rename(bag / "run_0.mcap")
    piece(bag / "run_1.mcap", 3)
    assert robots(bag) == [0] * 6


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_definition_that_the_recorder_could_not_find_does_no_harm(tmp_path, storage):
    rows = [("/odom", 0, m.odometry(0, 0)), ("/other", 0, m.fix(0))]
    bag = m.record(tmp_path / "bag", rows, storage)
    file = next(f for f in bag.iterdir() if f.suffix != ".yaml")
    if storage == "mcap":
        file.write_bytes(file.read_bytes().replace(b"Fix\7\0\0\0ros2msg", b"Fix\7\0\0\0unknown"))
        assert b"unknown" in file.read_bytes()
    else:
        database = sqlite3.connect(file)
        database.executescript(
            "UPDATE message_definitions SET encoding='unknown', encoded_message_definition='' "
            "WHERE topic_type LIKE '%Fix'"
        )
        database.close()
    assert robots(bag) == robots(file) == [0]
