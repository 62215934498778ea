"""TF messages, and a robot with sensors on it."""

import numpy as np
from frontends import missions as m

from cord_ros.factors.batch import Factors
from cord_ros.factors.keys import BY_STAMP, make_keys
from cord_ros.factors.kinds import Kind
from cord_ros.frontends.messages import factors_to_message, header_message
from cord_ros.geometry import se3

MAST = se3.from_xyz_quaternion(np.array([0.8, 0.1, 1.5, 0, 0, 0, 1]))
OPTICAL = se3.from_xyz_quaternion(np.array([0.1, 0, 0, -0.5, 0.5, -0.5, 0.5]))
CAMERA = MAST @ OPTICAL


def tf(index, *rows):
    """Each row is a parent, a child and a pose."""
    transforms = [
        m.make(
            "geometry_msgs/msg/TransformStamped",
            header=header_message(m.make, m.stamp(index), parent),
            child_frame_id=child,
            transform=m.transform(pose),
        )
        for parent, child, pose in rows
    ]
    return m.make("tf2_msgs/msg/TFMessage", transforms=transforms)


def static():
    return tf(0, ("mast", "camera", OPTICAL), ("/base_link", "mast", MAST))


def seen_by_camera(a, b):
    return se3.between(m.truth(*a) @ CAMERA, m.truth(*b) @ CAMERA)


def camera_closures(make, frame="camera"):
    stamps = np.transpose([(m.stamp(a), m.stamp(b)) for a, b in m.OWN_CLOSURES])
    poses = [seen_by_camera((0, a), (0, b)) for a, b in m.OWN_CLOSURES]
    key = make_keys(0, BY_STAMP)
    message = factors_to_message(make, Factors.of(Kind.CLOSURE, key, key, poses, 0.0, *stamps))
    message.header.frame_id = frame
    return message
