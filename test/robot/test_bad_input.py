from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from teams import (
    SECOND,
    TIGHT,
    abreast,
    closure,
    converge,
    line,
    overheard,
    planar,
    position,
    run,
    side_by_side,
)

from cord_ros.errors import CordError
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.inputs import ledger
from cord_ros.robot import Robot
from cord_ros.settings import Settings
from cord_ros.transport.packet import Packet

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

NASTY = st.sampled_from([np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-300, 1e300, -1e300, 9e7, 1e13])
GOOD = closure((0, 1), (1, 1), planar(0, 2))


def with_entry(matrix, place, value):
    matrix = matrix.copy()
    matrix[(..., *place)] = value
    return matrix


def pair():
    team = side_by_side(2, count=12)
    abreast(team, 0, 1, [0, 5, 11])
    return team


def assert_sound(team):
    for agent in team.agents.values():
        assert np.isfinite(agent.trajectory().poses).all()
        assert np.isfinite(agent.correction()).all()
        assert len(agent.closures().src) >= 3
        assert agent.status().poses >= 12


@pytest.mark.parametrize(
    ("change", "rule"),
    [
        ({"measurement": with_entry(GOOD.measurement, (0, 3), np.nan)}, "factor's pose invalid"),
        ({"measurement": with_entry(GOOD.measurement, (0, 3), 1e9)}, "factor's pose invalid"),
        ({"measurement": with_entry(GOOD.measurement, (0, 0), -1.0)}, "factor's pose invalid"),
        ({"information": with_entry(GOOD.information, (2, 2), np.inf)}, "covariance not finite"),
        ({"dst": GOOD.src}, "self-loop"),
        ({"dst": make_keys(1, [2**31])}, "index out of range"),
        ({"dst": make_keys(5000, [1])}, "robot id out of range"),
        ({"dst": make_keys(1, [BY_STAMP])}, "end has neither index nor stamp"),
        ({"kind": np.array([9])}, "unknown kind of factor"),
    ],
)
def test_each_bad_factor_is_dropped_under_its_rule_and_the_rest_of_the_batch_is_kept(change, rule):
    agent = Robot(0)
    agent.add_factors(Factors.concatenate([replace(GOOD, **change), line(0, 3)]))
    assert agent.status().faults == {rule: 1}
    assert len(agent.factors()) == 2


def test_unknown_noise_gets_the_default_and_indefinite_noise_is_repaired():
    agent = Robot(0, Settings(closure_translation_sigma=0.5))
    agent.add_factors(closure((0, 0), (0, 5), planar(5), np.zeros((6, 6))))
    agent.add_factors(closure((0, 0), (0, 6), planar(6), with_entry(TIGHT, (0, 5), 1e9)))
    unknown, repaired = agent.factors().information
    assert unknown[3, 3] == pytest.approx(4.0)
    np.testing.assert_allclose(repaired, TIGHT)
    assert agent.status().faults == {"covariance repaired": 1}


def test_waiting_factors_are_limited(monkeypatch):
    monkeypatch.setattr(ledger, "MAX_WAITING", 10)
    agent, key = Robot(0), make_keys(0, BY_STAMP)
    agent.add_factors(
        Factors.of(Kind.CLOSURE, key, key, [np.eye(4)] * 15, TIGHT, 0, np.arange(1, 16))
    )
    assert agent.status().faults == {"too many waiting factors": 5}


def test_a_closure_with_a_huge_index_waits_and_makes_no_pose():
    team = pair()
    team.agents[0].add_factors(closure((0, 3), (1, 2**31 - 1), planar(1)))
    converge(team)
    assert [agent.status().poses for agent in team.agents.values()] == [12, 12]
    assert "the poses of 1 factors" in team.agents[1].status().waiting_for


@pytest.mark.parametrize(
    "make", [lambda: Robot(1024), lambda: Settings(rate=np.nan), lambda: Settings(robust=1)]
)
def test_bad_settings_are_refused(make):
    with pytest.raises(CordError, match="must be"):
        make()


@settings(max_examples=40)
@given(st.data())
def test_no_factor_stops_an_agent_or_spreads_nan(data):
    team = pair()
    run(team, data.draw(st.integers(0, 8)))
    for _ in range(3):
        robots = st.sampled_from([0, 0, 1, 7, 1023, 65535])
        indices = st.sampled_from([0, 1, 11, 12, 5000, 2**31 - 1, BY_STAMP])
        ends = [make_keys(data.draw(robots), data.draw(indices)) for _ in range(2)]
        pose = with_entry(planar(1), (data.draw(st.integers(0, 2)), 3), data.draw(NASTY))
        place = (data.draw(st.integers(0, 5)), data.draw(st.integers(0, 5)))
        information = with_entry(
            TIGHT * data.draw(st.sampled_from([0, 1, 1e-11, 1e20])), place, data.draw(NASTY)
        )
        stamps = [data.draw(st.sampled_from([-5, 0, SECOND, 2**62])) for _ in range(2)]
        team.agents[0].add_factors(
            Factors.of(data.draw(st.integers(0, 4)), *ends, pose, information, *stamps)
        )
        team.agents[0].add_odometry(stamps[0], pose)
    run(team, 25)
    assert_sound(team)


def mangled(values, data):
    if data.draw(st.booleans()) or not values:
        return values[: data.draw(st.integers(0, len(values)))]
    at = data.draw(st.integers(0, len(values) - 1))
    nasty = data.draw(st.sampled_from([b"\0", b"\1", b"\x7f", b"\xff", b"\xff" * 4, b"\xc0\x7f"]))
    return (values[:at] + nasty + values[at + len(nasty) :])[: len(values)]


def forged(datagram, data):
    """Damaged, and with a right checksum."""
    packet = Packet.decode(datagram)
    name = data.draw(st.sampled_from(["attachments"] * 6 + list(packet.part._fields)))
    if name == "attachments":
        return packet._replace(attachments=mangled(packet.attachments, data)).encode()
    value = getattr(packet.part, name)
    value = mangled(value, data) if isinstance(value, bytes) else data.draw(st.integers(0, 7))
    return packet._replace(part=packet.part._replace(**{name: value})).encode()


@settings(max_examples=15)
@given(st.data())
def test_damaged_old_and_reordered_packets_change_nothing(data):
    team = pair()
    datagrams = overheard(team, 0, 1, 30)
    for _ in range(20):
        datagram = data.draw(st.sampled_from(datagrams))
        team.agents[1].receive(datagram)
        team.agents[1].receive(mangled(datagram, data))
        team.tick()
    np.testing.assert_allclose(position(converge(team), 1, 11), [11, 2, 0], atol=1e-5)
    assert set(team.agents[1].status().faults) <= {
        "packet damaged",
        "packet repeated",
        "packet of an unknown protocol",
    }


@pytest.mark.filterwarnings("default::RuntimeWarning")
@settings(max_examples=60)
@given(st.data())
def test_malformed_packets_with_a_right_checksum_never_stop_a_robot(data):
    team, receive = pair(), Robot.receive
    victim = team.agents[1]
    run(team, data.draw(st.integers(0, 6)))
    victim.receive = lambda datagram: receive(victim, forged(datagram, data))
    run(team, 3)
    del victim.receive
    run(team, 20)
    assert all(np.isfinite(agent.trajectory().poses).all() for agent in team.agents.values())
    assert all(agent.status().poses >= 12 for agent in team.agents.values())
