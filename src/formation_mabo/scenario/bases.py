"""What a robot's base can do: the TurtleBots' numbers, from their vendors' sources, or a lab's own."""

from dataclasses import dataclass, replace
from functools import partial
from math import cos, inf, pi

from formation_mabo.arrays import clamp
from formation_mabo.scenario.schema import Mission, OwnBase


@dataclass(frozen=True)
class Base:
    """The size and limits of a wheeled robot."""

    speed: float
    """m/s"""
    turn_rate: float
    """rad/s"""
    wheel_speed: float
    """m/s, at the rim of either wheel"""
    acceleration: float
    """m/s^2"""
    wheel_separation: float
    radius: float
    """of the footprint, m"""
    reverses: bool = True
    command_timeout: float = inf
    """s. A TurtleBot3 has none: it keeps its last speed."""
    resolution: float = 0.0
    """Commands are truncated to this."""
    reliable_odometry: bool = True
    lidar: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Its place and heading, seen from the middle of the axle."""
    lidar_upside_down: bool = False
    lidar_clockwise: bool = False
    """Whether it measures its beams from the highest angle down, although its scans say otherwise."""
    has_bumper: bool = False
    """Whether it can report bumps, cliffs and wheel drops, as a Create 3 does."""
    empty_voltage: float = 0.0
    """V, if its driver reckons the charge from the voltage. A TurtleBot3's does, and counts in percent."""

    def feasible(self, speed: float, turn_rate: float) -> tuple[float, float]:
        """Within the limits. Slowing both for the wheels' sake keeps the curve."""
        speed = clamp(speed, -self.speed if self.reverses else 0.0, self.speed)
        turn_rate = clamp(turn_rate, -self.turn_rate, self.turn_rate)
        excess = max((abs(speed) + abs(turn_rate) * self.wheel_separation / 2) / self.wheel_speed, 1.0)
        return speed / excess, turn_rate / excess


_turtlebot3 = partial(Base, resolution=0.01, lidar_clockwise=True, empty_voltage=10.5)
BASES = {
    "turtlebot3_burger": _turtlebot3(0.211, 2.635, 0.267, inf, 0.160, 0.105, lidar=(-0.032, 0.0, 0.0)),
    "turtlebot3_waffle": _turtlebot3(0.266, 1.854, 0.267, inf, 0.287, 0.220, lidar=(-0.064, 0.0, 0.0)),
    # A Create 3 backs up only a short way unless its safety_override is changed.
    "turtlebot4": Base(
        0.306,
        1.9,
        0.306,
        0.9,
        0.233,
        0.175,
        reverses=False,
        command_timeout=0.5,
        reliable_odometry=False,
        lidar=(-0.04, 0.0, pi / 2),
        lidar_clockwise=True,
        has_bumper=True,
    ),
}
_ANY = Base(inf, inf, inf, inf, 0.0, 0.0)


def base_of(mission: Mission, agent: str) -> Base:
    """The agent's base, narrowed by the scenario's `safety`."""
    safety = mission.safety
    chosen = mission.agents[agent].base or mission.base
    if chosen is None:
        base = replace(_ANY, radius=safety.radius or 0.0)
    elif isinstance(chosen, OwnBase):
        known = BASES[chosen.like] if chosen.like else _ANY
        base = replace(known, **chosen.model_dump(exclude={"like", "lidar"}, exclude_none=True))
        if chosen.lidar:
            x, y, yaw, roll = (*chosen.lidar, 0.0)[:4]
            base = replace(base, lidar=(x, y, yaw), lidar_upside_down=cos(roll) < 0)
    else:
        base = BASES[chosen]
    reverses = base.reverses if safety.reverse is None else safety.reverse
    return replace(base, speed=min(base.speed, safety.speed_cap or inf), reverses=reverses)


def has_bases(mission: Mission) -> bool:
    return bool(mission.base or any(agent.base for agent in mission.agents.values()))


def has_estimator(mission: Mission) -> bool:
    settings = mission.controller
    return has_bases(mission) if settings.estimator is None else settings.estimator


def avoids_collisions(mission: Mission) -> bool:
    safety = mission.safety
    if safety.avoid_collisions is not None:
        return safety.avoid_collisions
    return has_bases(mission) or bool(safety.radius or safety.obstacles or safety.polygons or safety.map)


def namespace_of(mission: Mission, agent: str, root: str = "") -> str:
    """The full namespace of the agent's base, without a last slash. `root` is the fleet's namespace."""
    namespace = mission.agents[agent].namespace or agent
    return namespace.rstrip("/") if namespace.startswith("/") else f"{root}/{namespace}"


def topic_of(mission: Mission, agent: str, kind: str, root: str = "") -> str:
    """The full name of the agent's `cmd_vel`, `odom`, `pose` or `scan`."""
    usual = "amcl_pose" if mission.robots.localisation == "amcl" else "pose"
    name: str = getattr(mission.agents[agent].topics, kind) or usual
    return name if name.startswith("/") else f"{namespace_of(mission, agent, root)}/{name}"


def nomotion_service(mission: Mission, agent: str, root: str = "") -> str:
    """AMCL's service for a fresh pose at rest, which lies beside its topic."""
    return f"{topic_of(mission, agent, 'pose', root).rpartition('/')[0]}/request_nomotion_update"
