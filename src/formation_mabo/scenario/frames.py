"""Where in TF a robot's pose is found."""

from typing import NamedTuple

from formation_mabo.scenario.bases import namespace_of
from formation_mabo.scenario.document import Mistake
from formation_mabo.scenario.schema import Mission

SHARED_TF = "/tf"


class TfNames(NamedTuple):
    topic: str
    world: str
    base: str
    key: str
    """Of the robot's `frames` in the scenario, for remedies."""


def is_world_frame(mission: Mission, frame: str) -> bool:
    return frame.lstrip("/") in ("", "world", "map", mission.robots.world_frame.lstrip("/"))


def own_tf(mission: Mission, agent: str, root: str = "") -> str:
    return f"{namespace_of(mission, agent, root)}/tf"


def tf_names(mission: Mission, agent: str, root: str = "") -> TfNames:
    """`root` is the fleet's namespace."""
    frames = mission.agents[agent].frames
    topic, usual_base = own_tf(mission, agent, root), "base_link"
    if mission.robots.tf == "shared":
        # Robots that share a topic put their namespace before their frames' names.
        topic, usual_base = SHARED_TF, f"{namespace_of(mission, agent, root)}/base_link"
    world, base = frames.world or mission.robots.world_frame, frames.base or usual_base
    return TfNames(topic, world.removeprefix("/"), base.removeprefix("/"), f"agents.{agent}.frames")


def check_frames(mission: Mission) -> None:
    if mission.robots.localisation != "tf":
        return
    owners: dict[tuple[str, str], str] = {}
    for agent in mission.agents:
        names, key = tf_names(mission, agent), ("agents", agent, "frames", "base")
        if names.base == names.world:
            raise Mistake(key, f"{names.base} is the world's frame; name one on the robot")
        owner = owners.setdefault((names.topic, names.base), agent)
        if owner != agent:
            raise Mistake(key, f"{names.base} on {names.topic} is {owner}'s frame already; each robot needs its own")
