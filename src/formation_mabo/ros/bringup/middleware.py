"""What each ROS middleware must be told, so that nodes find each other and a simulation stays on this computer.

Launch files import this on the system's Python, so it needs only the standard library.
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

from formation_mabo.errors import FormationError

FAST_DDS = "rmw_fastrtps_cpp"
CYCLONE_DDS = "rmw_cyclonedds_cpp"
CONFINABLE = (FAST_DDS, CYCLONE_DDS, "rmw_fastrtps_dynamic_cpp")
"""These obey localhost discovery; rmw_zenoh_cpp, for one, ignores it. The preferred one comes first."""

LOCALHOST_REACH = 32
"""Localhost discovery looks for this many processes, under both Fast DDS and Cyclone DDS."""
_DOMAIN_ROOM = 120
"""A domain has ports for this many processes on one computer."""

_PORTS_PER_DOMAIN = 250
_FIRST_DISCOVERY_PORT = 7410
_LAST_PORT = 65535

# Localhost discovery would still answer a robot that has this computer as a static peer.
FAST_DDS_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="formation_mabo" is_default_profile="true">
    <rtps><builtin><discovery_config>
      <ignoreParticipantFlags>FILTER_DIFFERENT_HOST</ignoreParticipantFlags>
    </discovery_config></builtin></rtps>
  </participant>
</profiles>
"""

# This takes the place of localhost discovery, whose transports cannot be changed.
# When all start at once, the usual receive buffers lose half of the announcements, and the usual lease runs out.
_CROWDED_FAST_DDS_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>loopback</transport_id>
      <type>UDPv4</type>
      <receiveBufferSize>4194304</receiveBufferSize>
      <maxInitialPeersRange>{processes}</maxInitialPeersRange>
      <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="formation_mabo" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>loopback</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <discovery_config><leaseDuration><sec>120</sec></leaseDuration></discovery_config>
        <mutation_tries>{processes}</mutation_tries>
        <metatrafficUnicastLocatorList>{loopback}</metatrafficUnicastLocatorList>
        <initialPeersList>{loopback}</initialPeersList>
      </builtin>
    </rtps>
  </participant>
</profiles>
"""


def require_ros() -> None:
    if find_spec("rclpy") is None:
        raise FormationError('ROS 2 is missing. Source your installation, or: pip install ".[standalone]"')


def discovery_ports(domain: int) -> range:
    """Each process takes the first free one, and the port after it for its data."""
    first = _FIRST_DISCOVERY_PORT + _PORTS_PER_DOMAIN * domain
    return range(first, min(first + 2 * _DOMAIN_ROOM, _LAST_PORT), 2)


def crowded_fast_dds_profile(processes: int) -> str:
    loopback = "<locator><udpv4><address>127.0.0.1</address></udpv4></locator>"
    return _CROWDED_FAST_DDS_PROFILE.format(processes=processes, loopback=loopback)


def cyclone_configuration(processes: int) -> str:
    """rmw_cyclonedds appends this to its own, which keeps discovery on localhost."""
    limit = f"<MaxAutoParticipantIndex>{processes}</MaxAutoParticipantIndex>"
    return f"<CycloneDDS><Domain><Discovery>{limit}</Discovery></Domain></CycloneDDS>"


def discover_all_topics() -> None:
    """Call it before ROS starts. A discovery server tells a plain client only of the topics that it uses."""
    if os.environ.get("ROS_DISCOVERY_SERVER"):
        os.environ["ROS_SUPER_CLIENT"] = "TRUE"


def discovery_remedy() -> str:
    """What a robot that is up, but not discovered, must have in common with this computer."""
    if server := os.environ.get("ROS_DISCOVERY_SERVER"):
        return f"the discovery server at {server} must be running, with the robot as its client"
    shared = "it needs this computer's ROS_DOMAIN_ID and middleware"
    if os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return f"{shared}, and ROS_LOCALHOST_ONLY hides other computers"
    reach = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE")
    if reach in ("LOCALHOST", "OFF") and not os.environ.get("ROS_STATIC_PEERS"):
        return f"{shared}, and ROS_AUTOMATIC_DISCOVERY_RANGE={reach} hides other computers"
    return f"{shared}; if it uses a discovery server, set ROS_DISCOVERY_SERVER here"


def confinable_middleware() -> str:
    """The user's middleware if it can be kept on this computer, or else an installed one that can."""
    wanted = os.environ.get("RMW_IMPLEMENTATION", "")
    if wanted in CONFINABLE:
        return wanted
    installed = _installed()
    for name in CONFINABLE:
        if name in installed:
            return name
    if not wanted and not installed:
        # Naming ROS's default keeps it from loading any other in its place.
        return FAST_DDS
    raise FormationError(
        f"a simulated run could reach real robots under {wanted or ', '.join(sorted(installed))}, which is not known "
        f"to obey localhost discovery. Install {FAST_DDS} beside it, or use the `local` engine"
    )


def _installed() -> set[str]:
    """By the ament index of the sourced ROS, or of this Python's ROS wheels."""
    prefixes = [*filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)), sys.prefix]
    entries = "share/ament_index/resource_index/rmw_typesupport/*"
    return {entry.name for prefix in prefixes for entry in Path(prefix).glob(entries)} - {"rmw_implementation"}
