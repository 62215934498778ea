"""Where a robot's sensors are mounted, and measurements moved from them onto its base."""

from __future__ import annotations

import numpy as np

from cord_ros.arrays import Floats, transposed
from cord_ros.geometry import se3
from cord_ros.graph import noise


def between_bases(
    measurement: Floats, information: Floats, src_mount: Floats, dst_mount: Floats
) -> tuple[Floats, Floats]:
    """What was measured between two sensors, given the pose of each on its base."""
    information = noise.make_definite(information * (abs(information) > noise.MIN_INFORMATION))[0]
    back = se3.inverse(dst_mount)
    carry = se3.adjoint(back)
    # An unmeasured axis must stay an axis, and only a planar mount leaves it one.
    flat = noise.is_planar(information) & se3.is_planar(dst_mount)
    information = np.where(flat[:, None, None], information, noise.completed(information))
    return src_mount @ measurement @ back, transposed(carry) @ information @ carry
