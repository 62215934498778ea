"""Sources of odometry, mounts and antennas, message by message."""

from collections import Counter

import numpy as np
import pytest
from frontends import missions as m
from frontends import rigs
from teams import planar

from cord_ros.frontends.intake import FrontendInput
from cord_ros.frontends.messages import ODOMETRY, odometry_to_message
from cord_ros.frontends.mounts import TF
from cord_ros.frontends.satellite import FIX
from cord_ros.frontends.settings import FrontendSettings


def rigged(**settings):
    faults = Counter()
    intake = FrontendInput(
        0, FrontendSettings(**settings), lambda rule, n: faults.update({rule: n})
    )
    intake.mounts.add(rigs.static())
    return intake, faults


def test_a_second_source_is_named_and_takes_over_once_the_first_has_ended():
    intake, faults = rigged()
    taken = []
    for k in range(40):
        wheels = odometry_to_message(m.make, m.stamp(k / 10), planar(k))
        mast = odometry_to_message(m.make, m.stamp(k / 10), planar(k) @ rigs.MAST, "vio", "mast")
        for message in [wheels, mast] if k < 20 else [mast]:
            taken += [pose for _, pose in intake.odometry(ODOMETRY, message)]
    np.testing.assert_allclose(taken, [planar(k) for k in [*range(20), *range(29, 40)]], atol=1e-9)
    assert faults == {"odometry from a second source: vio to mast, beside odom to base_link": 29}


@pytest.mark.parametrize("axes", [[1, 1, 1, 1], [1, -1, -1, 1]], ids=["z up", "z down"])
def test_fixes_land_on_the_base_once_they_show_its_heading(axes):
    (intake, faults), flip = rigged(datum="0,10,0"), np.diag(axes)
    errors, sigmas = [], []
    for t in range(25):
        base = planar(0, 0, 2.0) @ planar(15 * np.sin(t / 8), 15 - 15 * np.cos(t / 8), t / 8) @ flip
        reading = flip @ planar(0, 0, -2.0) @ base
        intake.odometry(ODOMETRY, odometry_to_message(m.make, m.stamp(t), reading))
        east, north, up = (base @ rigs.MAST)[:3, 3]
        fix = m.fix(t, north / 110574.3, 10 + east / 111319.5, up, variance=1e-4)
        fix.header.frame_id = "mast"
        prior = intake.convert(FIX, fix)
        errors.append(np.linalg.norm(prior.measurement[0, :3, 3] - base[:3, 3]))
        sigmas.append(prior.information[0, 3, 3] ** -0.5)
    assert max(errors[3:]) < 0.01 and max(sigmas[3:]) < 0.011 and sigmas[0] > 0.5
    assert not faults


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_mangled_tree_harms_nothing_else():
    (intake, faults), random = rigged(tf_odometry="mast"), np.random.default_rng(0)
    names = ["", "a", "b", "c", "/a", "x" * 999]
    for k in range(200):
        message = rigs.tf(k, (*random.choice(names, 2).tolist(), m.WRONG))
        message.transforms[0].transform.translation.x = random.choice([1.0, np.nan, 1e300])
        intake.mounts.add(message)
        assert intake.odometry(TF, message) == []
    ((_, pose),) = intake.odometry(TF, rigs.tf(0, ("odom", "base_link", planar(1))))
    np.testing.assert_allclose(pose, planar(1) @ rigs.MAST)
    for k in range(50):
        assert (intake.mounts.of(f"sensor{k}", "scan") == np.eye(4)).all()
    assert faults["static transform invalid"] and len(faults) <= 10
