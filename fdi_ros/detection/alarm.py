"""From one sensor's test statistics to a finding: when to raise an alarm, ask who is to blame, and name."""

from __future__ import annotations

from collections.abc import Callable

from fdi_ros.detection.bank import AGES, CYCLE, LASTING, Track
from fdi_ros.detection.calibrate import NAMING_MARGIN, REARM, noise_threshold
from fdi_ros.detection.horizon import relay
from fdi_ros.detection.isolate import Blame, Finding, inquire
from fdi_ros.detection.monitor import Monitor
from fdi_ros.scenario.model import Scenario

_LONGEST_PAUSE = 12
"""The longer an alarm stays open, the less often it is looked into, unless its statistic leaps."""
_NEAR = 4.0
"""A statistic this near its threshold is worth a preview. So few are that the false-alarm rate hardly moves."""

Preview = Callable[[], tuple[Track, int]]
"""Gives the track and the step that the tests reach with the readings at hand, though far nodes' have yet to come."""


class Alarm:
    """One episode lasts from a crossing of the threshold until REARM steps have passed under it."""

    def __init__(self, scenario: Scenario, sensor: str, threshold: float) -> None:
        tested = self._sensor = scenario.sensors[sensor]
        self.threshold = threshold * tested.tolerance
        self._lasting_weight = tested.tolerance / (tested.lasting_tolerance or tested.tolerance)
        self.patience = 2 * relay(scenario).radius + 8
        """Steps to leave for a neighbour's verdict, or for more evidence, before speaking up anyway."""
        self._noise_scale = threshold / noise_threshold(scenario.detector.false_alarm)
        self._began = self._last = self._next_inquiry = self._evidence_from = 0
        self.up = False
        self.statistic = self._leap = 0.0

    def parts(self, track: Track, index: int, step: int) -> tuple[float, float]:
        """The largest statistic of the brief tests, the noise test among them, and that of the lasting ones."""
        statistics, lasting = track.statistics[index], AGES[step % CYCLE] >= LASTING
        return max(statistics[~lasting].max(), track.noise[index] * self._noise_scale), statistics[lasting].max()

    def measure(self, track: Track, index: int, step: int) -> bool:
        """Bring all the tests to one statistic, on the threshold's scale, and say whether it is over."""
        if self._lasting_weight == 1:
            self.statistic = max(track.peaks[index], track.noise[index] * self._noise_scale)
        else:
            brief, lasting = self.parts(track, index, step)
            self.statistic = float(max(brief, lasting * self._lasting_weight))
        return self.statistic > self.threshold

    @property
    def enough_to_name(self) -> bool:
        """Whether the last statistic would justify naming the sensor."""
        return self.statistic > self.threshold + NAMING_MARGIN * self._sensor.tolerance

    def age(self, step: int) -> int:
        """Steps since the episode began."""
        return step - self._began

    def examine(self, monitor: Monitor, index: int, step: int, preview: Preview | None = None) -> Finding | None:
        """Look at the statistics after a row; return a finding if an inquiry was due."""
        track = monitor.track
        if not self.measure(track, index, step) | self._imminent(index, preview):
            if self.up and step - self._last >= REARM:
                self.up = False
            return None
        age = int(AGES[step % CYCLE, track.statistics[index].argmax()])
        if not self.up:
            self.up, self._began, self._next_inquiry, self._evidence_from = True, step, step, step
        self._last, self._evidence_from = step, min(self._evidence_from, step - age - age // 2 - 16)
        if step < self._next_inquiry and self.statistic < self._leap:
            return None
        noisy = track.noise[index] * self._noise_scale > self.threshold
        finding = inquire(monitor, self._sensor, self._evidence_from, noisy)
        pause = 2 + self.age(step) // 3 if finding.blame is Blame.OTHER else 1 + self.age(step) // 10
        self._next_inquiry, self._leap = step + min(pause, _LONGEST_PAUSE), 3 * self.statistic
        return finding

    def close(self) -> None:
        """End the episode: its cause has been dealt with."""
        self.up = False

    def _imminent(self, index: int, preview: Preview | None) -> bool:
        """Whether a preview lifts a statistic that is nearly enough to name the sensor over that level."""
        known = self.statistic
        if preview is None or known < self.threshold - _NEAR * self._sensor.tolerance or self.enough_to_name:
            return False
        track, step = preview()
        self.measure(track, index, step)
        if not self.enough_to_name:
            self.statistic = known
        return self.enough_to_name
