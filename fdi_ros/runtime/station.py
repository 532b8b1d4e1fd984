"""The sensing side of a node: its readings, their tests, and what it tells the team of them."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.design.bound import paper_thresholds
from fdi_ros.design.model import Plan
from fdi_ros.detection.alarm import Alarm
from fdi_ros.detection.bank import Track
from fdi_ros.detection.horizon import horizon, relay
from fdi_ros.detection.monitor import Estimate
from fdi_ros.errors import InputError
from fdi_ros.runtime.consensus import Consensus
from fdi_ros.runtime.exchange import Exchange
from fdi_ros.runtime.gate import Gate
from fdi_ros.runtime.lookout import Lookout
from fdi_ros.runtime.records import Event, Residual, Verdict
from fdi_ros.runtime.roster import Roster
from fdi_ros.runtime.watch import Host, Watch
from fdi_ros.scenario.model import Scenario

_LARGEST_READING = 1e60
_FIT_WINDOW, _POOR_FIT, _MANY_CHANGES = 64, 3.0, 8


class Station:
    """Holds a watch and a gate for each sensor that the node answers for."""

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan,
        name: str,
        step: int,
        roster: Roster,
        exchange: Exchange,
        events: list[Event],
        warnings: list[str],
    ) -> None:
        self._scenario, self._plan, self._name = scenario, plan, name
        self._roster, self._exchange, self._warnings = roster, exchange, warnings
        self._rule, self._relay, self._own = scenario.detector.rule, relay(scenario), horizon(scenario, name).own
        self.lookout = Lookout(scenario, name, () if self._rule == "none" else self._own, step)
        self._monitor = self.lookout.monitor
        self._host = Host(scenario, roster, self._monitor, events, self._announce, self._absorb, step, step)
        self._watches: dict[str, Watch] = {}
        self._gates: dict[str, Gate] = {}
        self._seen: dict[str, Array] = {}
        self._changes: deque[int] = deque(maxlen=_MANY_CHANGES)
        self._disturbed = self._misfit_told = False
        self.drowned = False
        """The state has outgrown floating point, so nothing is tested."""
        self.spent = False
        """It has come back since: the node needs a new station."""

    def follow_roster(self) -> None:
        """Take up the sensors that have come to this node, and let go of the others."""
        roster, scenario, radius = self._roster, self._scenario, self._relay.radius
        self.lookout.expect(roster.layout, roster.lost)
        self._in_use, charge = set(roster.layout.sensors_at(self._name)), roster.in_charge()
        for name in self._own:
            sensor = scenario.sensors[name]
            if name in charge and name not in self._watches:
                alarm = Alarm(scenario, name, self._plan.thresholds[name])
                self._watches[name], self._gates[name] = Watch(self._host, sensor, alarm), Gate(sensor, radius + 4)
        self._watches = {name: self._watches[name] for name in self._own if name in charge}
        self._wild = min((self._gates[name].limit for name in self._watches), default=math.inf)
        self._paper: dict[str, float] = {}
        if self._rule == "paper" and (phi := roster.design.phi) is not None:
            level = scenario.detector.level
            self._paper = {name: paper_thresholds(w.sensor, phi)[level] for name, w in self._watches.items()}

    def watch(self, sensor: str) -> Watch:
        """The watch of a sensor that the node answers for."""
        if sensor not in self._watches:
            raise InputError(
                f"{self._name} has no sensor {sensor!r} in use; it has {', '.join(self._watches) or 'none'}."
            )
        return self._watches[sensor]

    def begin_step(self, step: int) -> None:
        """Start a step."""
        self._host.step = self._host.unsent = step

    def learn(self, verdicts: Iterable[Verdict]) -> None:
        """Act on the verdicts in a neighbour's message."""
        for verdict, doubts in self._roster.learn(verdicts):
            if doubts:
                self._take_back(verdict, mended=False)
            if verdict.sensor in self._watches:
                self._watches[verdict.sensor].adopt(verdict)

    def test_rows(self, last: int, estimate: Array) -> bool:
        """Test the rows up to step `last`. Say whether they were complete and nothing came of them."""
        lookout, monitor, step = self.lookout, self._monitor, self._host.step
        if step % 4 == 0 or self.drowned:
            self._check_rounding(estimate)
        regular, watches = not self._disturbed, self._watches.values()
        self._disturbed = False
        while lookout.next_row <= last and not self.drowned:
            row = lookout.take_row(self._exchange.table, step)
            monitor.push(row, self._in_alarm)
            if row.held is not None or row.transition.count < lookout.expected:
                regular = False
            for watch in watches:
                watch.examine(row, self._preview)
            if row.step % _FIT_WINDOW == _FIT_WINDOW - 1:
                self._check_fit()
        return regular and not self._disturbed

    def admit(self, readings: Mapping[str, Array]) -> tuple[dict[str, Array], bool]:
        """The readings that may be used, less their offsets, and whether every sensor in use gave one."""
        usable, step = {}, self._host.step
        self._seen = {}
        for name, watch in self._watches.items():
            reading = readings.get(name)
            if reading is not None and (reading := self._checked(watch, reading)) is not None:
                self._seen[name] = reading
            reading = watch.admit(step, reading)
            if reading is not None and name in self._in_use:
                usable[name] = reading
        return usable, len(usable) == len(self._in_use)

    def wild(self, consensus: Consensus, innovation: Array) -> bool:
        """A quick look at whether any reading might be held."""
        return self._rule == "calibrated" and consensus.surprise(innovation) > self._wild

    def gate(self, usable: dict[str, Array]) -> tuple[dict[str, Array], Estimate]:
        """The readings that pass, and the monitor's estimate of this step with them."""
        lookout, step = self.lookout, self._host.step
        before = lookout.before(self._exchange.table, step)
        best, innovation = lookout.update(before, usable, step)
        if self._rule != "calibrated":
            return usable, best
        suspicious = innovation.dot(innovation) > self._wild
        passed = {}
        for name, reading in usable.items():
            alone = lookout.update(before, {name: reading}, step)[1] if suspicious and len(usable) > 1 else innovation
            if not self._gates[name].holds(alone.dot(alone)):
                passed[name] = reading
        return (usable, best) if len(passed) == len(usable) else (passed, lookout.update(before, passed, step)[0])

    def end_step(
        self, usable: dict[str, Array], passed: dict[str, Array], estimate: Array, heard: list[int], settled: bool
    ) -> tuple[Residual, ...]:
        """Put this step's readings in the table, and report on each sensor."""
        step, line, relayed = self._host.step, self._exchange.table[0], self._relay
        for name, reading in usable.items():
            at = relayed.columns[name]
            line[at] = reading
            if name in passed:
                line[at.start + relayed.values : at.stop + relayed.values] = reading
        self._host.unsent = step + 1
        self._disturbed |= passed is not usable
        if self.lookout.alone and not self.test_rows(step, estimate):
            self._disturbed = True
        residuals = []
        for name, watch in self._watches.items():
            size = math.nan
            if name in self._seen:
                residual = usable.get(name, self._seen[name]) - watch.sensor.C.dot(estimate)
                size = math.hypot(*residual.tolist())
            statistic, threshold = watch.alarm.statistic, watch.alarm.threshold
            if self._paper:
                statistic, threshold = size, self._paper[name]
                if size > threshold and name in passed and settled and not self.drowned:
                    watch.accuse(residual)
            elif self._rule == "none":
                statistic = threshold = math.nan
            residuals.append(Residual(name, size, statistic, threshold, watch.health, name in passed))
        return tuple(residuals)

    def _checked(self, watch: Watch, reading: Array) -> Array | None:
        sensor = watch.sensor
        if reading.shape != (sensor.size,):
            raise InputError(f"{sensor.name}: a reading has shape {reading.shape}; it needs {sensor.size} value(s).")
        if not math.hypot(*reading.tolist()) < _LARGEST_READING:
            if not np.isfinite(reading).all():
                return None
            reading = reading if self.drowned else reading.clip(-_LARGEST_READING, _LARGEST_READING)
        return reading if sensor.offset is None else reading - sensor.offset

    def _preview(self) -> tuple[Track, int]:
        return self.lookout.preview(self._exchange.table, self._host.step)

    def _in_alarm(self) -> bool:
        return any(watch.alarm.up for watch in self._watches.values())

    def _announce(self, verdict: Verdict, mended: bool) -> None:
        for _, doubts in self._roster.learn([verdict]):
            if doubts:
                self._take_back(verdict, mended)

    def _take_back(self, verdict: Verdict, mended: bool) -> None:
        self._exchange.doubt(verdict)
        if verdict.sensor in self.lookout.kalman.slices:
            self._disturbed = True
            if not mended:
                self._monitor.drop(verdict.sensor, verdict.doubt_from, verdict.doubt_until)

    def _absorb(self, start: int, agility: int) -> None:
        self._monitor.absorb(start, agility)
        self._disturbed = True
        for watch in self._watches.values():
            watch.alarm.close()
        self._changes.append(self._host.step)
        if len(self._changes) == _MANY_CHANGES and self._host.step - self._changes[0] < 4 * _FIT_WINDOW:
            self._tell_misfit("the plant keeps moving more than plant.Q allows")

    def _check_fit(self) -> None:
        misfit = self._monitor.misfit(_FIT_WINDOW)
        if misfit > _POOR_FIT:
            self._tell_misfit(f"they stray {math.sqrt(misfit):.2g} times as far from its predictions as they should")

    def _tell_misfit(self, how: str) -> None:
        if not self._misfit_told:
            self._misfit_told = True
            self._warnings.append(
                f"At step {self._host.step}, the readings that {self._name} sees do not fit the model: {how}. "
                "Unless a fault explains it, alarms cannot be trusted; tune the noise with `fdi fit`."
            )

    def _check_rounding(self, estimate: Array) -> None:
        drowned = self.lookout.drowned(estimate)
        if drowned and not self.drowned:
            self._warnings.append(
                "The state has grown so large that rounding nears the sensors' noise in float64, as an unstable "
                "plant's must. No alarm is raised from there on."
            )
        self.spent = self.drowned and not drowned
        self.drowned |= drowned
