"""A ROS domain that stays on this machine, and that no other run of ours shares."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from cord_ros.errors import CordError

_DOMAINS = range(20, 102)  # above those that people pick, below the ephemeral ports
_WAYS_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")


@contextmanager
def private_domain(wanted: int | None = None) -> Iterator[int]:
    """Sets the environment, for this process and its children, while the block runs."""
    earlier = dict(os.environ)
    with socket.socket(socket.AF_UNIX) as claim:
        domain = _claimed(claim, wanted)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        for name in _WAYS_OUT:
            os.environ.pop(name, None)
        try:
            yield domain
        finally:
            os.environ.clear()
            os.environ.update(earlier)


def _claimed(claim: socket.socket, wanted: int | None) -> int:
    """An abstract socket is a lock that ends with its process and leaves no file."""
    choices = random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)) if wanted is None else [wanted]
    for domain in choices:
        try:
            claim.bind(f"\0cord_ros-domain-{domain}")
        except OSError:
            continue
        return domain
    which = "every ROS domain" if wanted is None else f"ROS domain {wanted}"
    raise CordError(f"{which} is taken by another `cord team` on this machine")
