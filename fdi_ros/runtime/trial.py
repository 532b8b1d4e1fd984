"""Watching a sensor whose readings are kept out: a copy of the node's filter that does take them in."""

from __future__ import annotations

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.bank import Track
from fdi_ros.detection.monitor import Monitor, Row, prepare

_LONGEST, _LONGEST_AFTER_JUMP = 160, 24
"""Quiet steps after which a trial stops waiting for proof that the bias is gone."""
_ACQUITTAL = 10.0
"""Twice the log-likelihood ratio by which no bias must beat half of the bias that was seen."""


class Trial:
    """Tests the readings since it last began. It begins again at each alarm, and when the monitor's past changes."""

    _track: Track
    _revision: int
    _count: int

    def __init__(
        self, monitor: Monitor, sensor: str, step: int, bias: Array | None = None, lasted: bool = True
    ) -> None:
        self._monitor, self._bias = monitor, bias
        self._longest = _LONGEST if lasted else _LONGEST_AFTER_JUMP
        self._index, self._values = monitor.bank.sensors.index(sensor), monitor.kalman.slices[sensor]
        self._readings: dict[int, Array] = {}
        self._step = self.quiet_since = step
        self._begin()

    def note(self, step: int, reading: Array) -> None:
        """Keep a reading until the monitor reaches its step."""
        self._readings[step] = reading

    def advance(self, row: Row) -> Track:
        """Follow the monitor through a row."""
        monitor, reading = self._monitor, self._readings.pop(row.step, None)
        self._step = row.step
        if self._revision != monitor.revision or (reading is None and not self._count):
            self._begin()
            return self._track
        given = row.given.copy()
        if reading is not None:
            given[self._values] = reading
            self._count += 1
        transition, filled = prepare(monitor.kalman, self._track.covariance, given, row.agility)
        self._track, _ = monitor.bank.advance(self._track, row.step, transition, filled)
        return self._track

    def fail(self, threshold: float) -> None:
        """Note an alarm, and begin again."""
        d, J = self._monitor.bank.long_bias(self._track, self._step, self._index)
        if self._count and d.dot(bias := _solve(J, d)) > threshold / 2:
            self._bias, self._longest = bias, _LONGEST
        self.quiet_since = self._step
        self._begin()

    def acquits(self, hold: int, tolerance: float) -> bool:
        """Whether the sensor has been quiet for `hold` steps, and long enough for its fault to have shown."""
        quiet = self._step - self.quiet_since
        if quiet < hold or self._count < 3:
            return False
        if self._bias is None or quiet >= self._longest:
            return True
        # A bias that has just crossed a threshold is overestimated, hence the half.
        d, J = self._monitor.bank.long_bias(self._track, self._step, self._index)
        half = self._bias / 2
        return bool(half.dot(J.dot(half) - 2 * d) > _ACQUITTAL * tolerance)

    def _begin(self) -> None:
        self._track = self._monitor.bank.forget(self._monitor.track, self._index)
        self._revision, self._count = self._monitor.revision, 0


def _solve(J: Array, d: Array) -> Array:
    return d / (J[0] + 1e-300) if len(d) == 1 else np.linalg.lstsq(J, d, rcond=None)[0]
