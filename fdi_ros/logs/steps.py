"""The rule that gives a reading its step, in replay and on live nodes alike."""

from __future__ import annotations

import math

_SLACK = 0.8
"""How many steps from its own time a steady sensor's reading may be placed."""


class StepRule:
    """Places one sensor's readings on the steps at `origin + k dt`. Times are in seconds.

    A reading goes to the nearest step. But stamps jitter, and a sensor that reads halfway between two steps would then
    give two readings in one step and none in the next. So a reading that comes about one step after the last goes to
    the step after the last one's, while that is within `_SLACK` of its time. Of several readings on one step, the
    caller uses the latest.
    """

    def __init__(self, origin: float, dt: float) -> None:
        self._origin, self._dt = origin, dt
        self._place = -math.inf
        self._step = 0

    def step(self, time: float) -> int:
        """The step of the sensor's next reading, taken at `time`. Negative before the origin."""
        place = (time - self._origin) / self._dt
        if 0.55 < place - self._place < 1.45 and abs(place - self._step - 1) < _SLACK:
            self._step += 1
        elif not 0 <= place - self._place <= 0.55 or place > self._step + 0.499:
            self._step = math.floor(
                place + 0.501
            )  # off the half, where rounding would decide for a sensor twice as fast
        self._place = place
        return self._step
