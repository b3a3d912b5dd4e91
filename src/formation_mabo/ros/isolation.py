"""Gives a simulated run a ROS domain of its own on this computer, away from robots and other runs."""

import os
import random
import socket

from formation_mabo.errors import FormationError

# Below 102, DDS ports stay clear of the ephemeral range. Labs tend to use small numbers.
_DOMAINS = range(50, 102)
UNSET = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "FASTRTPS_DEFAULT_PROFILES_FILE", "CYCLONEDDS_URI")
"""These would reach other computers in spite of localhost discovery."""


class PrivateDomain:
    """Holds the domain until `release()`, or until the process ends."""

    def __init__(self, wanted: int | None = None) -> None:
        self._claim = socket.socket(socket.AF_UNIX)
        free = [number for number in _DOMAINS if str(number) != os.environ.get("ROS_DOMAIN_ID")]
        for number in random.sample(free, len(free)) if wanted is None else [wanted]:
            try:
                if wanted is None:
                    # The port of a domain's first participant is taken if any ROS node runs there.
                    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                        probe.bind(("127.0.0.1", 7410 + 250 * number))
                self._claim.bind(f"\0formation_mabo_domain_{number}")
            except OSError:
                continue
            self.number = number
            return
        raise FormationError("no ROS domain is free" if wanted is None else f"another run uses ROS domain {wanted}")

    @property
    def variables(self) -> dict[str, str]:
        variables = {"ROS_DOMAIN_ID": str(self.number), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
        return variables | ({"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {})

    def environment(self) -> dict[str, str]:
        return {key: value for key, value in os.environ.items() if key not in UNSET} | self.variables

    def release(self) -> None:
        self._claim.close()

    def __str__(self) -> str:
        return f"The nodes run on this computer only, with ROS_DOMAIN_ID={self.number}."
