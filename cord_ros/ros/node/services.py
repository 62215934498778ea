"""The services of a node. None takes a path, so no caller can name a file."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from cord_ros.errors import CordError
from cord_ros.ros.conversions import closures_to_messages
from cord_ros.ros.node.backend import Backend
from cord_ros.srv import CorrectClosures, ListClosures


def offer(node: Node, backend: Backend, failed: Callable[[Exception], None]) -> None:
    def set_paused(paused: bool) -> str:
        backend.agent.paused = paused
        return "paused" if paused else "running"

    def finish() -> str:
        backend.finish()
        return "going on to the last digits"

    def correct(request: Any) -> str:
        count = backend.agent.correct(request.correction, request.names)
        backend.flush()
        if backend.store_error:
            raise CordError(f"the correction holds, but is not stored: {backend.store_error}")
        return f"{request.correction}: {count} closure{'s' * (count != 1)}"

    def closures(_: Any, response: Any) -> Any:
        try:
            response.closures = closures_to_messages(backend.agent.corrector.listed())
        except Exception as error:
            failed(error)
        return response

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
        "new_mission": backend.new_mission,
    }
    for name, action in actions.items():
        node.create_service(Trigger, f"~/{name}", partial(answer, action))
    node.create_service(ListClosures, "~/closures", closures)
    node.create_service(
        CorrectClosures, "~/correct", lambda q, a: answer(partial(correct, q), q, a)
    )
