"""The text of result files: CSV that a spreadsheet will not execute, and JSON that any parser reads."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.runtime.records import Health

RESIDUAL_COLUMNS = ("step", "sensor", "node", "residual", "statistic", "threshold", "health", "used")
_HEALTH = [health.name.lower() for health in Health]


def cell(text: str) -> str:
    """Text as one CSV cell. What a spreadsheet would take for a formula gets an apostrophe in front."""
    if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\t\r\n') else text


def line(texts: Iterable[str]) -> str:
    """One CSV row of text."""
    return ",".join(map(cell, texts)) + "\n"


def estimate_lines(rows: Array, nodes: Sequence[str]) -> str:
    """Rows (step, node's index, states...) as CSV. `nodes` are cells already."""
    return "".join(f"{int(row[0])},{nodes[int(row[1])]},{','.join(map(repr, row[2:]))}\n" for row in rows.tolist())


def residual_lines(rows: Array, nodes: Sequence[str], sensors: Sequence[str]) -> str:
    """Rows (step, node's index, sensor's index, residual, statistic, threshold, health, used) as CSV."""
    labels = rows[:, [0, 1, 2, 6, 7]].astype(np.int64).tolist()
    numbers = (f"{a:.9g},{b:.9g},{c:.9g}".replace("nan", "") for a, b, c in rows[:, 3:6].tolist())
    return "".join(
        f"{step},{sensors[sensor]},{nodes[node]},{values},{_HEALTH[health]},{used}\n"
        for (step, node, sensor, health, used), values in zip(labels, numbers, strict=True)
    )


def plain(value: Any) -> Any:
    """A value in JSON's own types. JSON has no NaN or infinity: they become None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(value: Any) -> str:
    """Strict JSON, indented."""
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"
