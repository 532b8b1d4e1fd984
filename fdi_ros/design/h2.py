"""Least-variance design: the gains, and perhaps weights, that minimise trace P∞."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.design.descent import JITTER, descend
from fdi_ros.design.loop import Loop, Noise
from fdi_ros.design.problem import Problem
from fdi_ros.design.response import affordable, respond, settling_steps, work
from fdi_ros.design.weights import nearest_weights

_ALWAYS_BOTH_UP_TO = 150
"""Up to this order, optimal weights are sought both by the rule and from the finished design with equal ones."""
_PATIENCE = 60.0
"""The most work, in the unit of `response.work`, that one stage of the search for a stable loop may take."""


class Effort(NamedTuple):
    """How far refinement goes: at most `evaluations`, and at most `work` in the unit of `response.work`."""

    evaluations: int
    work: float
    tolerance: float


def least_variance(problem: Problem, W: Array, free_weights: bool, effort: Effort) -> Loop | None:
    """A stable loop of low steady-state error with the weights W or, if they are free, with better ones.

    Free weights are never worse than W, for the design with W is among the candidates. In a large loop it is dropped
    as soon as the noise of its last few steps alone costs half as much again as the other candidate's whole error.
    """
    # Trial steps may overflow; they then cost infinity, and are turned down.
    with np.errstate(all="ignore"):
        return _best(Loop.blank(problem, W), free_weights, effort)


def _best(blank: Loop, free_weights: bool, effort: Effort) -> Loop | None:
    problem = blank.problem
    fixed, free = _Search(problem, effort, False), _Search(problem, effort, True)
    if len(problem.C) == 1 or not free_weights or not problem.used.any():
        return fixed.design(blank)
    nearest = replace(blank, weights=nearest_weights(problem))
    small, same = problem.size <= _ALWAYS_BOTH_UP_TO, np.allclose(nearest.weights, blank.weights)
    found = [] if same else [loop for loop in [free.design(nearest)] if loop]
    bar = 1.5 * float(problem.importance @ free.variance(found[0])) if found and not small else np.inf
    if equal := fixed.design(blank, bar):
        found += [equal, free.refined(equal)]
    if len(found) < 2:
        return found[0] if found else free.design(blank)
    return min(found, key=lambda loop: free.variance(loop).sum())


@dataclass(frozen=True)
class _Search:
    problem: Problem
    effort: Effort
    free_weights: bool

    @cached_property
    def _noise(self) -> Noise:
        return Noise.of(self.problem, self.problem.design_noise)

    def design(self, blank: Loop, bar: float = np.inf) -> Loop | None:
        """From zero gains to a refined stable loop; None if none is found, or as soon as the cost passes `bar`."""
        try:
            loop, cost = self._lengthened(blank, bar)
        except np.linalg.LinAlgError:
            loop, cost = blank, 0.0
        if cost > bar:
            return None
        stable = loop if loop.stable else self._undiscounted(loop) or self._undiscounted(blank)
        return stable and self.refined(stable)

    def refined(self, loop: Loop) -> Loop:
        """A stable loop, improved as far as the effort allows."""
        steps = settling_steps(loop)
        evaluations = min(self.effort.evaluations, int(self.effort.work / work(self.problem, steps)))
        if evaluations < 3 or not affordable(self.problem, steps):
            return loop
        better, _ = self._descend(loop, steps, evaluations, self.effort.tolerance)
        return better if better.stable else loop

    def variance(self, loop: Loop) -> Array:
        """Each state's error variance, summed over the nodes; in single precision if the loop is large."""
        jitter = JITTER if self.problem.size > 700 else 0.0
        noise = Noise.of(self.problem, self.problem.Q)
        return np.asarray(respond(loop, noise, settling_steps(loop), jitter).moments.variance.sum(axis=1))

    def _lengthened(self, loop: Loop, bar: float) -> tuple[Loop, float]:
        """Lower the error due to the noise of the last 2, 4, 8, ... steps, until older noise adds next to nothing.

        That cost is finite whatever the gains, so no stabilising ones are needed to begin with.
        """
        cost = 0.0
        for doubling in range(1, 31):
            steps = 1 << doubling
            response = respond(loop, self._noise, steps, JITTER, cut=True)
            moments, longer = response.moments, response.cost
            settled = longer < 1.02 * cost and loop.stable
            if (
                settled
                or not longer < (1e6 if steps < 512 else 100) * (cost or np.inf)
                or work(self.problem, steps) > _PATIENCE
            ):
                break
            if steps > 4 and affordable(self.problem, steps):
                # A cost that grows this fast shows an unstable mode, which must be caught now whatever the effort.
                fewest = 10 if steps > 64 and longer > 1.5 * cost else 3
                evaluations = max(fewest, min(8, int(self.effort.work / 4 / work(self.problem, steps))))
                loop, cost = self._descend(loop, steps, evaluations, 1e-2, cut=True)
            else:
                # Each node moves to its own Kalman gain, blind to what that does to the others; later, only half way.
                change = moments.leftover @ np.linalg.inv(moments.innovation)
                loop, cost = replace(loop, gains=loop.gains + (1.0 if steps <= 8 else 0.5) * change), longer
            if cost > bar:
                break
        return loop, cost

    def _undiscounted(self, loop: Loop) -> Loop | None:
        """Shrink A until the loop is stable, lower the error there, let A grow as far as that allows, and repeat."""
        margin, budget = 0.1, _PATIENCE / 4
        for _ in range(80):
            if loop.stable:
                return loop
            steps = int(len(loop.gains) + 7 / margin)
            budget -= 15 * work(self.problem, steps)
            if budget < 0 or margin < 1e-6 or loop.radius == np.inf:
                break
            shrunk = replace(loop, discount=(1 - margin) / loop.radius)
            better = replace(self._descend(shrunk, steps, 15, 1e-3)[0], discount=1.0)
            if better.radius > loop.radius * (1 - margin / 4):
                margin /= 2
            loop = better
        return None

    def _descend(self, loop: Loop, steps: int, count: int, tolerance: float, cut: bool = False) -> tuple[Loop, float]:
        evaluate = partial(respond, noise=self._noise, steps=steps, jitter=JITTER, cut=cut)
        try:
            return descend(loop, evaluate, count, self.free_weights, tolerance)
        except np.linalg.LinAlgError:  # Errors so large that the sensors' own noise is lost in rounding.
            return loop, np.inf
