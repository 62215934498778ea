"""How soon two real nodes' TF follows a large loop, over a poor link and while keyframes come."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np
from tf2_msgs.msg import TFMessage

from benchmarks.harness import Bench, NotMeasured
from benchmarks.harness.nodes import live_team
from cord_ros.emulation.links import LinkProfile
from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.factors.noise import diagonal_information
from cord_ros.frontends import messages
from cord_ros.geometry import se3
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import Inbox
from cord_ros.ros.runner.live import LiveTeam
from cord_ros.settings import Settings
from cord_ros.sim.mission import Report
from cord_ros.sim.scenarios import scenario
from cord_ros.support.arrays import Floats, Ints

POSES, KEYFRAME_RATE = 10_000, 10
BLIND, DRIFT = 100, 1e-3  # keyframes without a closure, and robot 0's radians of error in each
CLOSED = 0.4  # metres
POOR = LinkProfile(delay=2, jitter=8, loss=0.2, burst_chance=0.01, burst_length=10.0)
_INFORMATION = diagonal_information(0.01, 0.05)
_ABREAST = se3.from_xy_yaw(np.array([0.0, 2.0, 0.0]))


def run(bench: Bench) -> None:
    mapped = np.arange(POSES)
    reports = [Report(0.0, robot, _steps(robot, mapped)) for robot in (0, 1)]
    reports.append(Report(0.0, 0, _closures(np.arange(0, POSES + 1, 10))))
    factors = Factors.concatenate([r.factors for r in reports if r.factors])
    graph = replace(scenario("streets", 2, POSES + 1), factors=factors)
    with live_team(graph, reports, Settings(), POOR) as (team, _, node):
        drive = _Drive(team, Inbox(node, TFMessage, "/tf", qos.stream(100_000)))
        if not team.run(180, lambda _: bench.progress("the first map")).converged:
            raise NotMeasured("the nodes did not come to rest on their first map")
        rows = []
        for loop in range(2 if bench.quick else 10):
            bench.progress(f"loop {loop + 1}")
            rows.append(drive.loop(DRIFT * (-1) ** loop))
    miss, lag = np.transpose(rows)
    bench.table(
        f"Two nodes of {POSES} poses each, a poor link, {KEYFRAME_RATE} keyframes a second",
        ["Loops", "Mean miss (m)", f"Median time to {CLOSED} m (s)", "Longest"],
        [[len(rows), f"{miss.mean():.1f}", f"{np.median(lag):.2f}", f"{lag.max():.2f}"]],
    )


class _Drive:
    """The robots drive side by side, and only robot 0 is told that they do."""

    def __init__(self, team: LiveTeam, tf: Inbox) -> None:
        self._team, self._tf, self._index = team, tf, POSES
        self._odometry = se3.from_xy_yaw(np.array([[POSES, 0.0, 0.0]] * 2))
        self._corrections = se3.identity(2)

    def loop(self, drift: float) -> tuple[float, float]:
        """By how far a closure misses, and the seconds until both robots' TF has closed it."""
        for _ in range(BLIND):
            self._keyframe(drift)
            self._team.wait(lambda: False, 1 / KEYFRAME_RATE)
        at, began = self._odometry.copy(), time.monotonic()
        miss = self._miss(at)
        self._send(0, _closures(np.array([self._index])))
        while not self._team.wait(lambda: self._miss(at) < CLOSED, 1 / KEYFRAME_RATE):
            if time.monotonic() > began + 60:
                return miss, np.inf
            self._keyframe(0.0)
        return miss, time.monotonic() - began

    def _keyframe(self, drift: float) -> None:
        for robot, turn in enumerate((drift, 0.0)):
            self._send(robot, step := _steps(robot, np.array([self._index]), turn))
            self._odometry[robot] = self._odometry[robot] @ step.measurement[0]
        self._index += 1

    def _send(self, robot: int, factors: Factors) -> None:
        self._team.remotes[robot].send("factors", messages.factors_to_message(make, factors))

    def _miss(self, odometry: Floats) -> float:
        newest = {t.child_frame_id: t for m in self._tf.drain() for t in m.transforms}
        for robot in (0, 1):
            if found := newest.get(f"robot{robot}/odom"):
                self._corrections[robot] = messages.transforms_from([found.transform])[0]
        ours, theirs = self._corrections @ odometry
        return float(np.linalg.norm((ours @ _ABREAST - theirs)[:3, 3]))


def _steps(robot: int, indices: Ints, turn: float = 0.0) -> Factors:
    step = se3.from_xy_yaw(np.tile([1.0, 0.0, turn], (len(indices), 1)))
    ends = make_keys(robot, indices), make_keys(robot, indices + 1)
    return Factors.of(Kind.ODOMETRY, *ends, step, _INFORMATION)


def _closures(indices: Ints) -> Factors:
    ends = make_keys(0, indices), make_keys(1, indices)
    return Factors.of(Kind.CLOSURE, *ends, np.tile(_ABREAST, (len(indices), 1, 1)), _INFORMATION)
