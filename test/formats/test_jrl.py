import gzip
import json
import re

import numpy as np
import pytest
from formats.jrl_samples import START, between, covariance, key, parting, written
from hypothesis import given, settings
from hypothesis import strategies as st

from cord_ros.errors import CordError
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats.graphs.jrl import is_jrl, read_jrl
from cord_ros.geometry import se3


def first_step(mission):
    return mission["measurements"]["a"][1]["measurements"][0]


def test_each_measurement_keeps_its_robot_and_its_time(tmp_path):
    mission = read_jrl(written(tmp_path, parting(2, seconds=1.5)))
    assert mission.robots.tolist() == [0, 0, 1, 1, 1, 1]
    assert mission.times.tolist() == [1.5, 3, 1.5, 1.5, 3, 3]
    assert mission.factors.kind.tolist() == [0, 0, 0, 1, 0, 1]
    assert mission.graph.ids.tolist() == [key(f"{r}{i}") for r in "ab" for i in range(3)]
    assert (mission.graph.stamps - START).tolist() == [0, 15 * 10**8, 30 * 10**8] * 2
    assert mission.graph.truth[4, :3, 3].tolist() == [11, 2, 0]


def test_priors_are_read_only_when_asked_for(tmp_path):
    factors = read_jrl(written(tmp_path, parting()), priors=True).factors
    assert factors.dst[factors.kind == Kind.POSE_PRIOR].tolist() == make_keys([0, 1], 0).tolist()


def test_labels_and_initial_values_change_nothing(tmp_path):
    plain = parting()
    labels = {"a": [[1, 0]], "b": []}
    marked = plain | dict.fromkeys(("outlier_factors", "potential_outlier_factors"), labels)
    a, b = (
        read_jrl(written(tmp_path, m))
        for m in (plain, marked | {"initialization": plain["groundtruth"]})
    )
    assert a.factors.kind.tolist() == b.factors.kind.tolist() and b.graph.guess is None


def test_gtsam_s_orders_in_three_dimensions_and_in_two(tmp_path):
    mission = parting(2)
    first_step(mission)["covariance"] = covariance(1, 2, 4, 5, 8, 10)
    first_step(mission)["measurement"]["rotation"] = [2, 0, 0, 2]  # w first; a quarter turn
    mission["measurements"]["a"][2]["measurements"][0] |= {
        "type": "BetweenFactorPose2",
        "measurement": {"type": "Pose2", "x": 1.01, "y": 0, "theta": np.pi / 2},
        "covariance": covariance(5, 8, 4),
    }
    factors = read_jrl(written(tmp_path, mission)).factors[:2]
    turn = se3.from_xy_yaw(np.array([1.01, 0, np.pi / 2]))
    np.testing.assert_allclose(factors.measurement, [turn, turn], atol=1e-12)
    expected = [[1, 0.5, 0.25, 0.2, 0.125, 0.1], [0, 0, 0.25, 0.2, 0.125, 0]]
    np.testing.assert_allclose(factors.information, [np.diag(row) for row in expected])


def test_what_is_skipped_is_named_and_a_shared_closure_counts_once(tmp_path, caplog):
    mission = parting(2)
    extra = [{"type": "RangeFactor3D"}, between("b0", "b2", 2), between("a1", "b1", 0, 2)]
    mission["measurements"]["a"] += [{"stamp": START, "measurements": extra}, {"stamp": START}]
    mission["groundtruth"]["a"].append({"key": key("l0"), "type": "Point3", "x": 0, "y": 0, "z": 0})
    read = read_jrl(written(tmp_path, mission))
    assert (len(read.factors), len(read.graph.factors)) == (7, 6)
    assert "1 'RangeFactor3D', 1 listed by a robot that they do not touch" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mission_is_known_by_its_content(tmp_path, encoding):
    path = tmp_path / "mission"
    path.write_bytes(gzip.compress(json.dumps(parting(2), indent=1).encode(encoding)))
    assert is_jrl(path) and len(read_jrl(path).factors) == 6


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"covariance": [1.0] * 35}, "robot a, entry 1: covariance must have 36 numbers, not 35"),
        ({"covariance": [float("nan")] * 36}, "covariance: nan is not a finite number"),
        ({"key1": float(key("a0"))}, "key1 must be a whole number"),
        ({"key2": 7}, "key2 7 is not a GTSAM symbol"),
        ({"measurement": None}, "'measurement' is missing"),
        ({"measurement": {"rotation": [0] * 4}}, "zero quaternion"),
    ],
)
def test_a_bad_factor_is_located(tmp_path, change, cause):
    first_step(mission := parting(2)).update(change)
    with pytest.raises(CordError, match=re.escape(cause)):
        read_jrl(written(tmp_path, mission))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{"measurements":\n{"a": [', "line 2: column 8"),
        ("[]", "expected an object with 'measurements'"),
        ('{"measurements": {"a": []}}', "holds no BetweenFactorPose2"),
        ('{"measurements": {"husky": []}}', "one letter, not 'husky'"),
        ("[" * 200_000, "nested too deeply"),
        (json.dumps(parting(2)).replace(str(START), "0", 1), "nanoseconds on one clock"),
    ],
    ids=range(6),
)
def test_a_bad_file_is_explained(tmp_path, content, cause):
    (tmp_path / "bad.jrl").write_text(content)
    with pytest.raises(CordError, match=cause):
        read_jrl(tmp_path / "bad.jrl")


def slots(tree):
    """Every (container, index) in a JSON tree, with only the start of each long list."""
    for index in tree if isinstance(tree, dict) else range(min(len(tree), 4)):
        yield tree, index
        if isinstance(tree[index], (dict, list)):
            yield from slots(tree[index])


odd = st.sampled_from([None, True, -1, 0, 2**64, 10**400, 1e-320, 1e29, "", "Pose2", [], {}, [[]]])


@settings(max_examples=200)
@given(st.data())
def test_damage_gives_a_mission_or_a_message(tmp_path_factory, data):
    path, mission = tmp_path_factory.getbasetemp() / "damaged.jrl", parting(2)
    for _ in range(data.draw(st.integers(0, 2))):
        places = list(slots(mission))
        parent, index = places[data.draw(st.integers(0, len(places) - 1))]
        parent[index] = json.loads(json.dumps(data.draw(odd | st.floats())))
    raw = json.dumps(mission).encode()
    raw = gzip.compress(raw, mtime=0) if data.draw(st.booleans()) else raw
    if data.draw(st.booleans()):
        at = data.draw(st.integers(0, len(raw)))
        raw = raw[:at] + data.draw(st.binary(max_size=3)) + raw[at + data.draw(st.integers(0, 9)) :]
    path.write_bytes(raw)
    try:
        read = read_jrl(path, priors=True)
    except CordError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(read.factors.measurement).all() and (read.times >= 0).all()
        assert np.isfinite(read.factors.information).all()


def test_a_public_mission_with_true_positions_only(data):
    graph = read_jrl(data("tunnels_wifi.jrl.gz")).graph
    assert (len(graph.robots), len(graph.keys)) == (8, 1255)
    assert np.isfinite(graph.truth[:, :3, 3]).all() and np.isnan(graph.truth[:, :3, :3]).all()
