"""Nav2's parameters for one robot, made from the file that came with the installed Nav2."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import yaml

from cord_ros.errors import CordError


def parameters(path: Path, changes: Path, namespace: str) -> dict[str, Any]:
    """One file with the other laid over it, and their topics in the robot's namespace."""
    return _moved(_merged(_read(path), _read(changes)), f"/{namespace.strip('/')}")


def _read(path: Path) -> dict[str, Any]:
    try:
        values = yaml.safe_load(path.read_text(encoding="utf-8"))
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise CordError(f"cannot read Nav2's parameters in {path}: {error}") from error
    if not isinstance(values, dict):
        raise CordError(f"{path} holds no parameters")
    return values


def _merged(below: Any, above: Any) -> Any:
    if not (isinstance(below, dict) and isinstance(above, dict)):
        return above
    return below | {key: _merged(below.get(key), value) for key, value in above.items()}


def _moved(value: Any, namespace: str, key: str = "") -> Any:
    """A costmap runs in a namespace of its own, so its topics have to stay absolute."""
    if isinstance(value, dict):
        return {name: _moved(inner, namespace, str(name)) for name, inner in value.items()}
    if not (key.endswith("topic") and isinstance(value, str)):
        return value
    topic = value.removeprefix("<robot_namespace>")  # as Nav2's files for several robots have it
    outside = topic.startswith("/") and not topic.startswith(f"{namespace}/")
    return namespace + topic if outside else topic
