"""With a team key, only live datagrams of robots that have it count."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from teams import TIGHT, among, closure, planar, tell

from cord_ros import CordError, Robot
from cord_ros.transport.packet import UNTAGGED, Packet, Refused

KEY = b"the same on every robot"


def pair(keys=(KEY, KEY), epochs=(1, 2), step=1.0):
    robots = [Robot(k, key=key, epoch=epoch) for k, (key, epoch) in enumerate(zip(keys, epochs))]
    for robot in robots:
        tell(robot, 0, 20, step)
    for k in (0, 10, 20):
        robots[1].add_factor("closure", (0, k), (1, k), planar(0, 2), np.linalg.inv(TIGHT))
    return robots


def recorded(robots, ticks):
    tape = []
    for _ in range(ticks):
        for robot, other in (robots, robots[::-1]):
            for _, datagram in robot.tick():
                other.receive(datagram)
                tape.append(datagram)
    return tape


def state(robot):
    status = robot.status()
    links = [link.robot for link in status.links]
    return (
        robot.trajectory().poses.tobytes(),
        robot.store_digest,
        robot.mission,
        links,
        status.errors,
    )


def test_robots_with_one_key_join_with_no_fault():
    robots = pair()
    among(robots, 20)
    assert robots[1].trajectory().poses[0, 1, 3] == pytest.approx(2)
    assert not any(count for robot in robots for count in robot.status().faults.values())


@pytest.mark.parametrize(
    ("other", "complaint", "retort"),
    [
        (b"another", "has another team key", "has another"),
        (None, "has no team key", "has a team key"),
    ],
)
def test_a_robot_with_another_key_or_none_changes_nothing_and_is_named(other, complaint, retort):
    robots = pair((KEY, other))
    among(robots, 100)
    ours, theirs = (robot.status() for robot in robots)
    assert not ours.kept and not ours.waiting and not ours.links and ours.faults[UNTAGGED] >= 5
    assert ours.errors[0].startswith(f"robot 1 {complaint}")
    assert theirs.errors[0].startswith(f"robot 0 {retort}")


@pytest.mark.parametrize("later", ["same start", "restart", "reset", "mission", "new folders"])
def test_a_recording_changes_nothing(later):
    robots = pair()
    tape = recorded(robots, 40)
    robots[1].add_factors(closure((1, 0), (1, 20), planar(20.1)))
    tape += recorded(robots, 60)
    if later == "new folders":
        robots[0].new_mission()
        tape += recorded(robots, 60)
        robots = pair(epochs=(3, 4), step=1.1)
    elif later == "restart":
        stored, robots[0] = robots[0].remember(), Robot(0, key=KEY, epoch=5)
        robots[0].recall(stored)
    elif later != "same start":
        robots[1].reset() if later == "reset" else robots[1].new_mission()
    among(robots, 300)
    before = [state(robot) for robot in robots]
    for datagram in 3 * tape:
        for robot in robots:
            robot.receive(datagram)
        among(robots, 1)
    assert [state(robot) for robot in robots] == before


def test_a_recording_alone_gives_a_robot_no_teammate():
    tape, robot = recorded(pair(), 40), Robot(0, key=KEY, epoch=9)
    for datagram in tape:
        robot.receive(datagram)
        robot.tick()
    assert not robot.store_digest and not robot.status().links


def test_twins_with_the_key_are_still_found_out():
    robots = [Robot(0, key=KEY, epoch=epoch) for epoch in (1, 2)]
    among(robots, 260)
    assert all("two robots use the id 0" in robot.status().errors[0] for robot in robots)


SENT = Packet(1, 0, 2, 3, b"some records")


@given(st.integers(0, 200), st.binary(min_size=1, max_size=4))
def test_a_changed_datagram_is_refused_or_says_the_same(at, patch):
    data = SENT.encode(KEY)
    at %= len(data)
    with suppress(Refused):
        assert Packet.decode(data[:at] + patch + data[at + len(patch) :], KEY) == SENT


@pytest.mark.parametrize("key", ["text", b"", 7])
def test_a_key_that_is_no_bytes_is_refused_without_being_shown(key):
    with pytest.raises(CordError, match=r"^key must be bytes, and not empty$"):
        Robot(0, key=key)


def test_a_recording_that_never_stops_does_not_keep_two_robots_from_joining():
    tape, robots = recorded(pair(), 3), pair(epochs=(3, 4))
    for _ in range(20):
        among(robots, 1)
        for datagram in tape:
            for robot in robots:
                robot.receive(datagram)
    assert robots[0].status().kept == 3
