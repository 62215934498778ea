import numpy as np
import pytest

from cord_ros.dynamics.boundary import Boundary, RemotePoses
from cord_ros.geometry import se3


@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_a_neighbour_sees_poses_to_a_micrometre_and_carries_them_on(origin):
    random, indices, remote = np.random.default_rng(0), np.arange(7, 127, 2), RemotePoses()
    poses = se3.exp(random.normal(0, [1, 1, 1, 100, 100, 3], (60, 6)))
    poses[:, 0, 3] += origin
    velocities = random.normal(0, 0.01, (60, 6))
    assert all(remote.add(1, part) for part in Boundary(1, 1, indices, poses, velocities).parts())
    np.testing.assert_allclose(remote.at(indices, 1, 0)[0], poses, rtol=0, atol=1e-6)
    later = poses @ se3.exp(2 * velocities)
    np.testing.assert_allclose(remote.at(indices, 3, 5)[0], later, rtol=0, atol=1e-6)


def test_a_set_that_is_overtaken_replaces_no_pose():
    remote, indices, still = RemotePoses(), np.arange(30), np.zeros((30, 6))
    old, new = (Boundary(1, 1, indices, se3.exp(still + k), still).parts() for k in (0.1, 0.2))
    for serial, part in ((2, new[0]), (1, old[0]), (1, old[1])):
        remote.add(serial, part)
        remote.table()
    np.testing.assert_allclose(se3.log(remote.table()["pose"])[[0, -1], 0], [0.2, 0.1], atol=1e-6)
