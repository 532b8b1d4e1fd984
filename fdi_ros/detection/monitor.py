"""A node's filter on relayed readings, with enough of its past to take back readings that prove faulty."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.bank import CYCLE, Bank, Track
from fdi_ros.detection.kalman import Covariance, LocalFilter, Transition

_CHECKPOINT_EVERY = 4
_HELD_MEMORY = 40
"""For this many steps after a held reading, the trusted estimate is kept apart from the tested one."""


class Estimate(NamedTuple):
    """A mean with its covariance."""

    covariance: Covariance
    mean: Array


class Row:
    """One step's readings, and what the filter made of them."""

    __slots__ = ("agility", "checkpoint", "given", "held", "innovation", "step", "transition")
    transition: Transition
    innovation: Array
    checkpoint: Track | None
    """The track before this row."""

    def __init__(self, step: int, given: Array, held: Array | None) -> None:
        self.step = step
        self.given = given
        """[y; u], with NaN for an absent value."""
        self.held = held
        """Which values their hosts kept out of the estimate as wild, if any."""
        self.agility = 0

    def trusted(self) -> Array:
        """`given` without the held values."""
        return self.given if self.held is None else np.where(self.held, np.nan, self.given)


def prepare(kalman: LocalFilter, before: Covariance, given: Array, agility: int = 0) -> tuple[Transition, Array]:
    """The transition for a row of readings, and the row with zero for what is absent."""
    absent = np.isnan(given)
    filled = given.copy()
    filled[absent] = 0
    return kalman.transition(before, absent.tobytes()[: kalman.m], agility), filled


class Monitor:
    """Takes rows in order of step, none left out."""

    def __init__(self, kalman: LocalFilter, tested: tuple[str, ...]) -> None:
        self.kalman, self.bank = kalman, Bank(kalman, tested)
        self.track = self.bank.start()
        self.rows: list[Row] = []
        self.revision = 0
        """Counts the times that the past was changed."""
        self.dropped: dict[str, tuple[int, Array]] = {}
        """By sensor, the step of the last reading taken back, and how far it lay from what the others said."""
        self._trusted: Estimate | None = None
        self._last_held = 0

    def push(self, row: Row, in_alarm: Callable[[], bool] = bool) -> None:
        """Filter and test one more row."""
        self._filter(row, not self.rows)
        self.rows.append(row)
        if len(self.rows) > CYCLE + CYCLE // 3 and self.rows[-CYCLE].checkpoint is not None:
            del self.rows[:-CYCLE]
            if in_alarm():
                # The filter has taken in a fault whose onset is now forgotten. Begun afresh, it is biased no more.
                self.rows[0].checkpoint = self.bank.start()
                self.refilter(self.rows[0].step)

    def drop(self, sensor: str, start: int, until: int) -> None:
        """Filter again as if the sensor had given no readings from `start` up to `until`."""
        values = self.kalman.slices[sensor]
        touched = [row for row in self.since(start) if row.step < until and not np.isnan(row.given[values.start])]
        if touched:
            last = touched[-1].given[values].copy()
            for row in touched:
                row.given[values] = np.nan
                self._release(row, values)
            self.refilter(touched[0].step)
            self.dropped[sensor] = (touched[-1].step, last - self.kalman.C[values].dot(self.track.states[:, 0]))

    def subtract(self, sensor: str, start: int, size: Array, slope: Array) -> None:
        """Filter again with size + slope · (step − start) taken off the sensor's readings from `start` on."""
        values = self.kalman.slices[sensor]
        for row in self.since(start):
            row.given[values] -= size + slope * (row.step - start)
            self._release(row, values)
        self.refilter(start)

    def absorb(self, start: int, agility: int) -> None:
        """Filter again, letting the plant move more freely from `start` on than its model says."""
        for row in self.since(start):
            row.agility, row.held = max(row.agility, agility), None
        self.refilter(start)

    def since(self, step: int) -> list[Row]:
        """The rows from this step on, as far as they are kept."""
        return self.rows[max(0, step - self.rows[0].step) :] if self.rows else []

    def checkpoint(self, step: int) -> tuple[Track, list[Row]]:
        """The last track kept from before this step, or the oldest, and the rows that follow it."""
        index = min(max(0, step - self.rows[0].step), len(self.rows) - 1)
        while (track := self.rows[index].checkpoint) is None:
            index -= 1
        return track, self.rows[index:]

    def refilter(self, start: int) -> None:
        """Run again from the last checkpoint at or before this step."""
        recent = self.rows[-_HELD_MEMORY:]
        start = min([start, *(row.step for row in recent if row.held is not None)])
        self.track, rows = self.checkpoint(start)
        self._trusted = None
        self.revision += 1
        for row in rows:
            self._filter(row, row.checkpoint is not None)

    def forecast(self, rows: Iterable[Array]) -> Estimate:
        """The best estimate, free of held readings, after these further rows, which may be incomplete."""
        estimate = self._trusted or self._estimate(self.track)
        for given in rows:
            estimate = self.update(estimate, given)
        return estimate

    def update(self, estimate: Estimate, given: Array, agility: int = 0) -> Estimate:
        """One step of the plain filter, without tests."""
        transition, filled = prepare(self.kalman, estimate.covariance, given, agility)
        mean = transition.matrix.dot(np.concatenate((estimate.mean, filled)))
        return Estimate(transition.after, mean[: self.kalman.n])

    def misfit(self, count: int) -> float:
        """The median over the last rows of |e|² per value, relative to a Gaussian's: near 1 if the model holds."""
        ratios = [
            # Wilson and Hilferty's approximation to the median of χ².
            row.innovation.dot(row.innovation) / (values * (1 - 2 / (9 * values)) ** 3)
            for row in self.rows[-count:]
            if (values := row.transition.count)
        ]
        return sorted(ratios)[len(ratios) // 2] if len(ratios) > count // 4 else 1.0

    def _filter(self, row: Row, checkpoint: bool) -> None:
        track = self.track
        row.checkpoint = track if checkpoint or row.step % _CHECKPOINT_EVERY == 0 else None
        row.transition, filled = prepare(self.kalman, track.covariance, row.given, row.agility)
        self.track, row.innovation = self.bank.advance(track, row.step, row.transition, filled)
        if row.held is not None:
            self._trusted, self._last_held = self._trusted or self._estimate(track), row.step
        if self._trusted is not None:
            stale = row.step - self._last_held > _HELD_MEMORY
            self._trusted = None if stale else self.update(self._trusted, row.trusted(), row.agility)

    @staticmethod
    def _estimate(track: Track) -> Estimate:
        return Estimate(track.covariance, track.states[:, 0])

    @staticmethod
    def _release(row: Row, values: slice) -> None:
        if row.held is not None:
            row.held[values] = False
            if not row.held.any():
                row.held = None
