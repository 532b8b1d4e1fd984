"""Feeds relayed readings to a node's monitor, and lends the monitor's estimate when the fixed gains do not apply."""

from __future__ import annotations

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.bank import Track
from fdi_ros.detection.horizon import horizon, relay
from fdi_ros.detection.kalman import local_filter
from fdi_ros.detection.monitor import Estimate, Monitor, Row, prepare
from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.layout import Layout

LONGEST_GAP = 64
"""A node that skips more steps than this starts its filter again."""
_DROWNED = 1e13
"""With a state this many times a sensor's noise, rounding errors come within a hundredth of that noise."""
_NEAR_ENOUGH = 3.0
_PROVEN_WRONG = 6.0


class Lookout:
    """A step's row goes to the monitor once every supplier's readings for it have had time to come."""

    def __init__(self, scenario: Scenario, name: str, tested: tuple[str, ...], step: int) -> None:
        shape, self._view = relay(scenario), horizon(scenario, name)
        self._scenario, self._depth = scenario, shape.depth
        self.kalman = local_filter(scenario, self._view.watched)
        self.monitor = Monitor(self.kalman, tested)
        self.next_row = step
        watched = [value for sensor in self._view.watched for value in range(shape.values)[shape.columns[sensor]]]
        self._raw = np.array(watched, int)
        self._passed = self._raw + shape.values
        self._inputs = np.zeros((LONGEST_GAP + 2 * shape.depth, scenario.plant.B.shape[1]))
        self._driven = bool(self._inputs.size)
        self._nothing = np.full(2 * shape.values, np.nan)
        self._loudness = np.abs(scenario.rows(self._view.watched)) / np.sqrt(np.diag(self.kalman.R))[:, None]
        self._lent = np.zeros(len(self.kalman.states), bool)
        self._suppliers = self._view.suppliers
        self.alone = False
        """Whether the node is its own only supplier, so that a row is complete as soon as it is read."""
        self.expected = 0
        """How many values a complete row has."""

    def expect(self, layout: Layout, lost: frozenset[str]) -> None:
        """Say whose readings are to come."""
        nodes, sensors = self._scenario.network.nodes, self._scenario.sensors
        self._suppliers = tuple(i for i in self._view.suppliers if nodes[i] not in lost)
        self.alone = len(self._suppliers) == 1
        hosts = {nodes[i] for i in self._view.suppliers}
        self.expected = sum(sensors[s].size for s, host in layout.hosts if host in hosts and s in self.kalman.slices)

    def note_input(self, step: int, u: Array) -> None:
        """Keep the input that acts between this step and the next."""
        self._inputs[(step + 1) % len(self._inputs)] = u

    def input_before(self, step: int) -> Array:
        """The input that led to this step."""
        return self._inputs[step % len(self._inputs)]

    def ready(self, step: int, heard: list[int]) -> int:
        """The last step whose readings have all come, or will not."""
        return max(min([heard[i] for i in self._suppliers]), step - self._depth + 1)

    def take_row(self, table: Array, step: int) -> Row:
        """The next row, from this step's table."""
        line = self._line(table, step - self.next_row)
        given, passed = line.take(self._raw), line.take(self._passed)
        held = None
        if given.tobytes() != passed.tobytes() and (differs := np.isnan(passed) & ~np.isnan(given)).any():
            held = np.concatenate([differs, np.zeros(self._inputs.shape[1], bool)])
        row = Row(self.next_row, self._with_input(given, self.next_row), held)
        self.next_row += 1
        return row

    def preview(self, table: Array, step: int) -> tuple[Track, int]:
        """The monitor's tests carried on through the incomplete rows before this step, and the step that they reach."""
        track, reached = self.monitor.track, self.next_row - 1
        for reached in range(self.next_row, step):
            given = self._with_input(self._line(table, step - reached).take(self._passed), reached)
            track, _ = self.monitor.bank.advance(track, reached, *prepare(self.kalman, track.covariance, given))
        return track, reached

    def before(self, table: Array, step: int) -> Estimate:
        """The monitor's estimate of the previous step, from every reading at hand that passed its host's gate."""
        ages = range(step - self.next_row, 0, -1)
        return self.monitor.forecast(self._with_input(table[age].take(self._passed), step - age) for age in ages)

    def update(self, before: Estimate, readings: dict[str, Array], step: int) -> tuple[Estimate, Array]:
        """That estimate brought to this step with the node's own readings, and their whitened innovation."""
        kalman = self.kalman
        given = self._nothing[: kalman.m].copy()
        for sensor, reading in readings.items():
            given[kalman.slices[sensor]] = reading
        transition, filled = prepare(kalman, before.covariance, self._with_input(given, step))
        result = transition.matrix.dot(np.concatenate((before.mean, filled)))
        return Estimate(transition.after, result[: kalman.n]), result[kalman.n :]

    def lend(self, best: Estimate, estimate: Array, variance: Array, settled: bool) -> tuple[Array, Array]:
        """The estimate and its variance, with the monitor's in place for the states that it knows well.

        A state qualifies once the monitor has known it nearly as well as the design, or has proved the estimate wrong.
        """
        states = self.kalman.states
        mean, spread = best.mean[: len(states)], best.covariance.variance[: len(states)]
        estimate, reported = estimate.copy(), variance.copy()
        reported[states] = spread
        if 0 not in self._lent.tobytes():
            estimate[states] = mean
            return estimate, reported
        self._lent |= spread <= _NEAR_ENOUGH * variance[states]
        wrong = np.abs(mean - estimate[states]) > _PROVEN_WRONG * np.sqrt(spread)
        if settled:
            self._lent |= wrong
        estimate[states] = np.where(self._lent | wrong, mean, estimate[states])
        return estimate, reported

    def drowned(self, estimate: Array) -> bool:
        """Whether the state is so large that rounding could pass for a fault."""
        return bool(self._loudness.dot(np.abs(estimate)).max(initial=0) > _DROWNED)

    def _line(self, table: Array, age: int) -> Array:
        return table[age] if age < self._depth else self._nothing

    def _with_input(self, values: Array, step: int) -> Array:
        return np.concatenate((values, self.input_before(step))) if self._driven else values
