"""The memory that a run takes."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from cord_ros.support.process import prepare

T = TypeVar("T")


def in_own_process(function: Callable[..., T], *arguments: Any) -> T:
    """So that its peak is its own. The process is set up as a node's is."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), prepare) as pool:
        return pool.submit(function, *arguments).result()


def resident_megabytes(peak: bool = False, process: int | str = "self") -> float:
    """Now, or at its highest."""
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.partition("VmHWM:" if peak else "VmRSS:")[2].split()[0]) * 1024 / 1e6
