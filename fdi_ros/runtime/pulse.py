"""What shows in a sensor's readings with no model: that they have stopped coming, or stopped changing."""

from __future__ import annotations

import math
from collections import deque

from fdi_ros.arrays import Array

_SHORTEST_SILENCE = 10
_FIRST_WAIT_SECONDS = 3.0
_STUCK_RUN = 10
_LIVELY = 20
"""Readings needed to know that a sensor does not repeat itself when well."""


class Pulse:
    """Learns a sensor's own rate and whether it is quantised, and judges it by those."""

    def __init__(self, dt: float, step: int) -> None:
        self._first_wait = max(_SHORTEST_SILENCE, math.ceil(_FIRST_WAIT_SECONDS / dt))
        self._gaps: deque[int] = deque(maxlen=32)
        self._value = b""
        self._changes = self._repeats = self._run = 0
        self.last = step - 1
        self.changed_at = step
        self.stuck = False

    def beat(self, step: int, reading: Array) -> None:
        """Note a reading."""
        self._gaps.append(step - self.last)
        self.last = step
        value = reading.tobytes()
        if value != self._value:
            if not self.stuck:
                self._repeats += self._run
            self._value, self._run, self.changed_at, self.stuck = value, 0, step, False
            self._changes += 1
            return
        self._run += 1
        # Wheels at rest read exactly zero, and a coarse sensor repeats often.
        lively = self._changes >= _LIVELY and self._repeats * 50 <= self._changes
        self.stuck = self._run >= _STUCK_RUN and lively and bool(reading.any())

    def silent(self, step: int) -> bool:
        """Whether the sensor has been quiet for far longer than it usually is."""
        if step - self.last < _SHORTEST_SILENCE:
            return False
        return step - self.last >= max(4 * max(self._gaps, default=0), self._first_wait if len(self._gaps) < 4 else 0)
