"""A node that ends when its standard input does, which even `kill -9` of its parent causes."""

from __future__ import annotations

import os
import sys
import threading

from cord_ros.ros.main import main


def _watch(stop: threading.Event) -> None:
    os.read(0, 1)
    stop.set()


if __name__ == "__main__":
    stop = threading.Event()
    threading.Thread(target=_watch, args=[stop], daemon=True).start()
    sys.exit(main(stop))
