"""A loop's answer to noise: second moments, the cost trace(D P), and its gradient.

P = Â P Âᵀ + Σ is the joint covariance and Λ = Âᵀ Λ Â + D its adjoint. A small loop gets both by doubling. A large
one sums its impulse responses instead, which have a column per noise where P has one per state and node.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.design.loop import Loop, Noise, Signals
from fdi_ros.design.problem import Problem

_PROBES = 4
_KEPT_BYTES = 1.3e9


class Moments(NamedTuple):
    """Steady-state second moments."""

    variance: Array
    """(n, N): of the errors."""
    innovation: Array
    """(N, m, m): E z zᵀ."""
    leftover: Array
    """(N, n, m): E e zᵀ, which is zero at a node's own Kalman gain."""
    messages: Array
    """(n, N, N): for each state, between the nodes' messages."""


class Response(ABC):
    """`cost` is infinite if the errors do not die out. `jitter` is the variance, in natural sizes, of a further noise
    that strikes each node apart: it keeps an optimiser away from slow modes that real noise would not excite."""

    loop: Loop
    cost: float

    @abstractmethod
    def _pairs(self) -> Iterator[tuple[Signals, Signals]]:
        """Signals whose products, summed over columns and pairs, are the steady-state moments."""

    @abstractmethod
    def _adjoints(self) -> Iterator[tuple[Array, Array, Signals]]:
        """Half the cost's derivative by the errors and by the a-priori errors, and the signals that they multiply."""

    @abstractmethod
    def sensitivity(self) -> Array:
        """(N, n, n): the diagonal blocks of Λ, or an estimate of them."""

    @cached_property
    def moments(self) -> Moments:
        """The second moments."""
        n, N, _ = self.loop.weights.shape
        m = self.loop.gains.shape[2]
        variance, innovation, leftover, messages = map(np.zeros, ((n, N), (N, m, m), (N, n, m), (n, N, N)))
        for left, right in self._pairs():
            variance += np.einsum("sic,sic->si", left.errors, right.errors)
            innovation += left.innovations @ right.innovations.transpose(0, 2, 1)
            leftover += left.errors.transpose(1, 0, 2) @ right.innovations.transpose(0, 2, 1)
            messages += left.messages @ right.messages.transpose(0, 2, 1)
        innovation += np.eye(m) * ~self.loop.problem.used[:, None]
        return Moments(variance, (innovation + innovation.transpose(0, 2, 1)) / 2, leftover, messages)

    def gradient(self) -> tuple[Array, Array]:
        """The cost's derivatives by the weights and by the gains."""
        weights, gains = np.zeros(self.loop.weights.shape), np.zeros(self.loop.gains.shape)
        for after, before, signals in self._adjoints():
            weights += before @ signals.messages.transpose(0, 2, 1)
            gains += after.transpose(1, 0, 2) @ signals.innovations.transpose(0, 2, 1)
        return 2 * weights, -2 * gains


class Doubled(Response):
    """P = Σₖ Âᵏ Σ Âᵏᵀ by Smith's doubling: exact however slow the loop, and cubic in its order."""

    def __init__(self, loop: Loop, noise: Noise, jitter: float = 0.0, steps: int | None = None) -> None:
        problem, size = loop.problem, loop.problem.size
        self.loop, self._noise, self.cost = loop, noise, np.inf
        self._importance, scale = (np.repeat(values, len(problem.C)) for values in (problem.importance, problem.scale))
        self._unit = self._from(np.eye(size))
        self._spread = self._unit.errors.reshape(size, -1)
        power, drive = self._spread[:, :size], self._spread[:, size:]
        self.covariance = drive @ drive.T + np.diag(jitter * scale**2)
        self._powers: list[Array] = []
        ratios = scale / scale[:, None]
        for _ in range(40 if steps is None else (steps - 1).bit_length()):
            largest = np.abs(power * ratios).max()
            if not largest < 1e30:
                return
            if largest < 1e-8:
                break
            self._powers.append(power)
            self.covariance += power @ self.covariance @ power.T
            power = power @ power
        if len(self._powers) < 40:
            self.cost = float(np.diag(self.covariance) @ self._importance)

    def sensitivity(self) -> Array:
        n, N, _ = self.loop.weights.shape
        return np.einsum("siti->ist", self._adjoint.reshape(n, N, n, N))

    def _from(self, errors: Array) -> Signals:
        columns = np.hstack([errors, np.zeros((len(errors), self._noise.columns))])
        return self.loop.step(columns.reshape(*self.loop.weights.shape[:2], -1), self._noise)

    @cached_property
    def _steady(self) -> Signals:
        return self._from(self.covariance)

    @cached_property
    def _adjoint(self) -> Array:
        adjoint = np.diag(self._importance)
        for power in self._powers:
            adjoint += power.T @ adjoint @ power
        return adjoint

    def _pairs(self) -> Iterator[tuple[Signals, Signals]]:
        yield self._unit, self._steady

    def _adjoints(self) -> Iterator[tuple[Array, Array, Signals]]:
        after = (self._adjoint @ self._spread).reshape(self._unit.errors.shape)
        yield after, self.loop.back_through_gains(after), self._steady


class Summed(Response):
    """P = Σₖ Hₖ Hₖᵀ over the impulse responses Hₖ, until they have faded or for `steps` steps."""

    def __init__(self, loop: Loop, noise: Noise, jitter: float, steps: int, exact: bool, cut: bool = False) -> None:
        kind = np.float64 if exact else np.float32
        self.loop = replace(loop, weights=loop.weights.astype(kind), gains=loop.gains.astype(kind))
        self._noise, self._jitter, self._steps, self._cut = noise, jitter, steps, cut
        self._faded = 1e-14 if exact else 2e-6
        self._importance: Array = loop.problem.importance.astype(kind)
        self._kept: list[Signals] | None = None
        self._total = np.inf

    @cached_property
    def cost(self) -> float:  # type: ignore[override]
        """Asking for the cost first keeps the responses, for the gradient; asking for the moments first does not."""
        if "moments" not in vars(self):
            self._kept = list(self._run())
        return self._total

    def sensitivity(self) -> Array:
        loop, count = self.loop, 32
        adjoint = np.sign(loop.probes(count)) * np.sqrt(self._importance / count)[:, None, None]
        blocks = np.tile(np.diag(loop.problem.importance), (len(loop.gains), 1, 1))
        for _ in range(self._steps // 2 if self._kept is None else len(self._kept)):
            adjoint = loop.back(adjoint)
            blocks += adjoint.transpose(1, 0, 2) @ adjoint.transpose(1, 2, 0)
        return blocks

    def _run(self) -> Iterator[Signals]:
        errors = self.loop.probes(_PROBES + self._noise.columns)
        errors[:, :, :_PROBES] *= np.sqrt(self._jitter / _PROBES)
        # Not zero, or the far ends of a response would be denormal numbers, which are a hundred times slower.
        errors[:, :, _PROBES:] *= 1e-12
        total, quiet = 0.0, 0
        for step in range(self._steps):
            signals = self.loop.step(errors, None if step else self._noise)
            errors = signals.errors
            rows = errors.reshape(len(errors), 1, -1)
            energy = float((rows @ rows.transpose(0, 2, 1)).ravel() @ self._importance)
            total += energy
            if not total < 1e30:
                return
            yield signals
            quiet = quiet + 1 if energy <= self._faded * total else 0
            if quiet == 3:
                break
        if quiet == 3 or self._cut:
            self._total = total

    def _pairs(self) -> Iterator[tuple[Signals, Signals]]:
        return ((signals, signals) for signals in self._kept or self._run())

    def _adjoints(self) -> Iterator[tuple[Array, Array, Signals]]:
        before = None
        for signals in reversed(self._kept or list(self._run())):
            after = self._importance[:, None, None] * signals.errors
            if before is not None:
                after += self.loop.back_through_weights(before)
            before = self.loop.back_through_gains(after)
            yield after, before, signals


def work(problem: Problem, steps: int) -> float:
    """Roughly how long one gradient takes, for responses of that many steps, in seconds of a nominal core.

    Budgets are counted in this unit, never by a clock, so that every process makes the same design.
    """
    return min(_doubling_work(problem, steps), _summing_work(problem, steps))


def affordable(problem: Problem, steps: int) -> bool:
    """Whether what a gradient keeps of the responses would fit in memory."""
    return _doubles(problem, steps) or 8 * steps * problem.size * problem.noises < _KEPT_BYTES


def settling_steps(loop: Loop) -> int:
    """About how many steps a stable loop's responses need to fade."""
    return int(len(loop.gains) / 2 + 7 / -np.log(np.clip(loop.radius, 0.5, 1 - 1e-9)))


def respond(loop: Loop, noise: Noise, steps: int, jitter: float = 0.0, cut: bool = False) -> Response:
    """The cheaper of the two, for responses that last about `steps` steps; with `cut`, they end there.

    Without jitter the answer is exact to rounding; with it, good enough to optimise by.
    """
    exact = not jitter
    if _doubles(loop.problem, 2 * steps if exact else steps):
        return Doubled(loop, noise, jitter, steps if cut else None)
    return Summed(loop, noise, jitter, steps if cut else 1000 + 20 * steps if exact else 2 * steps, exact, cut)


def _doubles(problem: Problem, steps: int) -> bool:
    return _doubling_work(problem, steps) <= _summing_work(problem, steps)


def _doubling_work(problem: Problem, steps: int) -> float:
    size = problem.size
    return float(4e-4 + 2.5e-10 * size**3 * np.log2(steps + 2) + 6e-8 * size**2) if size <= 3000 else np.inf


def _summing_work(problem: Problem, steps: int) -> float:
    return steps * (8e-5 + problem.size * problem.noises * (7e-9 + 1e-10 * len(problem.C)))
