"""Least-variance design: the gains, and perhaps weights, that minimise trace P∞."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.design.descent import JITTER, descend
from fdi_ros.design.loop import Loop, Noise
from fdi_ros.design.problem import Problem
from fdi_ros.design.response import respond, settling_steps, work
from fdi_ros.design.weights import nearest_weights

_ALWAYS_BOTH_UP_TO = 150
"""Up to this order, optimal weights are sought both from the rule's and from the finished design with equal ones."""
_KEPT_BYTES = 2.5e9


class Effort(NamedTuple):
    """How far one descent goes: at most `evaluations`, and at most `work` in the unit of `response.work`."""

    evaluations: int
    work: float
    tolerance: float


class _Candidate(NamedTuple):
    loop: Loop
    error: float


def least_variance(problem: Problem, W: Array, free_weights: bool, effort: Effort) -> Loop | None:
    """A stable loop of low steady-state error with the weights W or, if they are free, with better ones."""
    noise = Noise.of(problem, problem.design_noise)
    blank = Loop(problem, np.tile(W, (len(problem.A), 1, 1)), np.zeros(problem.C.transpose(0, 2, 1).shape))
    if len(W) == 1 or not free_weights or not problem.used.any():
        return _design(blank, noise, False, effort)
    nearest = replace(blank, weights=nearest_weights(problem))
    found = [] if np.allclose(nearest.weights, blank.weights) else [_design(nearest, noise, True, effort)]
    rated = [_rated(loop, noise) for loop in found if loop]
    bar = 2 * rated[0].error if rated and problem.size > _ALWAYS_BOTH_UP_TO else np.inf
    if equal := _design(blank, noise, False, effort, bar):
        rated += [_rated(loop, noise) for loop in (equal, _refined(equal, noise, True, effort))]
    if not rated and (last := _stabilised(blank, noise, True, effort)):
        return _refined(last, noise, True, effort)
    return min(rated, key=lambda candidate: candidate.error).loop if rated else None


def _design(blank: Loop, noise: Noise, free_weights: bool, effort: Effort, bar: float = np.inf) -> Loop | None:
    """Start, stabilise if need be, and refine. It gives up at once if the start's cost is above `bar`."""
    start, cost = _kalman_start(blank, noise, bar)
    if cost > bar:
        return None
    stable = start if start.stable else _stabilised(blank, noise, free_weights, effort)
    return stable and _refined(stable, noise, free_weights, effort)


def _rated(loop: Loop, noise: Noise) -> _Candidate:
    jitter = JITTER if loop.problem.size > 1000 else 0.0
    return _Candidate(loop, float(respond(loop, noise, settling_steps(loop), jitter).moments.variance.sum()))


def _kalman_start(loop: Loop, noise: Noise, bar: float) -> tuple[Loop, float]:
    """Each node takes its own Kalman gain against the noise of the last 2, 4, 8, ... steps, over and over.

    This is quick and mostly near the optimum, but a node ignores what its gain does to the others, so it may diverge.
    """
    cost, steps = np.inf, 2
    longest = 64 * len(loop.gains) if loop.problem.size > 1000 else 1 << 20
    spread = np.sqrt(np.einsum("iaa->ia", loop.problem.R) + loop.problem.C**2 @ loop.problem.scale**2)
    sizes = spread[:, :, None] * spread[:, None, :]
    for _ in range(24):
        response = respond(loop, noise, steps, JITTER, cut=True)
        moments = response.moments
        earlier, cost = cost, response.cost
        if not cost < min(bar, 1e4 * earlier) or np.linalg.cond(moments.innovation / sizes).max() > 1e12:
            break
        loop = replace(loop, gains=loop.gains + moments.leftover @ np.linalg.inv(moments.innovation))
        if abs(cost - earlier) < 0.01 * cost:
            break
        steps = min(2 * steps, longest)
    return loop, cost


def _stabilised(loop: Loop, noise: Noise, free_weights: bool, effort: Effort) -> Loop | None:
    """Shrink A until the loop is stable, lower the error there, let A grow as far as that allows, and repeat."""
    margin, budget = 0.1, 10 * max(effort.work, 3.0)
    for _ in range(80):
        if loop.stable:
            return loop
        steps = int(len(loop.gains) + 7 / margin)
        budget -= 15 * min(work(loop.problem, steps))
        if budget < 0 or margin < 1e-6 or not _fits(loop.problem, steps):
            break
        shrunk = replace(loop, discount=(1 - margin) / loop.radius)
        better = replace(descend(shrunk, noise, steps, 15, free_weights, 1e-3), discount=1.0)
        if better.radius > loop.radius * (1 - margin / 4):
            margin /= 2
        loop = better
    return None


def _refined(loop: Loop, noise: Noise, free_weights: bool, effort: Effort) -> Loop:
    steps = settling_steps(loop)
    evaluations = min(effort.evaluations, int(effort.work / min(work(loop.problem, steps))))
    if evaluations < 3 or not _fits(loop.problem, steps):
        return loop
    better = descend(loop, noise, steps, evaluations, free_weights, effort.tolerance)
    return better if better.stable else loop


def _fits(problem: Problem, steps: int) -> bool:
    """Whether the responses that a gradient keeps would fit in memory."""
    doubling, summing = work(problem, steps)
    return (doubling <= summing and problem.size <= 4000) or 16 * steps * problem.size * problem.noises < _KEPT_BYTES
