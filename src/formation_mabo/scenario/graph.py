"""The communication graph."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from formation_mabo.scenario.document import Mistake, suggestion
from formation_mabo.scenario.schema import MAX_NEIGHBOURS

Neighbours = Mapping[str, tuple[str, ...]]
_NAMES_SHOWN = 10
"""Keeps the message short in a large fleet."""


def neighbours_of(graph: Any, names: Sequence[str]) -> Neighbours:
    """Each agent's neighbours, in file order."""
    linked: dict[str, set[str]] = {name: set() for name in names}
    for a, b in _edges(graph, names):
        linked[a].add(b)
        linked[b].add(a)
    for name, others in linked.items():
        if len(others) > MAX_NEIGHBOURS:
            reason = f"{name} has {len(others)} neighbours, over the limit of {MAX_NEIGHBOURS}; try `ring`"
            raise Mistake(("graph",), reason)
    order = {name: index for index, name in enumerate(names)}
    neighbours = {name: tuple(sorted(others, key=order.__getitem__)) for name, others in linked.items()}
    reached = hops_from(names[0], neighbours)
    if apart := [name for name in names if name not in reached]:
        raise Mistake(("graph",), f"disconnected: no path from {names[0]} to {', '.join(apart[:_NAMES_SHOWN])}")
    return neighbours


def hops_from(start: str, neighbours: Neighbours) -> dict[str, int]:
    hops = {start: 0}
    queue = [start]
    for name in queue:
        for other in neighbours[name]:
            if other not in hops:
                hops[other] = hops[name] + 1
                queue.append(other)
    return hops


def _edges(graph: Any, names: Sequence[str]) -> list[tuple[str, str]]:
    if isinstance(graph, str):
        kind = graph.strip().lower()
        if kind == "complete":
            return list(combinations(names, 2))
        if kind == "ring":
            return [(a, b) for a, b in zip(names, [*names[1:], names[0]], strict=True) if a != b]
        raise Mistake(("graph",), f"unknown graph '{graph}'; {suggestion(graph, ['complete', 'ring'])}")
    if not isinstance(graph, list | tuple):
        raise Mistake(("graph",), "expected `complete`, `ring` or a list of edges [[a, b], ...]")
    for index, edge in enumerate(graph):
        if not isinstance(edge, list | tuple) or len(edge) != 2:
            raise Mistake(("graph", index), "an edge is a pair of names, [a, b]")
        for name in edge:
            if name not in names:
                raise Mistake(("graph", index), f"unknown robot '{name}'; {suggestion(str(name), names)}")
        if edge[0] == edge[1]:
            raise Mistake(("graph", index), f"{edge[0]} cannot be its own neighbour")
    return [(a, b) for a, b in graph]
