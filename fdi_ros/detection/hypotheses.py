"""Every watched sensor's best account of the last innovations: its fault's shape, onset and size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.detection.kalman import LocalFilter, Transition
from fdi_ros.detection.monitor import Row

SHAPES = ("bias", "drift", "spike")
_HANDICAPS = np.array([0.0, 2.0, 1.0])
"""Where the shapes fit alike, as at the first step of any fault, it is called a bias."""
_CAUTIOUS = np.array([0.0, 8.0, np.inf])
"""Users are told of a drift only on odds of 55 to 1: a faint bias and a steep drift look alike at first."""
ROUNDING = 1e-6
"""Statistics that differ by less than this share of their size are equal."""
NOISE_STEPS = 16
"""The shape `noise` lets a sensor's readings be anything for up to this many steps."""


class Hypothesis(NamedTuple):
    """One sensor's fault. For a drift, `size` is per step; for noise, it is a standard deviation."""

    sensor: str
    shape: str
    onset: int
    size: Array
    information: Array
    """The inverse of the covariance of `size`."""
    score: float

    def profile(self, step: int) -> float:
        """The multiple of `size` that is in the reading at this step."""
        age = step - self.onset + 1
        if age < 1 or (self.shape == "spike" and age > 1):
            return 0.0
        return float(age) if self.shape == "drift" else 1.0


def score(statistic: float, freedom: int) -> float:
    """Twice the log of the Bayes factor for a χ² statistic, at the best width of Zellner's g-prior.

    It puts accounts with different numbers of unknowns on one scale.
    """
    return statistic - freedom * (1 + float(np.log(statistic / freedom))) if statistic > freedom else 0.0


def as_reported(kalman: LocalFilter, rows: Sequence[Row], fault: Hypothesis) -> Hypothesis:
    """The fault, or in place of a doubtful drift the best bias."""
    if fault.shape != "drift":
        return fault
    plain = best_by_sensor(kalman, rows, _CAUTIOUS)[fault.sensor]
    return plain if plain.shape == "bias" else fault


def best_by_sensor(kalman: LocalFilter, rows: Sequence[Row], handicaps: Array = _HANDICAPS) -> dict[str, Hypothesis]:
    """For each sensor that reported, the likeliest bias, drift or spike, over every onset in `rows`."""
    reported = np.any([row.transition.present for row in rows], axis=0)
    live = np.flatnonzero(reported)
    d, J = _sweep_back(kalman.n, rows, live)
    ridge = 1e-12 / np.diag(kalman.R)[live]
    position = np.cumsum(reported) - 1
    best = {}
    for name, values in kalman.slices.items():
        if not reported[values.start]:
            continue
        at = slice(position[values.start], position[values.stop - 1] + 1)
        evidence, information = d[:, :, at], J[:, :, at, at] + np.diag(ridge[at])
        if evidence.shape[2] == 1:
            sizes = evidence / information[..., 0]
        else:
            sizes = np.linalg.solve(information, evidence[..., None])[..., 0]
        statistics = (sizes * evidence).sum(axis=2)
        # With gaps in the readings, several onsets fit alike: reversed, the latest wins.
        merits = (statistics - handicaps)[::-1].ravel()
        index, shape = divmod(int((merits >= merits.max() - ROUNDING * statistics.max()).argmax()), len(SHAPES))
        index = len(rows) - 1 - index
        worth = score(statistics[index, shape], evidence.shape[2])
        best[name] = Hypothesis(
            name, SHAPES[shape], rows[index].step, sizes[index, shape], information[index, shape], worth
        )
    return best


def _sweep_back(n: int, rows: Sequence[Row], live: Array) -> tuple[Array, Array]:
    """d and J for every onset, shape and value, in one backward pass.

    A fault and its effect on the filter form a linear system z⁺ = Φ z with signature H z, where z is [effect on x̂;
    level; slope; impulse]. Then N = HᵀH + ΦᵀNΦ and r = Hᵀe + Φᵀr hold J and d for whatever z starts at that row.
    """
    m = len(live)
    size = n + 3 * m
    identity, zero = np.eye(m), np.zeros((m, m))
    flow = np.zeros((size, size))
    flow[n : n + 2 * m, n : n + 2 * m] = np.block([[identity, identity], [zero, identity]])
    inputs = np.concatenate([np.arange(n), n + live, n + live, n + live])
    acting = np.ones(size)
    acting[n + m : n + 2 * m] = 0
    N, r = np.zeros((size, size)), np.zeros(size)
    all_r, all_N = np.empty((len(rows), 3, m)), np.empty((len(rows), 3, m, m))
    cross = np.empty((len(rows), m, m))
    blocks = np.arange(n, size).reshape(3, m)
    diagonal = blocks[:, :, None] * size + blocks[:, None, :]
    current: Transition | None = None
    for index in range(len(rows) - 1, -1, -1):
        row = rows[index]
        if row.transition is not current:
            current = row.transition
            response = current.matrix.take(inputs, axis=1) * acting
            flow[:n], H = response[:n], response[n:]
            gram = H.T.dot(H)
        N = flow.T.dot(N.dot(flow)) + gram
        r = r.dot(flow) + row.innovation.dot(H)
        all_r[index].flat = r[n:]
        N.take(diagonal, out=all_N[index], mode="clip")
        cross[index] = N[n : n + m, n + m : n + 2 * m]
    # A drift starts with one step's worth of level, as well as its slope.
    all_r[:, 1] += all_r[:, 0]
    all_N[:, 1] += all_N[:, 0] + cross + cross.transpose(0, 2, 1)
    return all_r, all_N


def signatures(n: int, transitions: Sequence[Transition], faults: Array) -> Array:
    """What `faults[row, value, column]` in the readings add to the innovations, stacked by row."""
    _, m, columns = faults.shape
    given = np.zeros((n + m, columns))
    result = np.empty_like(faults)
    for index, transition in enumerate(transitions):
        given[n:] = faults[index]
        given = transition.matrix[:, : n + m].dot(given)
        result[index] = given[n:]
    return result.reshape(-1, columns)


def unit_faults(kalman: LocalFilter, rows: Sequence[Row], hypothesis: Hypothesis) -> Array:
    """The `faults` array for one hypothesis: a column for each of its unknowns."""
    values = np.eye(kalman.m)[:, kalman.slices[hypothesis.sensor]]
    if hypothesis.shape == "noise":
        first = kalman.slices[hypothesis.sensor].start
        free = [i for i, row in enumerate(rows) if row.step >= hypothesis.onset and row.transition.present[first]]
        profile = np.eye(len(rows))[:, free]
    else:
        profile = np.array([[hypothesis.profile(row.step)] for row in rows])
    return (profile[:, None, :, None] * values[:, None, :]).reshape(len(rows), kalman.m, -1)


def regressors(
    kalman: LocalFilter, rows: Sequence[Row], hypotheses: Sequence[Hypothesis]
) -> tuple[Array, Array, list[Array]]:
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
