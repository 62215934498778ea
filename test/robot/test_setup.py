"""Teammates that were not set up alike."""

import pytest
from teams import abreast, line, run, side_by_side

from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.transport.packet import EVERYONE, Packet


def errors(team):
    run(team, 30)
    return [agent.status().errors for agent in team.agents.values()]


@pytest.mark.parametrize(
    "other",
    [
        {"metric": "chordal"},
        {"weights": "isotropic"},
        {"robust": False},
        {"preset": "paper"},
        {"metric": "chordal", "outline_poses": 500},
    ],
)
def test_a_setting_that_differs_is_named_on_both(other):
    team = side_by_side(2)
    team.agents[1] = Robot(1, Settings(**other))
    team.agents[1].add_factors(line(1, 40))
    abreast(team, 0, 1, [0, 15, 30])
    names = ", ".join(other)
    assert errors(team) == [(f"robot {r} has another {names}: set them alike",) for r in (1, 0)]


def test_two_datums_differ_but_a_robot_may_have_none():
    team = side_by_side(3)
    team.agents[0].note_datum((47.0, 8.0, 400.0))
    team.agents[1].note_datum((47.0, 8.0, 400.0))
    assert errors(team) == [(), (), ()]
    team.agents[1].note_datum((47.0, 8.1, 400.0))
    assert errors(team) == [
        *((f"robot {r} has another datum: set them alike",) for r in (1, 0)),
        (),
    ]


def test_another_protocol_is_named_once_it_cannot_be_damage():
    agent, packet = Robot(0), bytearray(Packet(4, EVERYONE, 1, 1, b"").encode())
    packet[4] = 1
    agent.receive(packet)
    assert not agent.status().errors
    agent.receive(packet)
    agent.receive(packet)
    assert "robot 4 speaks protocol 1" in agent.status().errors[0]
