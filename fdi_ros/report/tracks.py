"""True, measured and estimated tracks of vehicles, seen from above and played back."""

from __future__ import annotations

import json
from collections.abc import Collection

import numpy as np
from markupsafe import Markup

from fdi_ros.arrays import Array
from fdi_ros.report.charts import COLOURS, FULL, HALF, Axis, Line, grid, line_chart, path, svg
from fdi_ros.report.page import columns, figure, legend, script, section, shorten, tag
from fdi_ros.report.traces import Traces
from fdi_ros.scenario.model import Scenario

_HEIGHT = 430
_ROWS, _COLUMNS = (_HEIGHT - 34, 8), (58, FULL - 22)
_STYLES = ("wide", "dots", "")
"""Of the true, the measured and the estimated track."""


def tracks(scenario: Scenario, traces: Traces, faulty: Collection[str]) -> Markup:
    """The section, or nothing if the plant has no vehicles. `faulty` are the sensors that were named."""
    vehicles = scenario.plant.vehicles
    if not vehicles or not traces.frames:
        return Markup()
    steps = np.array(traces.frames, float)
    flat = all(len(vehicle.axes) > 1 for vehicle in vehicles)
    layers = [np.where(np.abs(track) < 1e100, track, np.nan) for track in traces.tracks]
    across = np.stack([track[..., 0] if flat else steps + 0 * track[..., 0] for track in layers])
    up = np.stack([track[..., 1 if flat else 0] for track in layers])
    if np.isnan(across + up).all():
        return Markup()
    x, y = _axes(across, up, flat)
    suspects = {fault.sensor for fault in scenario.faults} | set(faulty)
    marked = [vehicle for vehicle in vehicles if traces.fix(vehicle) in suspects]

    parts, heads = [grid(x, y, _ROWS, vehicles[0].axes[0] if flat else "step")], []
    for index, vehicle in enumerate(vehicles):
        colour = f"c{index % COLOURS}"
        for layer, style in enumerate(_STYLES):
            xs, ys = x(across[index, layer]), y(up[index, layer])
            points = json.dumps(
                [
                    None if np.isnan(a + b) else [round(a, 1), round(b, 1)]
                    for a, b in zip(xs.tolist(), ys.tolist(), strict=True)
                ],
                separators=(",", ":"),
            )
            shade = "red" if style == "dots" and vehicle in marked else colour
            data = path(xs, ys, dots=style == "dots")
            mark = [tag("circle", r=(8, 3, 3.5)[layer], class_="ring" if style == "wide" else "solid")]
            if layer == 2 and len(vehicles) <= 20:
                mark.append(tag("text", shorten(vehicle.name), y=-17, class_="name"))
            parts.append(tag("path", d=data, class_=f"line {style} {shade}", data_points=points))
            heads.append(tag("g", *mark, class_=f"head {shade}", visibility="hidden"))
    controls = tag(
        "div",
        tag("button", "Play", id="play"),
        Markup('<input id="frame" type="range" aria-label="time" min="0" max="{0}" value="{0}">').format(
            len(steps) - 1
        ),
        tag("output", id="clock"),
        class_="controls",
    )
    timing = {"data_first": traces.frames.start, "data_stride": traces.frames.step, "data_dt": repr(scenario.plant.dt)}
    key = {vehicle.name: f"c{index}" for index, vehicle in enumerate(vehicles) if len(vehicles) <= COLOURS}
    key |= {f"readings of {traces.fix(vehicle)}": "red" for vehicle in marked[:4]}
    truth_known = np.isfinite(up[:, 0]).any()
    shown = (marked or list(vehicles))[:4] if truth_known else []
    errors = [_errors(v.name, vehicles.index(v), traces, HALF if len(shown) > 1 else FULL) for v in shown]
    return section(
        "Tracks",
        ("Broad band: the truth. " if truth_known else "")
        + "Dots: position fixes. Thin line: the vehicle's estimate of itself."
        + (f" Across is {vehicles[0].axes[0]}, up is {vehicles[0].axes[1]}." if flat else ""),
        svg(FULL, _HEIGHT, "tracks of the vehicles", *parts, *heads, id="tracks", **timing),
        controls,
        legend(key),
        columns(*errors) if len(errors) > 1 else Markup().join(errors),
        script("tracks.js"),
    )


def _axes(across: Array, up: Array, same_scale: bool) -> tuple[Axis, Axis]:
    """Axes that hold every true and estimated point. A wild reading may stretch them only so far."""
    bounds = []
    for values in (across, up):
        core = values[:, ::2] if np.isfinite(values[:, ::2]).any() else values
        low, high = float(np.nanmin(core)), float(np.nanmax(core))
        room = max(high - low, 30.0)
        bounds.append((max(float(np.nanmin(values)), low - room), min(float(np.nanmax(values)), high + room)))
    pixels = np.abs([_COLUMNS[1] - _COLUMNS[0], _ROWS[1] - _ROWS[0]])
    scales = np.array([high - low for low, high in bounds]) / (pixels - 50)
    halves = (scales.max() if same_scale else scales) * pixels / 2
    x, y = ((sum(bound) / 2 - half, sum(bound) / 2 + half) for bound, half in zip(bounds, halves.tolist(), strict=True))
    return Axis(*x, _COLUMNS), Axis(*y, _ROWS)


def _errors(name: str, index: int, traces: Traces, width: int) -> Markup:
    lines = [
        Line("its position fix", *traces.fix_error.line(index), "red dots"),
        Line("its estimate", *traces.own_error.line(index), "c0"),
    ]
    return figure(f"{name}: distance from the true position", line_chart(lines, log=None, width=width, height=160))
