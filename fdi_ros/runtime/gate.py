"""Keeps a wild reading out of the estimate for the few steps that its neighbours' evidence takes to come."""

from __future__ import annotations

from scipy.special import chdtri

from fdi_ros.scenario.model import Sensor

_RATE = 1e-8


class Gate:
    """Lets a run of wild readings through in the end, so that a real change is never locked out."""

    def __init__(self, sensor: Sensor, longest: int) -> None:
        self.limit = float(chdtri(sensor.size, _RATE)) * sensor.tolerance
        self._longest, self._run, self._worst = longest, 0, 0.0

    def holds(self, surprise: float) -> bool:
        """Whether to hold a reading whose innovation has this χ²."""
        if surprise <= self.limit:
            self._run, self._worst = 0, 0.0
            return False
        self._run += 1
        hold = self._run <= self._longest or surprise > 100 * self._worst
        self._worst = max(self._worst, surprise)
        return hold
