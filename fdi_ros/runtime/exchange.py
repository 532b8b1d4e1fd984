"""The messages that a node has received, and the table of readings that it passes on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.horizon import horizon, relay
from fdi_ros.runtime.records import Prior, Verdict
from fdi_ros.scenario.model import Scenario

_FURTHEST_AHEAD = 256
_DROPPED = {
    "foreign": "belongs to another scenario; start every node from the same file",
    "malformed": "has the wrong size or holds a value that is not a number",
    "absurd": "holds an estimate that cannot be true",
}


class Exchange:
    """Sorts messages by step number, whenever and however often they come."""

    def __init__(self, scenario: Scenario, name: str, counters: Counter[str], warn: Callable[[str], None]) -> None:
        self._scenario, self._name, self._counters, self._warn = scenario, name, counters, warn
        self._relay, self._fence = relay(scenario), horizon(scenario, name).fence
        self._index = scenario.network.nodes.index(name)
        self._nodes = frozenset(scenario.network.nodes) - {name}
        self._blank = np.full((self._relay.depth, 2 * self._relay.values), np.nan)
        self._shapes = ((len(scenario.plant.states),), self._blank.shape, (len(scenario.network.nodes),))
        self._waiting: dict[tuple[str, int], Prior] = {}
        self._doubts: list[Verdict] = []
        self._step: int | None = None
        self._newest: dict[str, int] = {}
        self._used: dict[str, int] = {}
        self.table = self._blank
        self.heard = np.full(len(scenario.network.nodes), -1)

    def receive(self, prior: Prior) -> None:
        """Keep a message for its step, or drop and count it."""
        sender = prior.sender
        if prior.scenario != self._scenario.identity or sender not in self._nodes:
            self.drop(prior, "foreign")
        elif not self._well_formed(prior):
            self.drop(prior, "malformed")
        elif (sender, prior.step) in self._waiting or prior.step == self._used.get(sender):
            self._counters["duplicate"] += 1
        elif prior.step < self._used.get(sender, 0):
            self._counters["late"] += 1
        elif self._step is not None and prior.step > self._step + _FURTHEST_AHEAD:
            self._counters["early"] += 1
        else:
            if self._step is not None and prior.step <= self._step:
                self._counters["late"] += 1
            elif len(self._waiting) > _FURTHEST_AHEAD * len(self._nodes):
                del self._waiting[next(iter(self._waiting))]
            self._waiting[sender, prior.step] = prior
            if prior.step > self._newest.get(sender, -1):
                self._newest[sender] = prior.step

    def drop(self, prior: Prior, reason: str) -> None:
        """Count a message that is not used, and say so the first time."""
        self._counters[reason] += 1
        if self._counters[reason] == 1:
            self._warn(f"{self._name} dropped a message from {prior.sender[:64]!r}: it {_DROPPED[reason]}.")

    def has(self, sender: str, step: int) -> bool:
        """Whether that message, or a later one, has come."""
        return self._newest.get(sender, -1) >= step

    def due(self, step: int) -> list[Prior]:
        """Hand over each sender's newest message up to this step. It holds all that the older ones did."""
        waiting, self._waiting = self._waiting, {}
        due = {}
        for key, prior in waiting.items():
            if prior.step > step:
                self._waiting[key] = prior
            elif prior.step > self._used.get(prior.sender, -1):
                due[prior.sender], self._used[prior.sender] = prior, prior.step
        return list(due.values())

    def merge(self, step: int, priors: list[Prior]) -> None:
        """Begin this step's table from the last one and from these messages. Row 0 is left for the node's readings."""
        table, depth = self._blank.copy(), self._relay.depth
        if self._step is not None and (age := step - self._step) < depth:
            table[age:] = self.table[:-age]
        heard = self.heard.copy()
        for prior in priors:
            np.maximum(heard, prior.heard, out=heard)
            if (age := step - prior.step + 1) < depth:
                # Every copy of a reading is the same number, so the larger of a number and NaN is the union.
                older = table[age:]
                np.fmax(older, prior.readings[:-age], out=older)
        heard[self._index] = step
        self.table, self.heard, self._step = table, heard, step
        if self._doubts:
            self._doubts = [verdict for verdict in self._doubts if step - verdict.doubt_until < depth]
            for verdict in self._doubts:
                self._erase(verdict, step)

    def doubt(self, verdict: Verdict) -> None:
        """Keep the readings that a verdict takes back out of the table, wherever they come from."""
        if self._step is not None:
            self._doubts.append(verdict)
            self._erase(verdict, self._step)

    def outgoing(self) -> Array:
        """The table, less what has travelled far enough."""
        return self.table if self._fence is None else self.table + self._fence

    def _erase(self, verdict: Verdict, step: int) -> None:
        ages = slice(max(0, step - verdict.doubt_until + 1), max(0, step - verdict.doubt_from + 1))
        self.table.reshape(self._relay.depth, 2, -1)[ages, :, self._relay.columns[verdict.sensor]] = np.nan

    def _well_formed(self, prior: Prior) -> bool:
        if (prior.state.shape, prior.readings.shape, prior.heard.shape) != self._shapes:
            return False
        if 0 in np.isfinite(prior.state).tobytes() or 1 in np.isinf(prior.readings).tobytes():
            return False
        sensors = self._scenario.sensors
        for verdict in prior.verdicts:
            if verdict.sensor not in sensors or (verdict.spare and verdict.spare not in sensors):
                return False
        return bool(max(prior.heard.tolist()) < prior.step)
