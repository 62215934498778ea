"""Refuses a job at once if this machine has not the memory for it."""

from __future__ import annotations

import math
import re
import resource
from contextlib import suppress
from pathlib import Path

from cord_ros.errors import CordError


def free_memory() -> float:
    """Bytes, within this process's own limit and its container's. Infinite if nothing tells."""
    limits = [math.inf]
    with suppress(OSError, IndexError):
        limits.append(1024 * _field("/proc/meminfo", "MemAvailable"))
        if (cap := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            limits.append(cap - 1024 * _field("/proc/self/status", "VmSize"))
    with suppress(OSError, ValueError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)


def _field(file: str, name: str) -> int:
    return int(re.findall(rf"{name}:\s*([0-9]+)", Path(file).read_text())[0])


def require_memory(needed: float, job: str) -> None:
    if needed > (free := free_memory()):
        raise CordError(
            f"{job} needs about {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB are free"
        )
