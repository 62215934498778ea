"""The package's configuration files, in a checkout and in either kind of installation."""

from __future__ import annotations

from pathlib import Path

from cord_ros.errors import CordError


def config_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = (prefix / "share/cord_ros/config" for prefix in package.parents)
    for folder in (package.parent / "config", *installed):
        if (folder / "links").is_dir():
            return folder
    raise CordError(f"share/cord_ros/config is missing from the installation above {package}")


def config_file(kind: str, name: str) -> Path:
    """The parameter file of this name among the `links` or the `frontends`."""
    files = {path.stem: path for path in (config_folder() / kind).glob("*.yaml")}
    if name not in files:
        raise CordError(f"{name!r} is none of the {kind}: {', '.join(sorted(files))}")
    return files[name]
