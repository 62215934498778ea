"""Position priors that lie, and odometry that is upside down to them."""

import numpy as np
import pytest
from teams import TIGHT, converge

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.geometry import se3
from cord_ros.settings import Settings
from cord_ros.sim.team import Team
from cord_ros.solver.initialise import chained

FLIP = np.diag([1.0, -1.0, -1.0, 1.0])


def path(turns):
    steps = se3.from_xy_yaw(np.c_[np.ones(len(turns)), np.zeros(len(turns)), turns])
    return chained(len(turns) + 1, np.arange(len(turns)), np.arange(1, len(turns) + 1), steps)


def driven(odometry, truth, offsets=0.0, sigma=0.7, **settings):
    """The error of each pose, the poses, and the status. Every fix states a sigma of 1 m."""
    team, keys, fixes = (
        Team([0], Settings(**settings)),
        make_keys(0, range(len(truth))),
        truth.copy(),
    )
    fixes[:, :3, 3] += offsets + np.random.default_rng(0).normal(0, sigma, (len(truth), 3))
    agent, steps = team.agents[0], se3.between(odometry[:-1], odometry[1:])
    agent.add_factors(Factors.of(Kind.ODOMETRY, keys[:-1], keys[1:], steps, TIGHT))
    agent.add_factors(
        Factors.of(Kind.POSITION_PRIOR, keys, keys, fixes, np.diag([0] * 3 + [1] * 3))
    )
    poses = converge(team).poses(keys)
    return np.linalg.norm((poses - truth)[:, :3, 3], axis=1), poses, agent.status()


@pytest.mark.parametrize(
    ("rows", "outline_poses"),
    [(range(100, 105), 6000), (range(8), 6000), (range(3, 300, 5), 6000), (range(100, 110), 200)],
    ids=["a run", "from the first fix", "one in five", "in a thinned outline"],
)
def test_fixes_that_are_far_off_are_rejected_and_counted(rows, outline_poses):
    truth, offsets = path(np.full(299, 0.01)), np.zeros((300, 3))
    offsets[rows, 1] = 30.0
    error, _, status = driven(truth, truth, offsets, outline_poses=outline_poses)
    assert error.max() < 1.0
    assert status.faults == {"position prior rejected": len(rows)}


@pytest.mark.parametrize("sigma", [0.7, 5.0])
def test_no_sound_fix_is_rejected_even_if_all_are_worse_than_they_say(sigma):
    truth = path(np.full(299, 0.01))
    assert not driven(truth, truth, sigma=sigma)[2].faults


@pytest.mark.parametrize(
    "turns",
    [np.full(60, 0.05), np.eye(60)[30] * np.pi / 2, np.full(59, np.pi / 30)],
    ids=["arc", "L", "circle"],
)
def test_odometry_with_z_down_is_turned_over(turns):
    truth = path(turns)
    error, poses, _ = driven(FLIP @ truth @ FLIP, truth)
    assert error.max() < 1.0 and poses[:, 2, 2].max() < -0.9


def test_drift_that_mirrors_a_gentle_bend_does_not_turn_a_robot_over():
    error, poses, _ = driven(path(np.full(400, 5e-4)), path(np.full(400, -5e-4)))
    assert error.max() < 1.0 and poses[:, 2, 2].min() > 0.9
