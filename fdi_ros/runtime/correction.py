"""The estimated fault of a sensor that the team cannot do without, to be taken off its readings."""

from __future__ import annotations

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.hypotheses import Hypothesis


class Correction:
    """offset + slope · (step − origin), built up from each fault found in the corrected readings."""

    def __init__(self, size: int) -> None:
        self._offset, self._slope, self._variance = np.zeros((3, size))
        self._origin = 0
        self.active = False

    def at(self, step: int) -> Array:
        """What to take off a reading."""
        return self._offset + self._slope * (step - self._origin)

    def add(self, fault: Hypothesis) -> tuple[Array, Array]:
        """Take in a bias or a drift. Return how the correction changed at its onset, and per step from there."""
        offset, slope = self.at(fault.onset), self._slope
        variance = self._variance + np.diag(np.linalg.inv(fault.information))
        left = offset + fault.size
        ended = fault.shape == "bias" and (left**2 <= 9 * variance + (offset / 5) ** 2).all()
        self._origin, self.active = fault.onset, not (self.active and ended)
        if not self.active:
            self._offset, self._slope, self._variance = np.zeros((3, len(offset)))
        else:
            self._offset, self._variance = left, variance
            self._slope = slope + fault.size if fault.shape == "drift" else slope
        return self._offset - offset, self._slope - slope
