"""Libraries that a robot need not have."""

from __future__ import annotations

import importlib
from typing import Any

from cord_ros.errors import CordError


def require(module: str, purpose: str) -> Any:
    """Import `module`, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = {"yaml": "PyYAML"}.get(package, package)
        raise CordError(
            f"{purpose} needs the Python package {package} ({error}): pip install {package}"
        ) from error
