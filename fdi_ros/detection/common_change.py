"""Telling a sensor's fault from a change of the plant that its model does not allow, and that every sensor sees."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.hypotheses import NOISE_STEPS, Hypothesis, regressors, score, unit_faults
from fdi_ros.detection.monitor import Monitor, prepare

_MOST_AGILITY = 9
_ECHO_STEPS = 5


def support_without_model(monitor: Monitor, faults: Sequence[Hypothesis]) -> tuple[float, tuple[int, int]]:
    """Twice the log-likelihood ratio of the faults, as fitted, to none, if the plant may have moved as it liked.

    It is positive where other sensors bear the faults out, negative where they saw the same change, and near zero
    where they cannot tell. With it come the step from which the plant was set free, and the agility that took.
    """
    kalman, last, onset = monitor.kalman, monitor.rows[-1].step, min(fault.onset for fault in faults)
    change = (onset - (last - onset) // 4 - (onset < last), _agility(faults[0].score))
    _, rows = monitor.checkpoint(change[0])
    added = np.zeros((len(rows), kalman.m))
    for fault in faults:
        size = fault.size
        if fault.shape == "noise":
            d, J, _ = regressors(kalman, rows, [fault])
            size = np.linalg.solve(J, d)
        added += unit_faults(kalman, rows, fault) @ size
    innovations, signature = _set_free(monitor, *change, added)
    return float(signature @ (2 * innovations - signature)), change


def manoeuvre(monitor: Monitor) -> tuple[float, tuple[int, int]]:
    """The score of the account that the plant has moved freely over the last few steps, and that change."""
    kalman, best = monitor.kalman, (0.0, (0, 0))
    for span in (NOISE_STEPS // 4, NOISE_STEPS):
        start = monitor.rows[-1].step - span + 1
        _, rows = monitor.checkpoint(start)
        total = sum(float(row.innovation @ row.innovation) for row in rows)
        change = (start, _agility(total))
        left, _ = _set_free(monitor, *change, np.zeros((len(rows), kalman.m)))
        present = np.any([row.transition.present for row in rows], axis=0)
        rank = int(np.linalg.matrix_rank(kalman.C[present, : len(kalman.states)]))
        freedom = sum(min(rank, row.transition.count) for row in monitor.since(start))
        best = max(best, (score(total - left @ left, max(1, freedom)), change))
    return best


def _agility(statistic: float) -> int:
    return min(_MOST_AGILITY, 1 + math.ceil(math.log10(max(statistic, 10)) / 2))


def _set_free(monitor: Monitor, start: int, agility: int, added: Array) -> Array:
    """The innovations since the checkpoint before `start`, and the signature of `added`, with the plant set free."""
    kalman, (track, rows) = monitor.kalman, monitor.checkpoint(start)
    n, m = kalman.n, kalman.m
    given = np.zeros((n + m + kalman.B.shape[1], 2))
    given[:n, 0], covariance = track.states[:, 0], track.covariance
    results = np.empty((len(rows), n + m, 2))
    for row, error, result in zip(rows, added, results, strict=True):
        freed = max(row.agility, agility if row.step >= start else 0)
        transition, given[n:, 0] = prepare(kalman, covariance, row.given, freed)
        given[n : n + m, 1] = error
        given[:n], covariance = transition.matrix.dot(given, result)[:n], transition.after
    return results[:, n:].reshape(-1, 2).T


def echoes_dropped_sensor(monitor: Monitor, fault: Hypothesis) -> bool:
    """Whether the fault is the very change for which another sensor has just been named.

    A change can reach two sensors a step or two apart. The first is named on fair evidence; the second clears it.
    """
    kalman = monitor.kalman
    C = kalman.C[:, : len(kalman.states)]
    for sensor, (step, error) in monitor.dropped.items():
        if sensor != fault.sensor and fault.shape in ("bias", "drift") and abs(fault.onset - step) <= _ECHO_STEPS:
            size = fault.size * fault.profile(monitor.rows[-1].step)
            echo = C[kalman.slices[sensor]] @ np.linalg.pinv(C[kalman.slices[fault.sensor]]) @ size
            if _alone(monitor, fault.sensor) and np.linalg.norm(error - echo) < np.linalg.norm(echo) / 2:
                return True
    return False


def _alone(monitor: Monitor, sensor: str) -> bool:
    """Whether no other sensor that still reports measures any of the same states."""
    C, values = monitor.kalman.C, monitor.kalman.slices[sensor]
    others = np.any([row.transition.present for row in monitor.rows[-2:]], axis=0)
    others[values] = False
    return not C[others][:, C[values].any(axis=0)].any()
