"""The `cord_node` program."""

from __future__ import annotations

import signal
import sys
import threading

from cord_ros.errors import CordError
from cord_ros.ros.refusals import starting_ros
from cord_ros.support.process import prepare

_USAGE = "cord_node --ros-args -r __ns:=/robot0 -p robot:=0 [-r odom:=TOPIC] [--params-file FILE]"


def main(stop: threading.Event | None = None) -> int:
    if sys.argv[1:] in (["-h"], ["--help"]):
        print(f"usage: {_USAGE}\n\nOne robot's back-end. docs/node.md lists its parameters.")
        return 0
    stopping = stop or threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):  # between ticks, so the state is whole
        signal.signal(number, lambda *_: stopping.set())
    prepare()
    try:
        _spin(stopping)
    except CordError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def _spin(stop: threading.Event) -> None:
    import rclpy
    from rclpy.exceptions import NameValidationException
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions
    from rclpy.utilities import remove_ros_args

    from cord_ros.ros.node.node import CordNode

    with starting_ros():
        if stray := remove_ros_args(sys.argv)[1:]:
            raise CordError(f"{stray[0]}: the usage is {_USAGE}")
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    try:
        node, executor = CordNode(), SingleThreadedExecutor()
        executor.add_node(node)
        try:
            while not stop.is_set():
                executor.spin_once()
        finally:
            node.close()
    except NameValidationException as error:
        raise CordError(str(error)) from error
    finally:
        rclpy.shutdown()


if __name__ == "__main__":
    sys.exit(main())
