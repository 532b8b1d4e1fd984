"""One sensor's life cycle at its host: healthy, suspect, faulty, cleared."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.alarm import Alarm, Preview
from fdi_ros.detection.hypotheses import Hypothesis, as_reported
from fdi_ros.detection.isolate import Blame, Finding
from fdi_ros.detection.monitor import Monitor, Row
from fdi_ros.errors import InputError
from fdi_ros.runtime.correction import Correction
from fdi_ros.runtime.pulse import Pulse
from fdi_ros.runtime.records import Event, Health, Verdict
from fdi_ros.runtime.roster import Roster
from fdi_ros.runtime.trial import Trial
from fdi_ros.scenario.model import Scenario, Sensor

_HOLD, _LONG_HOLD, _LONGEST_HOLD = 10, 30, 900
"""Quiet steps before a sensor is cleared: after a brief fault, after one that persisted, and after many relapses."""
_PERSISTS, _PERSISTS_ANYWAY = 4, 40
"""Steps from naming to replacement: for a fault known to last, and for one that is neither confirmed nor cleared."""
_READINGS_TO_TELL = 3
"""Readings it takes to tell a spike from a bias."""


@dataclass
class Host:
    """What a watch needs of its node."""

    scenario: Scenario
    roster: Roster
    monitor: Monitor
    events: list[Event]
    announce: Callable[[Verdict, bool], None]
    """Spreads a verdict. The flag says that the node's own monitor has been put right already."""
    absorb: Callable[[int, int], None]
    step: int = 0
    unsent: int = 0
    """The first step whose readings have not gone into the table."""


class Watch:
    """Decides which of a sensor's readings are used, and what the team is told about it."""

    def __init__(self, host: Host, sensor: Sensor, alarm: Alarm) -> None:
        self._host, self.sensor, self.name, self.alarm = host, sensor, sensor.name, alarm
        self._calibrated = host.scenario.detector.rule == "calibrated"
        self._index = host.monitor.bank.sensors.index(self.name) if host.monitor.bank.sensors else -1
        self._pulse = Pulse(host.scenario.plant.dt, host.step)
        self._trial: Trial | None = None
        self._correction: Correction | None = None
        self._change: Event | None = None
        self._hold, self._cleared_at = _HOLD, -np.inf
        self._since = self._quiet_since = host.step
        self._lasting = self._erratic = self._ambiguous = False
        self.health = Health.HEALTHY
        self.adopt(host.roster.verdict_on(self.name))

    def adopt(self, verdict: Verdict) -> None:
        """Go on from a verdict given before the node restarted."""
        self.health = Health(verdict.health)
        if self.health == Health.FAULTY and self._index >= 0:
            self._trial, self._hold = Trial(self._host.monitor, self.name, self._host.step), _LONG_HOLD

    def admit(self, step: int, reading: Array | None) -> Array | None:
        """Take this step's reading. Return what the team may use of it, if anything."""
        if self._change is not None and self._change.step <= step:
            self._host.events.append(self._change)
            self._change = None
        if reading is None:
            self._miss(step)
            return None
        self._pulse.beat(step, reading)
        if self._pulse.stuck and self._calibrated and self.health != Health.EXCLUDED:
            self._stick(step, reading)
            return None
        if self.health <= Health.SUSPECT:
            return reading
        if self._trial is not None:
            self._trial.note(step, reading)
        elif self._correction is not None:
            return reading - self._correction.at(step)
        elif self.health == Health.SILENT and self._change is None:
            self._clear()
            return reading
        return None

    def examine(self, row: Row, preview: Preview) -> None:
        """Act on the tests, after the monitor has taken a row."""
        if self._trial is not None:
            self._try(self._trial, row)
        elif self.health <= Health.FAULTY:
            monitor = self._host.monitor
            finding = self.alarm.examine(monitor, self._index, row.step, preview) if self._calibrated else None
            if finding is not None:
                self._weigh(finding, row.step)
            elif self.health == Health.SUSPECT and not self.alarm.up:
                self.health, self._ambiguous = Health.HEALTHY, False
            elif (kept := self._correction) and not kept.active and row.step - self._quiet_since >= self._hold:
                self._clear()

    def accuse(self, residual: Array) -> None:
        """The paper's rule: a residual over its threshold names the sensor."""
        self._quiet_since = step = self._host.step
        if self.health == Health.HEALTHY:
            self._emit("detected")
            self._name(Hypothesis(self.name, "spike", step, residual, np.eye(len(residual)), 0.0), step)

    def exclude(self) -> None:
        """Take the sensor out until it is readmitted."""
        if not self._verdict().out and self._host.roster.remedy(self.name).kind == "irreplaceable":
            raise InputError(f"{self.name} is irreplaceable: no other sensor or spare sees all that it does.")
        self.health, self._trial, self._correction = Health.EXCLUDED, None, None
        self._announce()
        self._take_out("excluded on request")

    def readmit(self) -> None:
        """Take the sensor back at once, whatever it was out for. It is tested as before."""
        if self.health > Health.SUSPECT:
            self._clear("readmitted on request")

    def _weigh(self, finding: Finding, step: int) -> None:
        alarm, fault = self.alarm, finding.fault
        if finding.blame is Blame.PLANT:
            self._host.absorb(*finding.change)
        if fault is None:
            return
        if self.health == Health.HEALTHY:
            self.health = Health.SUSPECT
            self._emit("detected")
        if not alarm.enough_to_name:
            return
        waited = alarm.age(step) >= alarm.patience
        if finding.blame is Blame.OWN or (finding.blame is Blame.SHARED and waited):
            self._name(fault, step)
        elif len(finding.candidates) > 1 and waited and not self._ambiguous and self.health == Health.SUSPECT:
            self._ambiguous = True
            self._emit("ambiguous", candidates=finding.candidates)

    def _name(self, fault: Hypothesis, step: int) -> None:
        host = self._host
        remedy, first = host.roster.remedy(self.name), host.monitor.kalman.slices[self.name].start
        rows = host.monitor.since(fault.onset)
        readings = sum(bool(row.transition.present[first]) for row in rows)
        needed = remedy.kind == "irreplaceable" or self._correction is not None
        too_soon = fault.shape in ("bias", "drift") and readings < _READINGS_TO_TELL
        if self.health != Health.FAULTY:
            told = as_reported(host.monitor.kalman, rows, fault)
            shape = "jump" if too_soon else told.shape
            detail = "irreplaceable, so it stays in use" if needed else None
            size = tuple(told.size.tolist())
            self._emit("isolated", shape=shape, size=size, onset=told.onset, untrusted=remedy.untrusted, detail=detail)
            relapse = host.step - self._cleared_at < 20 * self._hold
            self._hold = min(3 * self._hold, _LONGEST_HOLD) if relapse else _HOLD
            self._since, self._erratic = host.step, False
        self.health, self._ambiguous, self._quiet_since = Health.FAULTY, False, host.step
        self._lasting = fault.shape != "spike" and readings > _READINGS_TO_TELL
        if needed and too_soon:
            # Named, but what to subtract must wait for more readings; the gate holds them if they are wild.
            self._correction = self._correction or Correction(self.sensor.size)
            return
        self.alarm.close()
        # The onset of a faint fault is known only roughly.
        doubt = fault.onset - (0 if fault.shape == "spike" else (step - fault.onset) // 3)
        if needed:
            self._keep(fault, doubt)
        else:
            self._announce(doubt_from=doubt, doubt_until=host.unsent)
            bias = fault.size * fault.profile(step) if fault.shape in ("bias", "drift") else None
            self._trial = Trial(host.monitor, self.name, step, bias, self._lasting)

    def _keep(self, fault: Hypothesis, doubt: int) -> None:
        """Carry on with an irreplaceable sensor, less what can be taken off its readings."""
        host, monitor = self._host, self._host.monitor
        self._correction = self._correction or Correction(self.sensor.size)
        self._erratic |= fault.shape == "noise"
        if self._lasting:
            self._hold = max(self._hold, _LONG_HOLD)
        if not self._calibrated:
            self._announce()
        elif fault.shape == "spike":
            self._announce(doubt_from=fault.onset, doubt_until=fault.onset + 1)
        elif fault.shape == "stuck":
            self._announce(doubt_from=doubt, doubt_until=host.unsent)
        elif self._erratic:
            monitor.track = monitor.bank.forget(monitor.track, self._index)
            self._announce()
        else:
            monitor.subtract(self.name, fault.onset, *self._correction.add(fault))
            self._announce(mended=True, doubt_from=doubt, doubt_until=host.unsent)

    def _try(self, trial: Trial, row: Row) -> None:
        alarm, out = self.alarm, self._verdict().out
        if alarm.measure(trial.advance(row), self._index, row.step):
            trial.fail(alarm.threshold)
            self._lasting |= row.step - self._since >= _READINGS_TO_TELL - 1
        waited = self._host.step - self._since
        if self._change is None and trial.acquits(self._hold, self.sensor.tolerance):
            self._clear()
        elif not out and waited >= (_PERSISTS if self._lasting else max(_PERSISTS_ANYWAY, 2 * self._hold)):
            self._hold = max(self._hold, _LONG_HOLD)
            if not self._take_out():
                # The sensors that would have stood in have failed meanwhile.
                self._trial, self._correction = None, Correction(self.sensor.size)
                self._quiet_since = self._host.step

    def _stick(self, step: int, reading: Array) -> None:
        if self.health <= Health.SUSPECT:
            if self.health == Health.HEALTHY:
                self._emit("detected")
            self._name(Hypothesis(self.name, "stuck", self._pulse.changed_at, reading, np.eye(len(reading)), 0.0), step)
        self._quiet_since, self._lasting = step, True
        if self._trial is not None:
            self._trial.quiet_since = step

    def _miss(self, step: int) -> None:
        if self.health <= Health.SUSPECT and self._pulse.silent(step):
            self.health, self._since = Health.SILENT, step
            self._emit("silent", onset=self._pulse.last + 1, untrusted=self._host.roster.remedy(self.name).untrusted)
            self._announce()
        elif self.health == Health.SILENT and step > self._since and (step - self._since) % _LONG_HOLD == 0:
            self._take_out("silent")

    def _take_out(self, detail: str | None = None) -> bool:
        """Schedule the design without this sensor, unless it is irreplaceable."""
        if self._verdict().out:
            return True
        remedy, effective = self._host.roster.remedy(self.name), self._host.step + self._host.roster.lead
        if remedy.kind == "irreplaceable":
            return False
        kind = "replaced" if remedy.spare else "removed"
        self._change = Event(effective, kind, self.name, by=remedy.spare or None, detail=detail)
        self._announce(out=True, spare=remedy.spare, effective=effective)
        return True

    def _clear(self, detail: str | None = None) -> None:
        host = self._host
        if self.health == Health.FAULTY:
            self._cleared_at = host.step
        self.health, self._trial, self._correction, self._change = Health.HEALTHY, None, None, None
        self.alarm.close()
        self._emit("cleared", detail=detail)
        self._announce(out=False, spare="", effective=host.step + host.roster.lead)

    def _verdict(self) -> Verdict:
        return self._host.roster.verdict_on(self.name)

    def _announce(self, mended: bool = False, **changes: Any) -> None:
        last = self._verdict()
        # Numbered by step, so that a host that restarts still outranks what it said before.
        issued = max(last.issued + 1, self._host.step)
        self._host.announce(last._replace(issued=issued, health=self.health, **changes), mended)

    def _emit(self, kind: str, **details: Any) -> None:
        self._host.events.append(Event(self._host.step, kind, self.name, **details))
