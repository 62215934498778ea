"""The map-to-odometry transform, from a thread that goes on while a tick is busy."""

from __future__ import annotations

import threading
import time

from geometry_msgs.msg import Quaternion, Transform, TransformStamped, Vector3
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cord_ros.arrays import Floats
from cord_ros.frontends.messages import header_message
from cord_ros.geometry import se3
from cord_ros.ros import qos
from cord_ros.ros.conversions import make
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.settings import NodeSettings

_JUMP_BACK = 10**8  # nanoseconds; no stopped clock is outrun by this much


class Broadcaster:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._settings, self._clock = settings, node.get_clock()
        self._fallback_frame = f"{node.get_namespace()}/odom".lstrip("/")
        self._latest: tuple[str, Floats] | None = None  # replaced whole, so it needs no lock
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="tf", daemon=True)
        if settings.tf_rate:
            self._publisher = publisher(node, TFMessage, "/tf", qos.stream(100))
            self._thread.start()

    def update(self, correction: Floats | None, odom_frame: str) -> None:
        child = self._settings.odom_frame or odom_frame or self._fallback_frame
        usable = correction is not None and child != self._settings.map_frame
        self._latest = (child, correction.copy()) if correction is not None and usable else None

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        stamp, due = 0, time.monotonic()
        packed, transform = None, Transform()
        while not self._stop.wait(due - time.monotonic()):
            due = max(due + 1 / self._settings.tf_rate, time.monotonic())
            if (latest := self._latest) is None:
                continue
            if latest[1].tobytes() != packed:
                packed, transform = latest[1].tobytes(), _transform(latest[1])
            now = self._clock.now().nanoseconds + int(self._settings.tf_lead * 1e9)
            # tf2 drops a repeated stamp, which would hide what is solved after a bag has ended.
            stamp = stamp + 1 if 0 <= stamp - now < _JUMP_BACK else now
            header = header_message(make, stamp, self._settings.map_frame)
            message = TransformStamped(header=header, child_frame_id=latest[0], transform=transform)
            self._publisher.publish(TFMessage(transforms=[message]))


def _transform(pose: Floats) -> Transform:
    x, y, z, qx, qy, qz, qw = se3.to_xyz_quaternion(pose[None])[0].tolist()
    return Transform(
        translation=Vector3(x=x, y=y, z=z), rotation=Quaternion(x=qx, y=qy, z=qz, w=qw)
    )
