"""The map-to-odometry transform, from a thread that goes on while a tick is busy."""

from __future__ import annotations

import threading
import time
from collections import deque

from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from cord_ros.geometry import se3
from cord_ros.ros import packed, qos
from cord_ros.ros.endpoints import publisher
from cord_ros.ros.node.rivals import Sent, TfRivals
from cord_ros.ros.settings import NodeSettings
from cord_ros.support.arrays import Floats

_JUMP_BACK = 10**8  # nanoseconds; no stopped clock is outrun by this much


class Broadcaster:
    def __init__(self, node: Node, settings: NodeSettings) -> None:
        self._settings, self._clock = settings, node.get_clock()
        self._fallback_frame = f"{node.get_namespace()}/odom".lstrip("/")
        self._latest: tuple[str, list[float]] | None = None  # replaced whole, so needs no lock
        self._sent: deque[Sent] = deque(maxlen=int(10 * settings.tf_rate) + 1)
        self._rivals = TfRivals(node)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="tf", daemon=True)
        if settings.tf_rate:
            self._publisher = publisher(node, TFMessage, "/tf", qos.stream(100))
            self._thread.start()

    def update(self, correction: Floats | None, odom_frame: str) -> None:
        child = self._settings.odom_frame or odom_frame or self._fallback_frame
        if correction is None or child == self._settings.map_frame:
            self._latest = None
        else:
            self._latest = (child, se3.to_xyz_quaternion(correction[None])[0].tolist())

    def rival(self) -> str | None:
        """A sentence, if another node gives the odometry frame a parent too. Call it regularly."""
        if not self._settings.tf_rate or not self._latest:
            return None
        return self._rivals.watch(self._latest[0], self._sent)

    def close(self) -> None:
        self._stop.set()
        if self._thread.is_alive():
            self._thread.join()

    def _run(self) -> None:
        settings, stamp, due = self._settings, 0, time.monotonic()
        while not self._stop.wait(due - time.monotonic()):
            due = max(due + 1 / settings.tf_rate, time.monotonic())
            if latest := self._latest:
                now = self._clock.now().nanoseconds + int(settings.tf_lead * 1e9)
                # tf2 drops a repeated stamp, which would hide what is solved after a bag's end.
                stamp = stamp + 1 if 0 <= stamp - now < _JUMP_BACK else now
                self._sent.append((stamp, *latest[1]))
                self._publisher.publish(packed.tf_message(stamp, settings.map_frame, *latest))
