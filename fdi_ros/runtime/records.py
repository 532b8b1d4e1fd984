"""What goes into a node's step and what comes out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, NamedTuple

from fdi_ros.arrays import Array


class Health(IntEnum):
    """Where a sensor is in its life cycle. A cleared sensor is healthy again."""

    HEALTHY = 0
    SUSPECT = 1
    FAULTY = 2
    SILENT = 3
    EXCLUDED = 4


class Sample(NamedTuple):
    """One step of the world, simulated or recorded."""

    step: int
    readings: Mapping[str, Array]
    """By sensor, as the instrument gave them. A sensor with no reading at this step is absent."""
    u: Array | None = None
    """The known input that acts between this step and the next."""
    truth: Array | None = None


class Verdict(NamedTuple):
    """A host's latest word on one of its sensors. Every node passes it on; the latest `issued` wins."""

    sensor: str
    issued: int
    health: Health
    doubt_from: int
    doubt_until: int
    """Readings from `doubt_from` up to `doubt_until` are to be forgotten."""
    out: bool
    """Whether the design is to do without the sensor, from step `effective` on."""
    effective: int
    spare: str
    """The sensor that stands in, or empty."""


class Prior(NamedTuple):
    """The one message that a node sends each step."""

    sender: str
    scenario: str
    step: int
    """The step that `state` predicts: one after the step that sent it."""
    design: int
    settled: bool
    """False while the sender has only just started, and its estimate may still be far off."""
    state: Array
    """A x̂ + B u."""
    readings: Array
    """Relayed readings, of shape `horizon.table_shape`: a row per age, newest first; NaN where there is none."""
    heard: Array
    """For each node of the network, the last step known to have been made there, or -1. Integers."""
    verdicts: tuple[Verdict, ...]


@dataclass(frozen=True)
class Event:
    """Something that a node reports. `node` is set on events about a node, `sensor` on the others."""

    step: int
    kind: str
    sensor: str | None = None
    node: str | None = None
    by: str | None = None
    candidates: tuple[str, ...] = ()
    shape: str | None = None
    """On `isolated`, what the fault looks like: bias, drift, spike, noise, stuck, or jump if it is too soon to say."""
    size: tuple[float, ...] = ()
    onset: int | None = None
    untrusted: tuple[str, ...] = ()
    """The states that can no longer be trusted, or seen."""
    reporter: str | None = None
    detail: str | None = None

    def as_dict(self) -> dict[str, Any]:
        """The event as `summary.json` has it: `sensor` always, the other fields where set."""
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        return {
            key: list(value) if isinstance(value, tuple) else value
            for key, value in values.items()
            if key == "sensor" or value not in (None, ())
        }


class Residual(NamedTuple):
    """One sensor's status at one step. `residual` is the paper's |y − C x̂|, NaN without a reading."""

    sensor: str
    residual: float
    statistic: float
    threshold: float
    health: Health
    used: bool
    """Whether the reading went into the estimate."""


class Output(NamedTuple):
    """What one node's step gives."""

    node: str
    step: int
    estimate: Array
    variance: Array
    design: int
    residuals: tuple[Residual, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]
