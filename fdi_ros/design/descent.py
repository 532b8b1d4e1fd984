"""Descent on the steady-state error, over the gains and, if asked, the weights.

This is L-BFGS (Nocedal and Wright, algorithm 7.4) whose first guess at the inverse Hessian is that of Anderson and
Moore's alternation, node by node. SciPy's cannot take such a guess, nor a cost that is infinite where Â is unstable.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.design.loop import Loop
from fdi_ros.design.response import Response

JITTER = 1e-5
_MEMORY = 20
_LARGEST_HESSIAN = 2e7
"""Entries in the weights' part of the preconditioner. Past this, as in a huge complete network, they stay as given."""
_TAME = 20.0
"""A negative weight w costs this times w² times the error variance of its state at its node."""


class _Variables:
    """The gains, then each state's weights on each node's in-neighbours. A node's own weight makes the sum 1."""

    def __init__(self, loop: Loop, free_weights: bool) -> None:
        self._loop = loop
        hears = loop.problem.hears
        width = int(hears.sum(axis=1).max()) if free_weights else 0
        width *= loop.problem.size * width**2 <= _LARGEST_HESSIAN
        self._own = np.arange(len(hears))[:, None]
        self._sources = np.argsort(~hears, axis=1, kind="stable")[:, :width]
        self._real = hears[self._own, self._sources]

    def of(self, loop: Loop) -> Array:
        return np.append(loop.gains, loop.weights[:, self._own, self._sources] * self._real)

    def loop(self, point: Array) -> Loop:
        gains, others = self._split(point)
        weights = self._loop.weights
        if others.size:
            weights = np.zeros_like(weights)
            weights[:, self._own, self._sources] = others
            weights[:, self._own, self._own] = 1 - others.sum(axis=2, keepdims=True)
        return replace(self._loop, weights=weights, gains=gains)

    def slope(self, by_weights: Array, by_gains: Array) -> Array:
        others = by_weights[:, self._own, self._sources] - by_weights[:, self._own, self._own]
        return np.append(by_gains, others * self._real)

    def preconditioner(self, response: Response, stiffness: Array) -> Callable[[Array], Array]:
        """Solves with each node's own part of the Hessian: 2 Λᵢᵢ ⊗ Sᵢ for its gain, and the like for its weights."""
        moments, adjoint, problem = response.moments, response.sensitivity(), self._loop.problem
        left, right = np.linalg.inv(adjoint) / 2, np.linalg.inv(moments.innovation)
        update = np.eye(len(problem.A)) - response.loop.gains @ problem.C
        reach = np.maximum((update * (adjoint @ update)).sum(axis=1), 1e-3 * problem.importance).T
        own, j, k = self._own[:, :, None], self._sources[:, :, None], self._sources[:, None, :]
        between = moments.messages
        differences = between[:, j, k] - between[:, j, own] - between[:, own, k] + between[:, own, own]
        differences = differences * (self._real[:, :, None] & self._real[:, None, :]) + np.eye(j.shape[1]) * (
            1e-4 * between[:, own, own] + JITTER * problem.scale[:, None, None, None] ** 2
        )
        hessian = reach[:, :, None, None] * differences + stiffness[:, :, :, None] * np.eye(j.shape[1])
        inverse = np.linalg.inv(2 * hessian)

        def solve(slope: Array) -> Array:
            gains, others = self._split(slope)
            return np.append(left @ gains @ right, inverse @ others[..., None])

        return solve

    def _split(self, point: Array) -> tuple[Array, Array]:
        gains = self._loop.gains
        return point[: gains.size].reshape(gains.shape), point[gains.size :].reshape(gains.shape[1], *self._real.shape)


def descend(
    start: Loop, evaluate: Callable[[Loop], Response], evaluations: int, free_weights: bool, tolerance: float
) -> tuple[Loop, float]:
    """A loop of lower cost, and that cost.

    It stops after that many evaluations of the cost, or when five iterations gain less than `tolerance` of it.
    Negative weights are penalised: they gain a few per cent by taking differences of messages, but with them a ring
    of ten vehicles diverges once a fifth of the messages are lost.
    """
    variables = _Variables(start, free_weights)
    response: Response | None = evaluate(start)
    if response is None or not np.isfinite(response.cost):
        return start, np.inf
    stiffness = (_TAME * free_weights * start.problem.importance[:, None] * response.moments.variance)[:, :, None]
    point, loop = variables.of(start), start
    costs = [response.cost + _wildness(loop, stiffness)]
    history: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
    move = slope = np.zeros_like(point)
    while evaluations > 0 and response is not None:
        by_weights, by_gains = response.gradient()
        earlier, slope = slope, variables.slope(by_weights + 2 * stiffness * loop.weights.clip(max=0), by_gains)
        if move @ (slope - earlier) > 0:
            history.append((move, slope - earlier))
        if len(costs) % 8 == 1 or len(costs) == 4:
            solve = variables.preconditioner(response, stiffness)
        move, response = -_direction(slope, history, solve), None
        while evaluations > 0 and response is None and -(move @ slope) > 1e-3 * tolerance * costs[-1]:
            evaluations -= 1
            trial = variables.loop(point + move)
            response = evaluate(trial)
            cost = response.cost + _wildness(trial, stiffness)
            if cost <= costs[-1] + 1e-4 * (move @ slope):
                point, loop = point + move, trial
                costs.append(cost)
            else:
                move, response = 0.3 * move, None
        if len(costs) > 5 and costs[-6] - costs[-1] < tolerance * costs[-1]:
            break
    return loop, costs[-1]


def _wildness(loop: Loop, stiffness: Array) -> float:
    return float((stiffness * loop.weights.clip(max=0) ** 2).sum())


def _direction(slope: Array, history: deque[tuple[Array, Array]], solve: Callable[[Array], Array]) -> Array:
    """The inverse Hessian times the slope, by the two-loop recursion."""
    if not history:
        return 0.5 * solve(slope)
    shares = []
    for move, change in reversed(history):
        shares.append(move @ slope / (move @ change))
        slope = slope - shares[-1] * change
    move, change = history[-1]
    direction = solve(slope) * (move @ change) / (change @ solve(change))
    for (move, change), share in zip(history, reversed(shares), strict=True):
        direction = direction + (share - change @ direction / (move @ change)) * move
    return direction
