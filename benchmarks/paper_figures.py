"""The paper's figures, drawn from our runs. `benchmarks/paper.py` calls these."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from fdi_ros.arrays import Array
from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.components import parent_components

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
_PLACES = {
    1: (0, 2),
    3: (2, 2),
    4: (3, 2),
    11: (5, 2),
    12: (6, 2),
    6: (-2, 1.4),
    7: (-1.4, 2.3),
    8: (-2.8, 2.3),
    5: (-0.7, 1.35),
    2: (1.2, 0.9),
    9: (1.6, -0.1),
    10: (4, 0.7),
}

Panel = tuple[Mapping[str, Array], Mapping[str, Array | float]]
"""Series by name, and thresholds by name."""


def digraph(scenario: Scenario) -> None:
    """The system digraph with its parent components, sensors and spares."""
    figure = Figure(figsize=(7, 2.9), layout="constrained")
    axes = figure.subplots()
    graph = nx.DiGraph((j + 1, i + 1) for i, j in np.argwhere(scenario.plant.A) if i != j)
    colours = {state + 1: f"C{n}" for n, part in enumerate(parent_components(scenario.plant.A)) for state in part}
    fills = [colours.get(state, "grey") for state in graph]
    nx.draw(graph, _PLACES, axes, with_labels=True, node_color=fills, font_color="w", connectionstyle="arc3,rad=0.12")
    for name, sensor in scenario.sensors.items():
        label, place = f"({name})" if sensor.spare else name, _PLACES[int(sensor.C.argmax()) + 1]
        axes.annotate(label, place, (0, 12), textcoords="offset points", ha="center")
    _save(figure, "digraph")


def panels(name: str, rows: Mapping[str, Mapping[str, Panel]], log: bool = False) -> None:
    """A grid of plots against the step, by row label and then by column title."""
    figure = Figure(figsize=(9, 0.6 + 2 * len(rows)), layout="constrained")
    grid = figure.subplots(len(rows), len(next(iter(rows.values()))), sharex=True, squeeze=False)
    for line, (label, row) in zip(grid, rows.items(), strict=True):
        line[0].set_ylabel(label)
        for axes, panel in zip(line, row.values(), strict=True):
            _plot(axes, *panel, log)
    for top, bottom, title in zip(grid[0], grid[-1], next(iter(rows.values())), strict=True):
        top.set_title(title)
        bottom.set_xlabel("step")
    grid[-1, -1].legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    _save(figure, name)


def _plot(axes: Axes, series: Mapping[str, Array], thresholds: Mapping[str, Array | float], log: bool) -> None:
    for name, values in series.items():
        axes.plot(values, label=name, linewidth=0.9)
    for (name, level), style in zip(thresholds.items(), ("--", "-.", ":"), strict=False):
        axes.plot(np.broadcast_to(level, len(values)), f"k{style}", label=name, linewidth=0.9)
    axes.set_yscale("log" if log else "linear")


def _save(figure: Figure, name: str) -> None:
    FOLDER.mkdir(exist_ok=True)
    path = FOLDER / f"paper_{name}.png"
    figure.savefig(path, dpi=90)
    Image.open(path).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE).save(path, optimize=True)
