"""The tests that a node runs on its own sensors at every step.

A fault of shape f, begun at some step, adds a known signature G·size to the whitened innovations e. Over the steps
since, d = Σ Gᵀe and J = Σ GᵀG give its size J⁻¹d and the generalised likelihood ratio dᵀJ⁻¹d, which is χ² for a
healthy sensor (Willsky and Jones, 1976). Each slot of the bank holds one shape and one onset, and is restarted in turn.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.kalman import Covariance, LocalFilter, Transition

RECENT = 32
"""Each of the last this many steps is tried as the onset of a bias."""
CYCLE = 192
"""The oldest onset that is tried, and the period of the whole schedule."""
LASTING = 16
"""Tests at least this old average out spiky noise, and may have a tolerance of their own."""
_PERIODS = np.array([RECENT] * RECENT + [CYCLE] * 8 + [CYCLE // 2] * 4)
_PHASES = np.array([*range(RECENT), *range(0, CYCLE, 24), *range(12, CYCLE // 2, 24)])
SLOTS = len(_PERIODS)
IS_DRIFT = np.arange(SLOTS) >= SLOTS - 4
AGES = (np.arange(CYCLE)[:, None] - _PHASES) % _PERIODS + 1
"""AGES[step % CYCLE, slot]: how many steps, this one included, the slot has been summing."""
_OLDEST = np.where(IS_DRIFT, 0, AGES).argmax(axis=1)

_NOISE_RATIO = 4.0
"""The rise in variance that the noise test, a CUSUM on each step's own statistic, is tuned to."""
_NOISE_GAIN, _NOISE_TOLL = (1 - 1 / _NOISE_RATIO) / 2, math.log(_NOISE_RATIO) / 2


class Track(NamedTuple):
    """The filter and its bank after a step. It is never changed, so keeping one is a checkpoint."""

    covariance: Covariance
    states: Array
    """Column 0 is the estimate. Each other column is what one slot's unit fault on one value has added to it."""
    d: Array
    J: Array
    statistics: Array
    """By sensor and slot."""
    peaks: list[float]
    noise: list[float]
    """By sensor: the largest statistic, and the noise test's log-likelihood ratio."""


class Bank:
    """Steps the filter, and with it the tests of `sensors`."""

    def __init__(self, kalman: LocalFilter, sensors: tuple[str, ...]) -> None:
        self.kalman, self.sensors = kalman, sensors
        spans = [kalman.slices[name] for name in sensors]
        self._sizes = [span.stop - span.start for span in spans]
        self._firsts = [span.start for span in spans]
        self._starts = np.cumsum([0, *self._sizes])
        values = np.array([value for span in spans for value in range(span.start, span.stop)], int)
        self._count = len(values)
        self._scalar = self._count == len(sensors)
        columns = 1 + np.arange(self._count * SLOTS).reshape(self._count, SLOTS)
        self._input = np.zeros((kalman.n + kalman.m + kalman.B.shape[1], 1 + columns.size))
        self._input[kalman.n + values[:, None], columns] = 1
        self._top, self._given = self._input[: kalman.n], self._input[kalman.n :, 0]
        self._ramp_cells = ((kalman.n + values[:, None]) * (1 + columns.size) + columns[:, IS_DRIFT]).ravel()
        self._ramps = list(np.tile(AGES[:, IS_DRIFT], self._count).astype(float))
        self._keep = list(np.hstack([np.ones((CYCLE, 1)), np.tile(AGES > 1, self._count)]))
        self._ones = np.ones(kalman.m)
        # A fault that the readings say nothing of, as before the filter has seen the state, is not tested.
        ridge = 1e-9 / np.diag(kalman.R)[values]
        self._ridge = np.concatenate([[1.0], np.repeat(ridge, SLOTS)]) if self._scalar else np.diag(ridge)
        owner = np.repeat(np.arange(len(sensors)), self._sizes)
        self._same_sensor = (owner[:, None] == owner).astype(float)

    def start(self) -> Track:
        """Before any reading."""
        width, count = self._input.shape[1], len(self.sensors)
        return Track(
            self.kalman.diffuse,
            np.zeros((self.kalman.n, width)),
            np.zeros(width),
            np.zeros(width if self._scalar else (SLOTS, self._count, self._count)),
            np.zeros((count, SLOTS)),
            [0.0] * count,
            [0.0] * count,
        )

    def advance(self, track: Track, step: int, transition: Transition, given: Array) -> tuple[Track, Array]:
        """The track after one more step, and that step's whitened innovation. `given` is [y; u], zero where absent."""
        phase, n = step % CYCLE, self.kalman.n
        keep = self._keep[phase]
        np.multiply(track.states, keep, self._top)
        self._given[:] = given
        self._input.put(self._ramp_cells, self._ramps[phase])
        result = transition.matrix.dot(self._input)
        signatures = result[n:]
        innovation = signatures[:, 0].copy()
        d = track.d * keep
        d += innovation.dot(signatures)
        if self._scalar:
            J = track.J * keep
            J += self._ones.dot(signatures * signatures)
            statistics = (d * d / (J + self._ridge))[1:].reshape(-1, SLOTS)
        else:
            by_slot = np.ascontiguousarray(signatures[:, 1:].reshape(-1, self._count, SLOTS).T)
            J = track.J * keep[1 : 1 + SLOTS, None, None] + by_slot @ by_slot.transpose(0, 2, 1) * self._same_sensor
            evidence = d[1:].reshape(-1, SLOTS).T
            shares = evidence * np.linalg.solve(J + self._ridge, evidence[:, :, None])[:, :, 0]
            statistics = np.add.reduceat(shares.T, self._starts[:-1])
        noise, peaks, present = track.noise.copy(), [0.0] * len(self.sensors), transition.present
        for i, first in enumerate(self._firsts):
            reported = present.item(first)
            if reported or track.peaks[i]:
                row = statistics[i]
                peaks[i] = row.item(row.argmax())
                if reported:
                    noise[i] = max(0.0, noise[i] + _NOISE_GAIN * row.item(step % RECENT) - _NOISE_TOLL * self._sizes[i])
        return Track(transition.after, result[:n], d, J, statistics, peaks, noise), innovation

    def forget(self, track: Track, sensor: int) -> Track:
        """The same track, with all of one sensor's tests begun afresh."""
        first, last = self._starts[sensor : sensor + 2]
        keep = np.ones(len(track.d))
        keep[1 + first * SLOTS : 1 + last * SLOTS] = 0
        J = track.J * (keep if self._scalar else keep[1::SLOTS])
        peaks, noise = ([0.0 if i == sensor else x for i, x in enumerate(xs)] for xs in (track.peaks, track.noise))
        statistics = track.statistics.copy()
        statistics[sensor] = 0
        return Track(track.covariance, track.states * keep, track.d * keep, J, statistics, peaks, noise)

    def long_bias(self, track: Track, step: int, sensor: int) -> tuple[Array, Array]:
        """d and J of the sensor's oldest bias test."""
        slot, values = _OLDEST[step % CYCLE], slice(*self._starts[sensor : sensor + 2])
        J = track.J[1 + slot :: SLOTS][values, None] if self._scalar else track.J[slot, values, values]
        return track.d[1 + slot :: SLOTS][values], J
