import numpy as np
import pytest

from cord_ros.dynamics.boundary import Boundary, Ghosts, snapped
from cord_ros.geometry import se3


@pytest.mark.parametrize("origin", [0.0, 5e6])
def test_a_neighbour_sees_any_of_the_snapped_poses_exactly_as_their_owner_does(origin):
    exact = se3.exp(np.random.default_rng(0).normal(0, [1, 1, 1, 300, 300, 3], (60, 6)))
    exact[:, 0, 3] += origin
    poses, rows, ghosts = snapped(exact), np.arange(7, 60, 2), Ghosts()
    for part in Boundary(1, 1, rows, exact[rows], poses[rows]).parts(np.arange(len(rows))):
        assert ghosts.add(1, part)
    np.testing.assert_allclose(ghosts.at(rows, 1, 0)[0], poses[rows], rtol=0, atol=1e-15)
    np.testing.assert_allclose(poses, exact, rtol=0, atol=2e-6)
