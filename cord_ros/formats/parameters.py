"""ROS parameter files, so that one file sets up a live node and an offline run alike."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from cord_ros.errors import CordError
from cord_ros.formats import text
from cord_ros.frontends.optional import require


def read_parameters(path: Path) -> dict[str, Any]:
    """The `ros__parameters` of the file's one node or wildcard."""
    yaml = require("yaml", "Reading a parameter file")
    try:
        tree = yaml.safe_load("\n".join(text.read_lines(path)))
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        line = getattr(getattr(error, "problem_mark", None), "line", 0) + 1
        raise text.DamagedLine(path, line, getattr(error, "problem", error)) from None
    for _ in range(8):  # namespaces may nest
        if isinstance(tree, dict) and isinstance(tree.get("ros__parameters"), dict):
            return {str(name): _as_ros(value) for name, value in tree["ros__parameters"].items()}
        if isinstance(tree, dict) and len(tree) == 1:
            (tree,) = tree.values()
    raise CordError(f"{path} must hold one block of the form `/**: ros__parameters: NAME: VALUE`")


def _as_ros(value: Any) -> Any:
    """ROS reads 1e-3 as a number, and PyYAML does not."""
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
