"""Whole runs from bags: each front-end, satellite fixes, scans and conversion."""

from pathlib import Path

import numpy as np
import pytest
from cli.commands import cord, solve
from frontends import missions as m

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.formats.bags.message_types import make
from cord_ros.formats.graphs.read import read_graph
from cord_ros.frontends.messages import factors_to_message, odometry_to_message
from cord_ros.frontends.scans import cloud_message
from cord_ros.geometry import se3

CONFIG = Path(__file__).parents[2] / "config" / "frontends"
OLD = {"storage": "sqlite3", "definitions": False}


def positions(out, robots):
    """What the TUM files say, and the truth at their stamps."""
    tables = [np.loadtxt(out / f"robot{robot}.tum") for robot in range(robots)]
    truth = [m.truth(r, t - m.START / 1e9) for r in range(robots) for t in tables[r][:, 0]]
    return np.vstack(tables)[:, 1:4], np.array(truth)[:, :3, 3]


def worst_error(out, robots):
    found, truth = positions(out, robots)
    fit = se3.fit(found, truth)
    return np.abs(found @ fit[:3, :3].T + fit[:3, 3] - truth).max()


@pytest.mark.parametrize("bag", [{}, OLD], ids=["mcap", "sqlite3 without definitions"])
@pytest.mark.parametrize(
    ("name", "rows", "robots", "poses", "factors"),
    [
        ("pose_graph_tools", m.kimera, 2, 32, 41),
        ("swarm_slam", m.swarm_slam, 2, 30, 39),
        ("rtabmap", m.rtabmap, 1, 16, 18),
    ],
)
def test_a_front_end_gives_the_true_map(tmp_path, bag, name, rows, robots, poses, factors):
    flags = ["--config", CONFIG / f"{name}.yaml"] if bag else []  # a bag needs no flags
    report, _ = solve(tmp_path / "out", m.record(tmp_path / "bag", rows(), **bag), *flags)
    assert (report["converged"], report["poses"], report["factors"]) == (True, poses, factors)
    assert report["rejected"] == []
    assert worst_error(tmp_path / "out", robots) < 1e-2


def test_swarm_slam_lidar_closures_point_the_other_way(tmp_path):
    bag = m.record(tmp_path / "bag", m.swarm_slam(lidar=True))
    solve(tmp_path / "out", bag, "--invert-closures", "on")
    assert worst_error(tmp_path / "out", 2) < 1e-2


def closures_by_stamp():
    for a, b in m.SHARED_CLOSURES:
        src, dst = make_keys([0, 1], BY_STAMP)
        measurement = m.between((0, a), (1, b))
        factor = Factors.of(Kind.CLOSURE, src, dst, measurement, 0.0, m.stamp(a), m.stamp(b))
        yield "/robot0/factors", max(a, b), factors_to_message(make, factor)


def test_odometry_stamped_closures_and_scans_make_one_map(tmp_path):
    landmarks = np.array([[0.25, 0.25, 4.25], [8.25, -3.25, 0.25], [-6.25, 5.25, 1.25]])
    rows = list(closures_by_stamp())
    for robot in (0, 1):
        for i in range(m.POSES):
            seen = (landmarks - m.truth(robot, i)[:3, 3]) @ m.truth(robot, i)[:3, :3]
            rows.append((f"/robot{robot}/odom", i, m.odometry(robot, i)))
            rows.append((f"/robot{robot}/lidar", i, cloud_message(make, seen, m.stamp(i), "lidar")))
    start = ",".join(map(str, se3.to_xyz_quaternion(m.truth(0, 0))))
    flags = ("--map-voxel", 0.5, f"--start-pose=0={start}")
    solve(tmp_path / "out", m.record(tmp_path / "bag", rows), *flags)
    np.testing.assert_allclose(*positions(tmp_path / "out", 2), atol=0.02)
    cloud = np.frombuffer((tmp_path / "out/map.ply").read_bytes().split(b"end_header\n")[1])
    np.testing.assert_allclose(
        sorted(cloud.reshape(-1, 3).tolist()), sorted(landmarks.tolist()), atol=0.02
    )


def test_every_stamped_closure_arrives_or_is_reported(tmp_path, capsys):
    rows = [(f"/r{r}/odom", i, m.odometry(r, i)) for r in (0, 1) for i in range(m.POSES)]
    a, b = np.random.default_rng(0).integers(m.stamp(0), m.stamp(m.POSES - 1), (2, 2100))
    b[:3] = m.stamp(999)
    src, dst = make_keys([0, 1], BY_STAMP)
    closures = Factors.of(Kind.CLOSURE, src, dst, se3.identity(len(a)), 0.0, a, b)
    rows.append(("/r0/factors", 0, factors_to_message(make, closures)))
    assert cord("convert", m.record(tmp_path / "bag", rows), "--out", tmp_path / "out.g2o") == 0
    assert len(read_graph(tmp_path / "out.g2o").factors) == 2 * (m.POSES - 1) + len(a) - 3
    assert "robot 1 lacks odometry at the stamps of 3 factors" in capsys.readouterr().err


def test_satellite_fixes_bring_a_drifting_team_into_the_datum_frame(tmp_path):
    random, rows = np.random.default_rng(0), list(closures_by_stamp())
    offset, drift = np.array([300.0, -200.0, 10.0]), se3.exp(np.array([0, 0, 0.012, 0.04, 0, 0]))
    for robot in (0, 1):
        pose = np.eye(4)
        for i in range(3 * m.POSES):
            rows.append((f"/robot{robot}/odom", i, odometry_to_message(make, m.stamp(i), pose)))
            pose = pose @ m.between((robot, i), (robot, i + 1)) @ drift
            east, north, up = m.truth(robot, i + 0.1)[:3, 3] + offset + random.normal(0, 0.1, 3)
            fix = m.fix(i + 0.1, north / 110574.3, 10 + east / 111319.5, up, variance=0.01)
            if robot == 0 or i > 2 * m.POSES:  # the other is indoors for most of the way
                rows.append(
                    (f"/robot{robot}/gps/fix", i + 0.1, fix if i % 5 else m.fix(i, status=-1))
                )
    report, _ = solve(tmp_path / "out", m.record(tmp_path / "bag", rows), "--datum", "0,10,0")
    found, truth = positions(tmp_path / "out", 2)
    assert report["converged"]
    assert np.sqrt(np.mean(np.sum((found - truth - offset) ** 2, axis=1))) < 0.4


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_graph_goes_to_a_bag_and_back(tmp_path, data, storage):
    source, bag, back = data("benchmarks/smallGrid3D.g2o"), tmp_path / "bag", tmp_path / "back.g2o"
    assert cord("convert", source, "--robots", 3, "--storage", storage, "--out", bag) == 0
    assert cord("convert", bag, "--out", back) == 0
    assert cord("convert", bag, "--out", back) == 1  # never overwrites

    def edges(graph):
        factors = graph.factors[np.lexsort((graph.factors.src, graph.factors.dst))]
        return graph.ids, factors.src, factors.dst, factors.measurement, factors.information

    for ours, theirs in zip(edges(read_graph(back)), edges(read_graph(source))):
        np.testing.assert_allclose(ours, theirs, atol=1e-9)
    report, _ = solve(tmp_path / "out", bag, "--metric", "chordal", "--robust", "off")
    assert report["robots"] == [0, 1, 2]
    assert report["cost"] == pytest.approx(1025.398, rel=1e-3)
