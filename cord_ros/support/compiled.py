"""The compiled kernels of src/. Every build has them; a bare checkout runs without, more slowly."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

DEFINITIONS: dict[str, Callable[..., Any]] = {}  # by kernel: what the tests hold it to

kernels: Any
try:
    kernels = import_module("cord_ros._kernels")
except ModuleNotFoundError:
    kernels = None


def compiled(definition: Function) -> Function:
    """Replace a numpy function by its kernel, which takes positional arguments only."""
    name = f"{definition.__module__.rpartition('.')[2]}_{definition.__name__.lstrip('_')}"
    DEFINITIONS[name] = definition
    return definition if kernels is None else getattr(kernels, name)
