"""Colours and layout shared by all figures."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

# Okabe and Ito's palette, without its yellow, which is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
TRACKS = "#7B3294"
MARKED = "#C83C3C"
"""The obstacle layer."""
GREY = "#8C8C8C"
_LEGEND_COLUMNS = 6
# Inches, for the default font of 10 points.
_LEGEND_ROW = 0.21
_LEGEND_MARGIN = 0.12


def colours(count: int) -> list[str]:
    """A large fleet gets a ramp of lightness in file order, which needs no legend and no sense of hue."""
    if count <= len(PALETTE):
        return list(PALETTE[:count])
    return [to_hex(colormaps["viridis"](share)) for share in np.linspace(0, 0.9, count)]


def panels(rows: int, columns: int, height: float = 3.0, **shared: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, height * rows + 0.5), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared)
    for panel in axes.flat:
        panel.grid(alpha=0.25)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(figure: Figure, panel: Any, names: Sequence[str], *others: Any) -> None:
    """One legend above all, for `panel` and `others`. Of a long list of `names` it shows a few, evenly spaced."""
    entries: dict[str, Any] = {}
    for each in (panel, *others):
        entries |= dict(zip(*each.get_legend_handles_labels()[::-1], strict=True))
    if len(names) > len(PALETTE):
        shown = {names[round(index)] for index in np.linspace(0, len(names) - 1, 4)}
        entries = {label: handle for label, handle in entries.items() if label in shown or label not in names}
    if not entries:
        return
    columns = min(len(entries), _LEGEND_COLUMNS)
    figure.legend(list(entries.values()), list(entries), loc="upper center", ncols=columns, frameon=False)
    # The layout leaves room for a figure's legend only from matplotlib 3.7 on.
    height = _LEGEND_MARGIN + _LEGEND_ROW * math.ceil(len(entries) / columns)
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - height / figure.get_figheight()))
