from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from frontends import missions as m

from cord_ros.errors import CordError
from cord_ros.factors import noise
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, NO_STAMP, index_of, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats.bags.message_types import make
from cord_ros.frontends import messages
from cord_ros.frontends.intake import FrontendInput
from cord_ros.frontends.settings import FrontendSettings
from cord_ros.geometry import se3


class Listener:
    def __init__(self, **settings):
        self.faults = Counter()
        self.intake = FrontendInput(0, FrontendSettings(**settings), self.note)

    def note(self, rule, count):
        self.faults[rule] += count

    def __call__(self, message):
        return self.intake.convert(message.__msgtype__, message)


def test_factors_survive_a_message():
    root = np.random.default_rng(0).normal(size=(6, 6))
    information = [root @ root.T + np.eye(6), np.zeros((6, 6)), np.diag([0, 0, 4.0, 5, 6, 0])]
    sent = Factors.of(
        [Kind.CLOSURE, Kind.ODOMETRY, Kind.POSE_PRIOR],
        make_keys([0, 1, 2], [BY_STAMP, 3, 5]),
        make_keys([1, 1, 2], [7, 4, 5]),
        [m.WRONG, np.eye(4), m.truth(0, 1)],
        information,
        [m.START + 1, NO_STAMP, 9],
        [NO_STAMP, 5, 9],
    )
    heard = Listener()(messages.factors_to_message(make, sent))
    for name in ("kind", "src", "dst", "src_stamp", "dst_stamp"):
        np.testing.assert_array_equal(getattr(heard, name), getattr(sent, name))
    np.testing.assert_allclose(heard.measurement, sent.measurement, atol=1e-12)
    np.testing.assert_allclose(heard.information, sent.information, atol=1e-9)
    assert len(Listener()(messages.factors_to_message(make, Factors.empty()))) == 0


def test_bad_values_come_through_as_nan():
    three = Factors.of(Kind.CLOSURE, 0, 1, se3.identity(3), np.eye(6))
    message, listener = messages.factors_to_message(make, three), Listener()
    message.factors[0].pose.orientation.w = 0.0
    message.factors[1].covariance[0] = np.inf
    message.factors[2].covariance[[1, 6]] = 5.0
    heard = listener(message)
    assert np.isnan(heard.measurement[0]).any() and np.isnan(heard.information[1]).all()
    assert listener.faults == {"covariance repaired": 1}


def test_pose_graph_tools_covariance_is_rotation_first():
    edge = m.graph_edge(1, (0, 2), (1, 5), variances=[1e-4] * 3 + [1e-2] * 3)
    heard = Listener()(m.pose_graph([edge], [(0, 2)]))
    np.testing.assert_allclose(heard.information[0], noise.diagonal_information(0.01, 0.1))
    assert (heard.src_stamp[0], heard.dst_stamp[0]) == (m.stamp(2), NO_STAMP)


def test_pose_graph_tools_keys_that_are_symbols_or_stamps():
    edge, listener = m.graph_edge(1, (0, 2), (0, 5)), Listener()
    symbol = replace(edge, key_from=ord("a") << 56 | 2)
    heard = listener(
        m.pose_graph([symbol, replace(edge, key_to=m.START), replace(edge, robot_to=-1)])
    )
    assert heard.src.tolist() == [2]
    assert listener.faults == {"front-end id out of range": 2}


def test_rtabmap_information_is_translation_first_and_9999_is_unmeasured():
    flat = m.link(0, 1, 2, information=[100.0, 100.0, 1 / 9999, 1 / 9999, 1 / 9999, 1e4])
    heard = Listener()(m.map_graph(2, [m.link(0, 0, 1), flat]))
    np.testing.assert_allclose(heard.information[0], noise.diagonal_information(0.01, 0.1))
    assert noise.is_planar(heard.information).tolist() == [False, True]


def test_swarm_slam_does_not_chain_a_restart_to_the_old_trajectory():
    def keyframe(number, index):
        kind = "cslam_common_interfaces/msg/KeyframeOdom"
        return m.make(kind, id=number, odom=m.odometry(0, index), gps=m.fix(0))

    listener = Listener()
    rows = [(0, 0), (1, 2), (1, 2), (0, 1), (0, 9), (1, 10)]
    assert [len(listener(keyframe(*row))) for row in rows] == [0, 1, 0, 0, 0, 1]
    assert listener.faults == {"keyframe id went back": 1}


def test_fixes_are_east_north_up_of_the_datum():
    listener = Listener(datum="0,10,50")
    heard = listener(m.fix(1, 0.001, 10.002, 53.0, variance=4.0))
    # At the equator a degree is 111,319.5 m east and 110,574.3 m north.
    np.testing.assert_allclose(heard.measurement[0, :3, 3], [222.64, 110.57, 3.0], atol=0.01)
    assert np.diag(heard.information[0]).tolist() == [0, 0, 0, 0.25, 0.25, 0.25]
    assert (heard.kind[0], index_of(heard.dst)[0]) == (Kind.POSITION_PRIOR, BY_STAMP)
    assert len(listener(m.fix(1.5, 0.001, 10.002))) == 0
    assert len(listener(m.fix(2, 0.001, 10.002, status=-1))) == 0
    assert len(listener(m.fix(3, np.nan, 10.0))) == len(listener(m.fix(4, 0.0, 0.0))) == 0
    assert listener.faults == {"fix not finite or far from the datum": 2}
    vague = listener(m.fix(5, 0.0, 10.0, np.nan))
    np.testing.assert_allclose(np.diag(vague.information[0])[3:], [1 / 9, 1 / 9, 1e-4])


def test_a_live_node_subscribes_only_to_what_is_set():
    assert Listener().intake.topics == []
    intake = Listener(
        frontend="rtabmap", frontend_topic="g", datum="1,2,3", start_pose="1,2,0"
    ).intake
    assert [topic.name for topic in intake.topics] == ["g", "fix"]
    prior = intake.initial()
    assert (prior.kind[0], prior.dst[0], prior.measurement[0, 1, 3]) == (Kind.POSE_PRIOR, 1, 2.0)


@pytest.mark.parametrize(
    "values",
    [
        {"datum": "95,0,0"},
        {"datum": "1,2,3 +proj=merc"},
        {"start_pose": "1,2"},
        {"scan_pose": "0,0,0,0,0,0,0"},
    ],
)
def test_bad_settings_are_named(values):
    with pytest.raises(CordError, match=next(iter(values))):
        FrontendSettings(**values)
