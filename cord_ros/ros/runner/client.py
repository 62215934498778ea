"""A node for the commands that watch or feed a team."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from cord_ros.ros.refusals import starting_ros


@contextmanager
def client_node(name: str) -> Iterator[Any]:
    """On a context of its own, with an executor. Ctrl-C stays an ordinary KeyboardInterrupt."""
    context = rclpy.Context()
    with starting_ros():
        rclpy.init(
            args=["--ros-args", "--disable-external-lib-logs"],
            context=context,
            signal_handler_options=SignalHandlerOptions.NO,
        )
    try:
        with starting_ros():
            node = Node(
                f"{name}_{os.getpid()}",
                context=context,
                enable_rosout=False,
                start_parameter_services=False,
            )
        executor = SingleThreadedExecutor(context=context)
        executor.add_node(node)
        try:
            yield node
        finally:
            executor.shutdown()
            node.destroy_node()
    finally:
        context.shutdown()
