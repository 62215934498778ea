"""Distributed pose-graph optimisation for robot teams.

The names in `__all__` are the Python API. Every module below this one is private.
"""

from __future__ import annotations

import pkgutil
from importlib import import_module
from typing import Any

# A checkout on the path must still find the generated msg/ of the installed package.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
__all__ = ["CordError", "LinkProfile", "Robot", "Settings", "read_graph", "solve"]

_HOMES = {
    "CordError": "errors",
    "LinkProfile": "emulation.links",
    "Robot": "robot",
    "Settings": "settings",
    "read_graph": "formats.graphs.read",
    "solve": "sim.run",
}


def __getattr__(name: str) -> Any:
    """On first use: importing the messages must not load numpy before its threads are limited."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
