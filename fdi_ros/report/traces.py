"""What the page draws of a run, cut down to a fixed size with every peak kept."""

from __future__ import annotations

from collections.abc import Mapping
from math import nan
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.scenario.model import Scenario, Vehicle

STATES_DRAWN = 12
_MOST_BINS, _FEWEST_BINS, _BINS_IN_ALL = 600, 60, 100_000
_MOST_FRAMES, _FRAMES_IN_ALL = 600, 15_000


class Envelope:
    """The least and the greatest value of several series in each bin of steps. NaN where a bin has none."""

    def __init__(self, steps: range, bins: int, series: int) -> None:
        self._starts = steps[:: max(1, -(-len(steps) // bins))]
        self.steps = np.array(self._starts, float)
        self.low, self.high = np.full((2, series, len(self._starts)), np.nan)

    def add(self, steps: Array, series: Array | int, values: Array) -> None:
        """Take in values, each with its step and the index of its series."""
        bins = ((steps - self._starts.start) // self._starts.step).astype(int)
        inside = (bins >= 0) & (bins < len(self._starts))
        at = (np.asarray(series, int) * len(self._starts) + bins)[inside]
        np.fmin.at(self.low.reshape(-1), at, values[inside])
        np.fmax.at(self.high.reshape(-1), at, values[inside])

    def line(self, series: int) -> tuple[Array, Array]:
        """Steps and values of a line that passes through both extremes of every bin."""
        return self.steps.repeat(2), np.column_stack([self.low[series], self.high[series]]).ravel()


class Probe(NamedTuple):
    """One value of a sensor that reads one state directly, and so can be drawn beside it."""

    sensor: str
    value: int
    state: int
    offset: float


class Traces:
    """Envelopes of errors, residuals and the first few states, and evenly spaced frames of the vehicles' positions."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        vehicles = scenario.plant.vehicles
        self.states = range(0 if vehicles else min(STATES_DRAWN, len(scenario.plant.states)))
        wanted = {*self.states, *(state for vehicle in vehicles for state in vehicle.position)}
        self.probes = _probes(scenario, wanted, each=1 if vehicles else 4)
        self._pilots = [self._pilot(vehicle) for vehicle in vehicles]

    def probe(self, readings: Mapping[str, Array]) -> list[float]:
        """What each probe reads."""
        return [readings[sensor][value] if sensor in readings else nan for sensor, value, _, _ in self.probes]

    def begin(self, steps: range) -> None:
        """Size everything, now that the run's length is known."""
        scenario = self._scenario
        nodes, sensors, vehicles = len(scenario.network.nodes), len(scenario.sensors), len(self._pilots)
        series = nodes + 3 * sensors + 2 * len(self.states) + len(self.probes)
        bins = max(_FEWEST_BINS, min(_MOST_BINS, _BINS_IN_ALL // series))
        self.steps = steps
        self.error = Envelope(steps, bins, nodes)
        self.residual, self.statistic, self.threshold, self.health = (Envelope(steps, bins, sensors) for _ in range(4))
        self.estimate, self.truth = (Envelope(steps, bins, len(self.states)) for _ in range(2))
        self.reading = Envelope(steps, bins, len(self.probes))
        frames = min(_MOST_FRAMES, _FRAMES_IN_ALL // max(1, vehicles) + 1)
        self.frames = steps[:: max(1, -(-len(steps) // frames))]
        shape = (3, len(self.frames), len(scenario.plant.states) if vehicles else 0)
        self.true_track, self.measured_track, self.estimated_track = np.full(shape, np.nan)

    def add_states(self, estimates: Array, truths: Array, squared_errors: Array) -> None:
        """Take in rows (step, node, states...) of estimates and of the truth."""
        self.error.add(estimates[:, 0], estimates[:, 1], np.sqrt(squared_errors))
        for state in self.states:
            self.estimate.add(estimates[:, 0], state, estimates[:, 2 + state])
            self.truth.add(truths[:, 0], state, truths[:, 2 + state])
        if self._pilots:
            frames, rows = self._on_frames(truths)
            self.true_track[frames] = rows[:, 2:]
            for vehicle, pilot in zip(self._scenario.plant.vehicles, self._pilots, strict=True):
                frames, rows = self._on_frames(estimates[estimates[:, 1] == pilot])
                self.estimated_track[np.ix_(frames, vehicle.position)] = rows[:, 2:][:, vehicle.position]

    def add_residuals(self, rows: Array) -> None:
        """Take in rows (step, node, sensor, residual, statistic, threshold, health, used)."""
        for column, envelope in enumerate((self.residual, self.statistic, self.threshold, self.health), 3):
            envelope.add(rows[:, 0], rows[:, 2], rows[:, column])

    def add_readings(self, rows: Array) -> None:
        """Take in rows (step, 0, what each probe reads...)."""
        frames, framed = self._on_frames(rows)
        for index, probe in enumerate(self.probes):
            self.reading.add(rows[:, 0], index, rows[:, 2 + index] - probe.offset)
            if self._pilots:
                self.measured_track[frames, probe.state] = framed[:, 2 + index] - probe.offset

    def fix(self, vehicle: Vehicle) -> str | None:
        """The sensor that reads a vehicle's position, if one does."""
        return next((probe.sensor for probe in self.probes if probe.state in vehicle.position), None)

    def _pilot(self, vehicle: Vehicle) -> int:
        """The node whose estimate of a vehicle is drawn: its namesake, else that of its fix, else the first."""
        nodes, fix = self._scenario.network.nodes, self.fix(vehicle)
        names = (vehicle.name, fix and self._scenario.sensors[fix].node)
        return next((nodes.index(name) for name in names if name in nodes), 0)

    def _on_frames(self, rows: Array) -> tuple[Array, Array]:
        frames, rest = np.divmod((rows[:, 0] - self.frames.start).astype(int), self.frames.step)
        chosen = (rest == 0) & (frames >= 0) & (frames < len(self.frames))
        return frames[chosen], rows[chosen]


def _probes(scenario: Scenario, states: set[int], each: int) -> list[Probe]:
    """Up to `each` probes for each of these states; those of sensors that a fault is injected into come first."""
    faulty = {fault.sensor for fault in scenario.faults}
    found: dict[int, list[Probe]] = {}
    for sensor in sorted(scenario.sensors.values(), key=lambda sensor: (sensor.spare, sensor.name not in faulty)):
        for value, row in enumerate(sensor.C):
            state = int(row.argmax())
            if state in states and row[state] == 1 and np.count_nonzero(row) == 1:
                offset = 0.0 if sensor.offset is None else float(sensor.offset[value])
                found.setdefault(state, []).append(Probe(sensor.name, value, state, offset))
    return [probe for probes in found.values() for probe in probes[:each]]
