"""`formation-mabo new`: a commented scenario for a common shape."""

from math import ceil, cos, pi, sin, sqrt

from formation_mabo.errors import InputError
from formation_mabo.scenario.bases import BASES
from formation_mabo.scenario.document import suggestion
from formation_mabo.scenario.schema import FORMAT_VERSION, MAX_AGENTS

_TEXT = """\
# A {shape} of {count}. Lengths are in metres, angles in radians, times in seconds.
# Check it with `formation-mabo validate`; docs/scenario.md has every key.
version: {version}
plant: unicycle
base: {base}  # limits and footprint; it turns collision avoidance on
dt: 0.2  # the control period
steps: 75  # in one episode
input_limits: [{speed}, 1.5]  # on speed and turn rate
reference:
  pose: [0.0, 0.0, 0.0]  # the formation frame at the start: x, y, yaw
  velocity: [0.1, 0.0]  # its speed and turn rate; or `waypoints: [[x, y], ...]`
graph:{graph}
# These weights score an episode. Learning starts from them, and never changes the score.
cost: {{formation: 10.0, position: 1.0, heading: 0.1, input: [0.05, 0.01]}}
controller: {{horizon: 15, discount: 0.99, terminal: 5.0, smoothing: 1.0}}
# safety: {{speed_cap: 0.15, arena: [[-3.0, 3.0], [-3.0, 3.0]], obstacles: [[1.0, 2.0, 0.2]]}}
# robots: {{localisation: odometry}}  # or mocap, amcl, tf

# A name is the robot's ROS namespace. `start` is its pose on the floor, and `slot` its place in the
# formation frame: ahead, left. `truth` is for simulation only, and gives learning something to find.
agents:
{agents}"""
_CLEARANCE = 0.4
"""Metres between neighbours, so that they have room to move."""
_TRUE_GAINS = (0.8, 1.2, 0.7)
"""Given to the robots in turn. They differ from the model's 1, so that there is something to learn."""


def new_scenario(shape: str, count: int, base: str) -> str:
    if not 1 <= count <= MAX_AGENTS:
        raise InputError(f"the number of robots must be 1 to the limit of {MAX_AGENTS}, not {count}")
    if base not in BASES:
        raise InputError(f"--base: unknown base '{base}'; {suggestion(base, BASES)}")
    _, edges = _layout(shape, count)
    agents = ""
    for index, (x, y) in enumerate(shape_slots(shape, count, BASES[base].radius)):
        gain = _TRUE_GAINS[index % len(_TRUE_GAINS)]
        agents += f"  robot{index + 1}:\n    start: [{x}, {y}, 0.0]\n    slot: [{x}, {y}]\n"
        agents += f"    truth: {{input_gain: [{gain}, {gain}], delay: 0.1}}\n"
    graph = "  # who exchanges plans with whom" + "".join(f"\n  - [robot{a + 1}, robot{b + 1}]" for a, b in edges)
    values = {"shape": shape, "count": count, "version": FORMAT_VERSION, "base": base, "speed": BASES[base].speed}
    return _TEXT.format(**values, graph=graph if edges else " ring  # neighbours in file order", agents=agents)


def shape_slots(shape: str, count: int, radius: float) -> list[list[float]]:
    """Around the origin, for robots of this radius."""
    spacing = round(2 * radius + _CLEARANCE, 1)
    slots, _ = _layout(shape, count)
    centre = [sum(axis) / count for axis in zip(*slots, strict=True)]
    return [[round(spacing * (slot[axis] - centre[axis]), 3) + 0.0 for axis in (0, 1)] for slot in slots]


def _layout(shape: str, count: int) -> tuple[list[tuple[float, float]], list[tuple[int, int]]]:
    """Slots one unit apart, and the edges between them; none for a ring."""
    indices = range(count)
    if shape == "ring":
        radius = 0.5 / sin(pi / max(count, 2))
        return [(radius * cos(2 * pi * i / count), radius * sin(2 * pi * i / count)) for i in indices], []
    if shape == "wedge":
        rows = [(i + 1) // 2 for i in indices]
        slots = [(-row * sqrt(3) / 2, row * (0.5 if i % 2 else -0.5)) for i, row in enumerate(rows)]
        return slots, [(max(i - 2, 0), i) for i in indices[1:]]
    width = count if shape == "line" else ceil(sqrt(count))
    edges = [(i - 1, i) for i in indices if i % width] + [(i - width, i) for i in indices[width:]]
    return [(-(i // width), i % width) for i in indices], edges
