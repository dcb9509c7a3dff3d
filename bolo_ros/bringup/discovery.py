"""Who can hear a run's nodes: this machine alone, and no other run on it."""

import os
import random
import socket
from contextlib import ExitStack

from bolo_ros.model.errors import InputError

#: The domains whose ports lie below Linux's ephemeral ones. Domain 0 is everybody's default.
_DOMAINS = range(1, 102)


def localhost_only() -> dict[str, str]:
    """Return the environment variables that keep discovery on this machine."""
    if os.environ.get("ROS_DISTRO") == "humble":
        return {"ROS_LOCALHOST_ONLY": "1"}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": ""}


def own_domain(cleanup: ExitStack) -> dict[str, str]:
    """Return a ROS_DOMAIN_ID that no other run has, until `cleanup` closes.

    It is the user's own if that is set and free, so that their tools see the run.
    """
    given = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if given and not (given.isdecimal() and int(given) <= 232):
        raise InputError(f"ROS_DOMAIN_ID: {given!r} is not a number from 0 to 232")
    others = filter(_is_quiet, random.sample(_DOMAINS, len(_DOMAINS)))
    for domains in ([int(given)] if given else [], others):
        for domain in domains:
            # An abstract socket is a lock that ends with its process and leaves no file.
            lock = socket.socket(socket.AF_UNIX)
            try:
                lock.bind(f"\0bolo_ros.domain.{domain}")
            except OSError:
                lock.close()
                continue
            cleanup.enter_context(lock)
            return {"ROS_DOMAIN_ID": str(domain)}
    raise InputError("ROS_DOMAIN_ID: every domain on this machine is in use")


def _is_quiet(domain: int) -> bool:
    """Tell whether the port of a domain's first DDS participant is free (DDSI-RTPS, 9.6.1)."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        try:
            probe.bind(("127.0.0.1", 7410 + 250 * domain))
        except OSError:
            return False
    return True
