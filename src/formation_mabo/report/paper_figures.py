"""The paper's nine result figures. Their files are named after its labels, fig_s1 to fig_s9."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from formation_mabo.arrays import Array
from formation_mabo.campaign.episode import Episode
from formation_mabo.plants.fleet import Fleet
from formation_mabo.report import figures
from formation_mabo.report.page import Part
from formation_mabo.report.style import PALETTE, legend, panels

_LEARNING = {"color": "#CCCCCC", "linewidth": 0.5, "label": "during learning", "zorder": 1}


class Learned(NamedTuple):
    """One method's episodes, and the best of them."""

    method: str
    episodes: list[Episode]
    best: Episode


def linear_parts(fleet: Fleet, together: Learned, alone: Learned) -> Iterator[Part]:
    pairs = [f"{fleet.names[a]} to {fleet.names[b]}" for a, b in fleet.edges]
    wanted = figures.separations(fleet, figures.positions(fleet, together.best)[1])[0]

    def draw(titles: Sequence[str], signal: Callable[[Episode], Array], compared: bool) -> Figure:
        figure, (axes,) = panels(1, len(titles))
        other = (alone.method, alone.best) if compared else ("untuned", together.episodes[0])
        for i, (panel, title) in enumerate(zip(axes, titles, strict=True)):
            for (label, episode), colour in zip((other, (together.method, together.best)), PALETTE, strict=False):
                panel.plot(signal(episode)[:, i], color=colour, label=label, linewidth=1.2)
            # Diverged episodes must not set the scale.
            panel.set(title=title, xlabel="step", ylim=panel.get_ylim())
            for episode in () if compared else together.episodes:
                panel.plot(signal(episode)[:, i], **_LEARNING)
        return figure

    def distances(compared: bool) -> Figure:
        figure = draw(pairs, lambda episode: figures.separations(fleet, episode.states[:, :, :1]), compared)
        for panel, distance in zip(figure.axes, wanted, strict=True):
            panel.axhline(distance, color="black", linestyle="--", linewidth=1, label="desired")
            low, high = panel.get_ylim()
            panel.set_ylim(min(low, 0.95 * distance), max(high, 1.05 * distance))
        return figure

    def first_states(compared: bool) -> Figure:
        figure = draw(fleet.names, lambda episode: episode.states[:, :, 0], compared)
        for panel, member in zip(figure.axes, fleet.members.values(), strict=True):
            for edge, bound in zip((-1e3, 1e3), member.settings.bounds or (), strict=False):
                panel.axhspan(edge, bound, color="#F0E442", alpha=0.3, linewidth=0, label="unsafe")
        return figure

    def outcome(episode: Episode) -> str:
        outside = episode.out_of_bounds[0]
        return f"cost {episode.cost:.4g}, {fleet.names[0]} out of bounds in {outside:.0%} of steps"

    before = f"Untuned: {outcome(together.episodes[0])}. Learned: {outcome(together.best)}."
    rival = f"{together.method}: {outcome(together.best)}. {alone.method}: {outcome(alone.best)}."
    drawn = [
        ("Distances between the first states", before, distances(False)),
        ("First states", "", first_states(False)),
        ("Inputs", "", draw(fleet.names, lambda episode: episode.commands[:, :, 0], False)),
        ("Each agent's cost, with and without coordinated learning", rival, _costs(fleet, [alone, together])),
        ("Distances, with and without coordinated learning", "", distances(True)),
        ("First states, with and without coordinated learning", "", first_states(True)),
    ]
    for number, (title, text, figure) in enumerate(drawn, 1):
        legend(figure, figure.axes[0], ())
        yield Part(title, text, (f"fig_s{number}", figure))


def formation_parts(fleet: Fleet, untuned: Episode, learned: Learned) -> Iterator[Part]:
    yield Part("Formation with wrong models", "", ("fig_s7", figures.paths(fleet, {"The modified scheme": untuned})))
    figure = figures.paths(fleet, {"The parametric scheme, learned": learned.best})
    panel = figure.axes[0]
    panel.set(xlim=panel.get_xlim(), ylim=panel.get_ylim())
    for episode in learned.episodes:
        figures.draw_shape(panel, fleet, figures.positions(fleet, episode)[0][-1], **_LEARNING)
    yield Part("Formation after learning", "Thin grey triangles are where each episode ended.", ("fig_s8", figure))
    figure = _costs(fleet, [learned])
    legend(figure, figure.axes[0], ())
    text = f"The fleet's cost went from {learned.episodes[0].cost:.4g} to {learned.best.cost:.4g}."
    yield Part("Each robot's cost", text, ("fig_s9", figure))


def _costs(fleet: Fleet, runs: Sequence[Learned]) -> Figure:
    figure, (axes,) = panels(1, len(fleet.names))
    for run, colour in zip(runs, PALETTE, strict=False):
        costs = np.array([episode.costs for episode in run.episodes])
        totals = costs.sum(axis=1)
        leaders = [int(totals[: end + 1].argmin()) for end in range(len(totals))]
        for i, (panel, name) in enumerate(zip(axes, fleet.names, strict=True)):
            panel.plot(costs[:, i], ".", color=colour, alpha=0.4, markersize=3)
            panel.plot(costs[leaders, i], color=colour, label=f"{run.method}: the fleet's best episode so far")
            panel.set(title=name, xlabel="episode", yscale="log")
    return figure
