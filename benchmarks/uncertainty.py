"""The newest poses' covariances: against GTSAM's, against the true errors, and their cost."""

from __future__ import annotations

import time
from collections import defaultdict
from typing import Any

import numpy as np

from benchmarks.harness import Bench
from benchmarks.harness.referee import load_referee
from cord_ros.factors.noise import swap_blocks
from cord_ros.geometry import se3
from cord_ros.robot import Robot
from cord_ros.support.arrays import Floats

_ROBOTS = 3
_GATE = 12.59  # chi2 with six degrees of freedom is below this 95 times in 100
_GROSS = 100
_AWAY = 10.0  # seconds since any teammate was heard


class Asked(Robot):
    """One that is asked for the covariance of every new pose, as a node with a subscriber is."""

    def __init__(self, robot: int) -> None:
        super().__init__(robot, epoch=1)
        self.looks: list[tuple[int, Floats, Floats, int, bool]] = []
        self._newest, self._asked_at = 0, (0, 0)

    def add_factor(self, kind: str, source: Any, target: Any, *rest: Any) -> None:  # type: ignore[override]
        super().add_factor(kind, source, target, *rest)
        self._newest = target[1] if kind == "odometry" else self._newest

    def tick(self) -> Any:
        datagrams = super().tick()
        if self._newest and self._asked_at != (self._newest, self.verdicts):
            self._asked_at = self._newest, self.verdicts
            self.covariance(self._newest)
        return datagrams

    def trajectory(self) -> Any:
        path, status = super().trajectory(), self.status()
        away = all(link.age > _AWAY for link in status.links)
        covariance = swap_blocks(self.covariance(self._newest))
        self.looks.append((self._newest, path.poses[-1], covariance, status.frame_robot, away))
        return path


def run(bench: Bench) -> None:
    referee, ratios, errors = load_referee(bench), [], defaultdict(list)
    for seed in range(3 if bench.quick else 30):
        bench.progress(f"seed {seed}")
        mission, robots = _anchored_city(referee, seed), [Asked(r) for r in range(_ROBOTS)]
        referee.play(mission, robots.__getitem__, seed)
        graph, values = referee.solved([m for m in mission.measurements if not m.false])
        marginals = referee.gtsam.Marginals(graph, values)
        for robot in robots:
            index, _, covariance, *_ = robot.looks[-1]
            theirs = marginals.marginalCovariance(robot.robot << 32 | index)
            ratios.append(np.sqrt(np.diag(covariance) / np.diag(theirs)))
            for index, pose, covariance, founder, away in robot.looks[:-1]:
                home = np.eye(4) if founder < 0 else _true_pose(mission, founder, 0)
                miss = se3.log(se3.between(home @ pose, _true_pose(mission, robot.robot, index)))
                errors[away].append(miss @ np.linalg.solve(covariance, miss))
    bench.table(
        "Sigmas of each robot's last pose over GTSAM's on the whole graph",
        ["Least", "Median", "Most"],
        [[f"{figure:.3f}" for figure in np.percentile(ratios, [0, 50, 100])]],
    )
    bench.table(
        "Chi2 of the newest pose's true error, which should average 6",
        ["Teammates", "Poses", "Within the 95% ellipsoid", f"Over {_GROSS}", "Mean of the others"],
        [
            [
                name,
                len(e),
                *(f"{rows.mean():.1%}" for rows in (e < _GATE, e > _GROSS)),
                f"{e[e <= _GROSS].mean():.2f}",
            ]
            for name, away in (("in reach", False), ("out of reach", True))
            for e in [np.array(errors[away])]
        ],
    )
    bench.table("CPU of a robot that is asked, over one that is not", ["Ratio"], [[_cost(referee)]])


def _anchored_city(referee: Any, seed: int) -> Any:
    """With a prior on robot 0's first pose."""
    mission, random = referee.city(_ROBOTS, seed=seed), np.random.default_rng(seed)
    sigmas = np.repeat([0.002, 0.03], 3)
    pose = _true_pose(mission, 0, 0) @ se3.exp(random.normal(0, sigmas))
    prior = referee.Measurement(0, 0, "pose_prior", (0, 0), (0, 0), pose, np.diag(sigmas**2), False)
    mission.measurements.insert(0, prior)
    mission.look_every = 20
    return mission


def _true_pose(mission: Any, robot: int, index: int) -> Floats:
    """The mission keeps positions alone. Its robots face their next, and turn only every tenth."""
    ahead = index if (robot, index + 1) in mission.truth else index - 1
    x, y, _ = mission.truth[robot, ahead + 1] - mission.truth[robot, ahead]
    return se3.from_xy_yaw(np.array([*mission.truth[robot, index][:2], np.arctan2(y, x)]))


class _Twins:
    """Two robots that hear the same, timed turn about so that the machine's moods cancel."""

    def __init__(self, robot: int) -> None:
        self._robots, self.seconds = (Asked(robot), Robot(robot, epoch=1)), np.zeros(2)
        self._order = [0, 1]

    def __getattr__(self, name: str) -> Any:
        def both(*arguments: Any) -> Any:
            answers = {}
            self._order.reverse()  # whichever goes second finds the caches warm
            for k in self._order:
                started = time.process_time()
                answers[k] = getattr(self._robots[k], name)(*arguments)
                self.seconds[k] += time.process_time() - started
            return answers[1]

        return self._robots[1].trajectory if name == "trajectory" else both


def _cost(referee: Any) -> str:
    team = [_Twins(robot) for robot in range(_ROBOTS)]
    referee.play(_anchored_city(referee, 0), team.__getitem__)
    asked, plain = np.sum([twins.seconds for twins in team], axis=0)
    return f"{asked / plain:.3f}"
