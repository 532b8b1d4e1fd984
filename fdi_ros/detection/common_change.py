"""Telling a sensor's fault from a change of the plant that its model does not allow, and that every sensor sees."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fdi_ros.detection.hypotheses import Hypothesis, regressors, unit_faults
from fdi_ros.detection.monitor import Monitor, prepare

_MOST_AGILITY = 9
_ECHO_STEPS = 5


def support_without_model(monitor: Monitor, faults: Sequence[Hypothesis]) -> tuple[float, tuple[int, int]]:
    """Twice the log-likelihood ratio of the faults, as fitted, to none, if the plant may have moved as it liked.

    It is positive where other sensors bear the faults out, negative where they saw the same change, and near zero
    where they cannot tell. With it come the step from which the plant was set free, and the agility that took.
    """
    kalman, last, onset = monitor.kalman, monitor.rows[-1].step, min(fault.onset for fault in faults)
    start = onset - (last - onset) // 4 - (onset < last)
    agility = min(_MOST_AGILITY, 1 + math.ceil(math.log10(max(faults[0].score, 10)) / 2))
    track, rows = monitor.checkpoint(start)
    n, m = kalman.n, kalman.m
    added = np.zeros((len(rows), m))
    for fault in faults:
        size = fault.size
        if fault.shape == "noise":
            d, J, _ = regressors(kalman, rows, [fault])
            size = np.linalg.solve(J, d)
        added += unit_faults(kalman, rows, fault) @ size
    # Column 0 filters the readings, column 1 the faults alone.
    given = np.zeros((n + m + kalman.B.shape[1], 2))
    given[:n, 0], covariance = track.states[:, 0], track.covariance
    results = np.empty((len(rows), n + m, 2))
    for row, error, result in zip(rows, added, results, strict=True):
        freed = max(row.agility, agility if row.step >= start else 0)
        transition, given[n:, 0] = prepare(kalman, covariance, row.given, freed)
        given[n : n + m, 1] = error
        given[:n], covariance = transition.matrix.dot(given, result)[:n], transition.after
    innovations, signature = results[:, n:].reshape(-1, 2).T
    return float(signature @ (2 * innovations - signature)), (start, agility)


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
