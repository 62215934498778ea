"""One live node's services, from the side of whoever asks."""

from __future__ import annotations

import time
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from cord_ros.errors import CordError
from cord_ros.factors.closure_list import ClosureList
from cord_ros.ros.conversions import closures_from_messages
from cord_ros.ros.runner.monitor import Monitor
from cord_ros.srv import CorrectClosures, ListClosures

_PATIENCE = 60.0  # seconds
_ASK_AGAIN = 10.0  # a request is lost if DDS has yet to connect the way back


def find(node: Node, namespace: str | None) -> str:
    """That one, once a cord node has turned up in it, or else the first that has one."""
    monitor = Monitor(node)
    wanted = namespace and f"/{namespace.strip('/')}/status".replace("//", "/")
    monitor.discover(wanted)
    if not (topics := sorted(monitor.statuses)):
        raise CordError(monitor.nobody())
    if wanted and wanted not in topics:
        found = ", ".join(topic.removesuffix("/status") or "/" for topic in topics)
        raise CordError(f"no cord node runs in {namespace}, only in {found}")
    return (wanted or topics[0]).removesuffix("/status")


class Console:
    def __init__(self, node: Node, namespace: str) -> None:
        self._node, self._namespace = node, namespace

    def closures(self) -> ClosureList:
        return closures_from_messages(self._ask(ListClosures, "closures").closures)

    def correct(self, word: str, names: list[str]) -> str:
        return _outcome(self._ask(CorrectClosures, "correct", correction=word, names=names))

    def save(self) -> str:
        return _outcome(self._ask(Trigger, "save"))

    def new_mission(self) -> str:
        return _outcome(self._ask(Trigger, "new_mission"))

    def _ask(self, kind: Any, service: str, **request: Any) -> Any:
        """Each may be asked twice without harm."""
        name = f"{self._namespace}/cord/{service}"
        asked: list[Any] = []
        client, started = self._node.create_client(kind, name), time.monotonic()
        while (waited := time.monotonic() - started) < _PATIENCE:
            if client.service_is_ready() and waited >= _ASK_AGAIN * len(asked):
                asked.append(client.call_async(kind.Request(**request)))
            self._node.executor.spin_once(timeout_sec=0.05)
            if answered := [answer for answer in asked if answer.done()]:
                return answered[0].result()
        raise CordError(f"{name} did not answer within {_PATIENCE:.0f} s")


def _outcome(answer: Any) -> str:
    if not answer.success:
        raise CordError(answer.message)
    return str(answer.message)
