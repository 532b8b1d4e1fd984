"""Who is to blame for an alarm: the sensor itself, a neighbour whose fault leaks, or a plant that left its model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from enum import Enum, auto
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.hypotheses import NOISE_STEPS, Hypothesis, best_by_sensor, score, signatures, unit_faults
from fdi_ros.detection.kalman import LocalFilter
from fdi_ros.detection.monitor import Monitor, Row, prepare

MARGIN = 9.0
"""By how much, in twice the log-likelihood, an account must beat every other: odds of 90 to 1."""
_EXTRA_FAULT = 16.0
"""What an account pays, on the same scale, for each further faulty sensor."""
_MOST_SUSPECTS = 6
_DOUBT, _REFUTED = -2.0, -12.0
"""Where the evidence that does not rest on the plant's noise level delays a verdict, and where it overturns one."""


class Blame(Enum):
    """The outcomes of an inquiry, for the sensor that it is about."""

    OWN = auto()
    SHARED = auto()
    """It is faulty, and so is another sensor, more plainly."""
    UNDECIDED = auto()
    OTHER = auto()
    PLANT = auto()


class Finding(NamedTuple):
    """The outcome of an inquiry."""

    blame: Blame
    fault: Hypothesis | None = None
    candidates: tuple[str, ...] = ()
    """For UNDECIDED: the sensors that the evidence cannot separate."""
    change: tuple[int, int] = (0, 0)
    """For PLANT: the step from which, and the agility with which, the filter should let the plant move."""


def inquire(monitor: Monitor, sensor: str, start: int, tolerance: float, noisy: bool = False) -> Finding:
    """Weigh every account of the innovations from step `start` on, with up to three faulty sensors.

    `noisy` says that the noise test is in alarm.
    """
    kalman, rows = monitor.kalman, monitor.since(start)
    singles = best_by_sensor(kalman, rows)
    if sensor not in singles:
        return Finding(Blame.OTHER)
    leader = max(singles.values(), key=lambda hypothesis: hypothesis.score)
    fitted = leader.size @ leader.information @ leader.size
    excess, _ = _misfit(monitor.since(min(leader.onset, rows[-1].step - 7)), fitted)
    tangled = noisy or excess > 3
    if tangled:
        singles = _with_noise(kalman, rows, singles)
    ranked = sorted(singles.values(), key=lambda hypothesis: -hypothesis.score)
    suspects = [h for i, h in enumerate(ranked) if h.sensor == sensor or (i < _MOST_SUSPECTS and h.score > 1)]
    support, change = _support_without_model(monitor, ranked[0])
    if support < _REFUTED * tolerance:
        return Finding(Blame.PLANT, change=change)

    accounts, fitted = _accounts(kalman, rows, suspects, 3 if tangled else 2, tolerance)
    best = max((names for names in accounts if sensor in names), key=lambda names: accounts[names][0])
    worth, fault = accounts[best][0], accounts[best][1][best.index(sensor)]
    _, scale = _misfit(monitor.since(min(h.onset for h in accounts[best][1])), fitted)
    margin = MARGIN * max(tolerance, scale if tangled else 1, 1e-9 * fitted)
    rivals = {names: value for names, (value, _) in accounts.items() if sensor not in names}
    gap = worth - max(rivals.values(), default=-math.inf)
    if gap < -margin / 2:
        return Finding(Blame.OTHER)
    if gap < margin:
        close = {name for names, value in rivals.items() if worth - value < margin for name in names} - set(best)
        return Finding(Blame.UNDECIDED, fault, tuple(name for name in singles if name in close or name == sensor))
    if support < _DOUBT * tolerance:
        return Finding(Blame.UNDECIDED, fault)
    return Finding(Blame.OWN if best[0] == sensor else Blame.SHARED, fault)


def _misfit(rows: Sequence[Row], fitted: float) -> tuple[float, float]:
    """What a fit leaves of the innovations: in standard deviations above its due, and as a multiple of it."""
    innovations = np.concatenate([row.innovation for row in rows])
    left, freedom = innovations @ innovations - fitted, max(1, sum(row.transition.count for row in rows))
    return (left - freedom) / math.sqrt(2 * freedom), left / freedom


def _regressors(
    kalman: LocalFilter, rows: Sequence[Row], hypotheses: Sequence[Hypothesis]
) -> tuple[Array, Array, list]:
    """d and J of several hypotheses together, and the columns of each."""
    rows = rows[min(h.onset for h in hypotheses) - rows[0].step :]
    faults = [unit_faults(kalman, rows, hypothesis) for hypothesis in hypotheses]
    G = signatures(kalman.n, [row.transition for row in rows], np.concatenate(faults, axis=2))
    ends = np.cumsum([0, *(fault.shape[2] for fault in faults)])
    J = G.T @ G
    J[np.diag_indices_from(J)] *= 1 + 1e-11
    J[np.diag_indices_from(J)] += 1e-12 / np.diag(kalman.R).max()
    d = np.concatenate([row.innovation for row in rows]) @ G
    return d, J, [np.arange(ends[i], ends[i + 1]) for i in range(len(faults))]


def _with_noise(kalman: LocalFilter, rows: Sequence[Row], singles: dict[str, Hypothesis]) -> dict[str, Hypothesis]:
    """Replace a sensor's hypothesis where erratic readings account for more."""
    improved = dict(singles)
    for name, single in singles.items():
        first = kalman.slices[name].start
        steps = [row.step for row in rows if row.transition.present[first]][-NOISE_STEPS:]
        d, J, _ = _regressors(kalman, rows, [single._replace(shape="noise", onset=steps[0])])
        size = len(single.size)
        for count in {min(len(steps), count) for count in (NOISE_STEPS // 4, NOISE_STEPS // 2, NOISE_STEPS)}:
            last = slice(-count * size, None)
            errors = np.linalg.solve(J[last, last], d[last])
            worth = score(d[last] @ errors, count * size)
            if worth > improved[name].score + 2:
                spread = np.sqrt((errors.reshape(count, size) ** 2).mean(axis=0))
                improved[name] = single._replace(shape="noise", onset=steps[-count], size=spread, score=worth)
    return improved


def _accounts(
    kalman: LocalFilter, rows: Sequence[Row], suspects: Sequence[Hypothesis], most: int, tolerance: float
) -> tuple[dict[tuple[str, ...], tuple[float, list[Hypothesis]]], float]:
    """The worth and the jointly fitted faults of each set of suspects, and the χ² of the best set."""
    accounts: dict[tuple[str, ...], tuple[float, list[Hypothesis]]] = {}
    if len(suspects) == 1 and (only := suspects[0]).shape != "noise":
        return {(only.sensor,): (only.score, [only])}, float(only.size @ only.information @ only.size)
    d, J, columns = _regressors(kalman, rows, suspects)
    best = (-math.inf, 0.0)
    for count in range(1, most + 1):
        for chosen in combinations(range(len(suspects)), count):
            index = np.concatenate([columns[i] for i in chosen])
            sizes = np.zeros(len(d))
            sizes[index] = np.linalg.solve(J[index[:, None], index], d[index])
            statistic = float(d @ sizes)
            worth = score(statistic, len(index)) - _EXTRA_FAULT * tolerance * (count - 1)
            faults = [h if (h := suspects[i]).shape == "noise" else h._replace(size=sizes[columns[i]]) for i in chosen]
            accounts[tuple(h.sensor for h in faults)] = (worth, faults)
            best = max(best, (worth, statistic))
    return accounts, best[1]


def _support_without_model(monitor: Monitor, fault: Hypothesis) -> tuple[float, tuple[int, int]]:
    """Twice the log-likelihood ratio of the fault, as fitted, to none, if the plant may have moved as it liked.

    It is positive where other sensors bear the fault out, negative where they saw the same change, and near zero where
    they cannot tell.
    """
    kalman, last = monitor.kalman, monitor.rows[-1].step
    start = fault.onset - (last - fault.onset) // 4 - (fault.onset < last)
    agility = min(9, 1 + math.ceil(math.log10(max(fault.score, 10)) / 2))
    first = max(0, start - monitor.rows[0].step)
    while (track := monitor.rows[first].checkpoint) is None:
        first -= 1
    rows = monitor.rows[first:]
    size = fault.size
    if fault.shape == "noise":
        d, J, _ = _regressors(kalman, rows, [fault])
        size = np.linalg.solve(J, d)
    faults = unit_faults(kalman, rows, fault) @ size
    n, m = kalman.n, kalman.m
    given = np.zeros((n + m + kalman.B.shape[1], 2))
    given[:n, 0], covariance = track.states[:, 0], track.covariance
    results = np.empty((len(rows), n + m, 2))
    for row, added, result in zip(rows, faults, results, strict=True):
        freed = max(row.agility, agility if row.step >= start else 0)
        transition, given[n:, 0] = prepare(kalman, covariance, row.given, freed)
        given[n : n + m, 1] = added
        given[:n], covariance = transition.matrix.dot(given, result)[:n], transition.after
    innovations, signature = results[:, n:].reshape(-1, 2).T
    return float(signature @ (2 * innovations - signature)), (start, agility)
