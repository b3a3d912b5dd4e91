"""The part of the page that a run's description fixes: the robots' looks, the floor, and the shapes on offer."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from formation_mabo.arrays import Array
from formation_mabo.report.style import colours
from formation_mabo.runtime.description import Description
from formation_mabo.scenario.bases import base_of
from formation_mabo.scenario.graph import neighbours_of
from formation_mabo.scenario.schema import Mission
from formation_mabo.scenario.template import shape_slots
from formation_mabo.web.messages import DECIMALS, Layout, RobotLook

_DRAWN_RADIUS = 0.08
"""Metres, for a robot whose base has no size."""


def layout_of(description: Description) -> Layout:
    mission, planar = description.mission, description.planar
    names, safety = tuple(mission.agents), mission.safety
    neighbours = neighbours_of(mission.graph, names)
    robots = [
        RobotLook(
            name=name,
            colour=colour,
            radius=base_of(mission, name).radius or _DRAWN_RADIUS,
            start=(agent.start[0], agent.start[1]) if planar else (0.0, 0.0),
        )
        for (name, agent), colour in zip(mission.agents.items(), colours(len(names)), strict=True)
    ]
    return Layout.model_validate(
        description.model_dump(include={"name", "engine", "rehearsal", "planar", "episodes"})
        | {
            "robots": robots,
            "edges": [(names.index(a), names.index(b)) for a in names for b in neighbours[a] if a < b],
            "shapes": shapes_for(mission, max(robot.radius for robot in robots)) if planar else {},
            "waypoints": [waypoint[:2] for waypoint in mission.reference.waypoints],
            "circles": safety.obstacles,
            "polygons": safety.polygons,
            "arena": safety.arena,
        }
    )


def shapes_for(mission: Mission, radius: float) -> dict[str, list[list[float]]]:
    """The scenario's own, and the common ones around the same centre."""
    own = np.array([agent.slot[:2] for agent in mission.agents.values()])
    if len(own) < 2:
        return {}
    common = {name: np.array(shape_slots(name, len(own), radius)) for name in ("line", "wedge", "ring", "grid")}
    common = {"column": common["line"][:, ::-1]} | common
    shapes = {"scenario": own} | {name: _assigned(slots + own.mean(axis=0), own) for name, slots in common.items()}
    return {name: slots.round(DECIMALS).tolist() for name, slots in shapes.items()}


def _assigned(slots: Array, places: Array) -> Array:
    """With the least sum of squared distances, no two robots' straight ways from `places` meet."""
    _, chosen = linear_sum_assignment(((places[:, None] - slots) ** 2).sum(axis=2))
    ordered: Array = slots[chosen]
    return ordered
