"""Which of the guard's protections are not active for a scenario and its robots, and how to turn them on."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from formation_mabo.scenario.bases import Base, avoids_collisions
from formation_mabo.scenario.schema import Mission

_QUICK = 0.35
"""m/s. Slower bases, such as the TurtleBots, stop almost at once."""


class Inactive(NamedTuple):
    text: str
    remedy: str = ""


def inactive_bumper(topic: str, published: bool, readable: bool) -> Inactive | None:
    """`readable`: whether `irobot_create_msgs` is installed."""
    causes = []
    if not published:
        remedy = "enable hazard_detection in turtlebot4_bringup's config/republisher.yaml, where it is commented out"
        causes.append((f"nothing publishes {topic}", remedy))
    if not readable:
        causes.append(("irobot_create_msgs is not installed", "install irobot_create_msgs where its guard runs"))
    if not causes:
        return None
    reasons, remedies = zip(*causes, strict=True)
    return Inactive(f"{' and '.join(reasons)}, so its guard does not stop for bumps or cliffs", "; ".join(remedies))


def inactive_for_robot(base: Base) -> Iterator[Inactive]:
    if not base.radius:
        yield Inactive("it has no footprint, so it brakes as if it were a point", "give it a `base`")
    if base.acceleration == inf and base.speed > _QUICK:
        yield Inactive("its deceleration is unknown, so braking allows for none", "give `base.acceleration`")
    if base.command_timeout == inf:
        yield Inactive("its base has no command timeout, so it drives on if its guard or the Wi-Fi fails")


def inactive_for_fleet(mission: Mission, receives_map: bool) -> Iterator[Inactive]:
    safety, topic = mission.safety, mission.robots.map_topic
    if not avoids_collisions(mission):
        remedy = "give the robots a `base`, and leave `safety.avoid_collisions` on"
        yield Inactive("collision avoidance is off, so no robot brakes for another, an obstacle or a map", remedy)
    elif not (safety.map or receives_map):
        known = "only the scenario's obstacles" if safety.obstacles or safety.polygons else "no walls or obstacles"
        remedy = "give `safety.map`" + (f", or publish a map on {topic}" if topic else "")
        yield Inactive(f"there is no map, so the robots know of {known}", remedy)
    if not (safety.arena or (avoids_collisions(mission) and (safety.map or receives_map))):
        yield Inactive("there is no arena, so nothing limits how far the robots drive", "give `safety.arena`")
    if mission.robots.localisation == "odometry":
        text = "there is no absolute pose, so drift and wheels that slip or spin go unnoticed"
        yield Inactive(text, "set `robots.localisation` to mocap, amcl or tf")
