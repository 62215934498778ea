"""What ROS says when it cannot start, as a sentence."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from cord_ros.errors import CordError


@contextmanager
def starting_ros() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        if "doesn't have the security libraries" in str(error):
            raise CordError(
                "ROS_SECURITY_ENABLE asks for DDS security, which this ROS was built without: "
                "install one that has it, or unset that and use team_key_file"
            ) from error
        raise CordError(f"ROS refused to start: {error}") from error
