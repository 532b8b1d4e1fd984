"""From one sensor's test statistics to a finding: when to raise an alarm, ask who is to blame, and name."""

from __future__ import annotations

from fdi_ros.detection.bank import AGES, CYCLE
from fdi_ros.detection.calibrate import NAMING_MARGIN, REARM, noise_threshold
from fdi_ros.detection.horizon import relay
from fdi_ros.detection.isolate import Blame, Finding, inquire
from fdi_ros.detection.monitor import Monitor
from fdi_ros.scenario.model import Scenario

_EAGER_STEPS = 40
"""An alarm that stays open longer is looked into at every fourth step."""


class Alarm:
    """One episode lasts from a crossing of the threshold until REARM steps have passed under it."""

    def __init__(self, scenario: Scenario, sensor: str, threshold: float) -> None:
        self._sensor, self._tolerance = sensor, scenario.sensors[sensor].tolerance
        self.threshold = threshold * self._tolerance
        self.patience = 2 * relay(scenario).radius + 8
        """Steps to leave for a neighbour's verdict, or for more evidence, before speaking up anyway."""
        self._noise_scale = threshold / noise_threshold(scenario.detector.false_alarm)
        self._began = self._last = self._next_inquiry = self._evidence_from = 0
        self.up = False
        self.statistic = 0.0

    def combined(self, peak: float, noise: float) -> float:
        """One statistic for both tests, on the threshold's scale."""
        return max(peak, noise * self._noise_scale)

    @property
    def enough_to_name(self) -> bool:
        """Whether the last statistic would justify naming the sensor."""
        return self.statistic > self.threshold + NAMING_MARGIN * self._tolerance

    def age(self, step: int) -> int:
        """Steps since the episode began."""
        return step - self._began

    def examine(self, monitor: Monitor, index: int, step: int) -> Finding | None:
        """Look at the statistics after a row; return a finding if an inquiry was due."""
        track = monitor.track
        self.statistic = self.combined(track.peaks[index], track.noise[index])
        if self.statistic <= self.threshold:
            if self.up and step - self._last >= REARM:
                self.up = False
            return None
        age = int(AGES[step % CYCLE, track.statistics[index].argmax()])
        if not self.up:
            self.up, self._began, self._next_inquiry, self._evidence_from = True, step, step, step
        self._last, self._evidence_from = step, min(self._evidence_from, step - age - age // 2 - 16)
        if step < self._next_inquiry:
            return None
        noisy = track.noise[index] * self._noise_scale > self.threshold
        finding = inquire(monitor, self._sensor, self._evidence_from, self._tolerance, noisy)
        self._next_inquiry = step + (4 if self.age(step) > _EAGER_STEPS else 2 if finding.blame is Blame.OTHER else 1)
        return finding

    def close(self) -> None:
        """End the episode: its cause has been dealt with."""
        self.up = False
