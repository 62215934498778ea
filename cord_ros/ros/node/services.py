"""save, pause, resume, finish and reset. None takes an argument, so no caller can name a path."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from cord_ros.errors import CordError
from cord_ros.ros.node.backend import Backend


def offer(node: Node, backend: Backend, failed: Callable[[Exception], None]) -> None:
    def set_paused(paused: bool) -> str:
        backend.agent.paused = paused
        return "paused" if paused else "running"

    def finish() -> str:
        backend.finish()
        return "going on to the last digits"

    def answer(action: Callable[[], str], _: Any, response: Any) -> Any:
        try:
            response.success, response.message = True, action()
        except Exception as error:
            response.message = str(error)
            if not isinstance(error, CordError):
                failed(error)
        return response

    actions: dict[str, Callable[[], str]] = {
        "save": backend.save,
        "pause": partial(set_paused, True),
        "resume": partial(set_paused, False),
        "finish": finish,
        "reset": backend.reset,
    }
    for name, action in actions.items():
        node.create_service(Trigger, f"~/{name}", partial(answer, action))
