"""A square-root Kalman filter on a set of sensors, over the states that they can see.

The covariance depends on which readings were present, never on their values, so its steps are remembered: in steady
state, a step of the filter is one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.lapack import dgeqrf, dtrtri

from fdi_ros.arrays import Array
from fdi_ros.detection.horizon import upstream_states
from fdi_ros.scenario.model import Scenario

_DIFFUSE = 1e9
"""The first estimate's standard deviation, in each state's natural units: the state may start anywhere."""
_CEILING = 1e11
"""What is not being observed stops growing here, before it drowns the rest in rounding."""
_CONVERGED = 3e-5
_CACHE_BYTES = 12e6


@dataclass(eq=False, slots=True)
class Covariance:
    """P = rootᵀ root, after an update."""

    root: Array
    variance: Array


@dataclass(eq=False, slots=True)
class Transition:
    """One step: [x̂; e] = matrix · [previous x̂; y; u], where e is the whitened innovation, zero where y is absent."""

    matrix: Array
    after: Covariance
    present: Array
    count: int


class _Pattern(NamedTuple):
    """The parts of a step that depend only on which values are present."""

    present: Array
    values: int
    array: Array
    spread: Array
    innovation: Array


def root_of(covariance: Array) -> Array:
    """An S with Sᵀ S = covariance, which may be singular and badly scaled."""
    scale = np.sqrt(np.diag(covariance))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T * scale


class LocalFilter:
    """The plant as `sensors` see it. Each value with wander adds a state after the plant's."""

    def __init__(self, scenario: Scenario, sensors: tuple[str, ...]) -> None:
        plant, used = scenario.plant, [scenario.sensors[name] for name in sensors]
        rows = scenario.rows(sensors)
        self.states = np.flatnonzero(upstream_states(plant.A, rows))
        starts = np.cumsum([0, *(sensor.size for sensor in used)]).tolist()
        self.slices = {name: slice(starts[i], starts[i + 1]) for i, name in enumerate(sensors)}
        wanders = [(starts[i] + v, s.wander) for i, s in enumerate(used) if s.wander for v in range(s.size)]
        memory = np.array([np.exp(-1 / wander.steps) for _, wander in wanders])
        spread = np.sqrt([wander.variance for _, wander in wanders])
        A, Q = (matrix[np.ix_(self.states, self.states)] for matrix in (plant.A, plant.Q))
        self.A = _diagonal_blocks(A, np.diag(memory))
        self.B = np.vstack([plant.B[self.states], np.zeros((len(wanders), plant.B.shape[1]))])
        self.C = np.hstack([rows[:, self.states], np.eye(len(rows))[:, [value for value, _ in wanders]]])
        self.R = _diagonal_blocks(*(sensor.R for sensor in used))
        self.m, self.n = self.C.shape
        self._process = _diagonal_blocks(root_of(Q), np.diag(spread * np.sqrt(1 - memory**2)))
        self._noise = _diagonal_blocks(*(root_of(sensor.R) for sensor in used))
        self._unit = np.concatenate([_natural_units(A, Q, rows[:, self.states], self.R), spread])
        self._unit[self._unit == 0] = 1
        first = np.concatenate([_DIFFUSE * self._unit[: len(self.states)], spread])
        self.diffuse = Covariance(np.diag(first), first**2)
        self._ceiling = (_CEILING * self._unit) ** 2
        self._dynamics = np.hstack([self.A, np.zeros((self.n, self.m)), self.B])
        self._innovation = np.eye(self.m, self._dynamics.shape[1], self.n) - self.C @ self._dynamics
        self._upper = np.triu(np.ones((self.n + self.m, self.n + self.m)))
        self._ones, self._floor = np.ones(self.n), 1e-30 * self._unit**2
        self._pattern = lru_cache(maxsize=32)(self._new_pattern)
        self._cache: dict[tuple[Covariance, bytes, int], Transition] = {}
        self._capacity = max(16, int(_CACHE_BYTES / (16 * (self.n + self.m) ** 2 + 1000)))

    def transition(self, before: Covariance, absent: bytes, agility: int = 0) -> Transition:
        """The step from `before`, given a byte per value that is set where it is absent.

        `agility` is for a step at which the model did not hold: each state may move that power of ten further.
        """
        key = (before, absent, agility)
        known = self._cache.get(key)
        if known is None:
            if len(self._cache) >= self._capacity:
                self._cache.clear()
            known = self._cache[key] = self._factorise(before, self._pattern(absent, agility))
        return known

    def steady(self, absent: bytes, limit: int = 400) -> Transition:
        """The step that the filter settles to with these values absent, or has reached after `limit` steps."""
        transition = self.transition(self.diffuse, absent)
        for _ in range(limit):
            previous, transition = transition, self.transition(transition.after, absent)
            if transition is previous:
                break
        return transition

    def absent_but(self, sensors: tuple[str, ...] | set[str]) -> bytes:
        """The key for a step at which exactly these sensors report."""
        absent = np.ones(self.m, bool)
        for name, values in self.slices.items():
            absent[values] = name not in sensors
        return absent.tobytes()

    def _factorise(self, before: Covariance, pattern: _Pattern) -> Transition:
        """The array algorithm (Kailath, Sayed and Hassibi, Linear Estimation, ch. 12).

        One QR factorisation of [[R^½, 0], [P⁻^½ Cᵀ, P⁻^½]] gives [[S^½, S^-½ C P⁻], [0, P^½]].
        """
        n, m = self.n, self.m
        if not m:
            return Transition(self._dynamics, before, pattern.present, 0)
        array = pattern.array.copy("F")
        array[m : m + n] = before.root.dot(pattern.spread)
        triangle = dgeqrf(array, overwrite_a=True)[0][: m + n] * self._upper
        whitened = dtrtri(triangle[:m, :m])[0].T.dot(pattern.innovation)
        matrix = np.concatenate((self._dynamics + triangle[:m, m:].T.dot(whitened), whitened))
        root = triangle[m:, m:]
        variance = self._ones.dot(root * root)
        if 1 in (variance > self._ceiling).tobytes():
            _, spread, directions = np.linalg.svd(root / self._unit)
            root = np.minimum(spread, _DIFFUSE)[:, None] * directions * self._unit
            variance = self._ones.dot(root * root)
        moved = 1 in (np.abs(variance - before.variance) > _CONVERGED * variance + self._floor).tobytes()
        return Transition(matrix, Covariance(root, variance) if moved else before, pattern.present, pattern.values)

    def _new_pattern(self, absent: bytes, agility: int) -> _Pattern:
        n, m, present = self.n, self.m, ~np.frombuffer(absent, bool)
        outputs = np.hstack([self.C.T * present, np.eye(n)])
        process, plant = self._process.copy(), slice(len(self.states))
        if agility:
            process[plant, plant] = np.diag(10.0**agility * np.linalg.norm(process[plant, plant], axis=0))
        array = np.zeros((m + 2 * n, m + n), order="F")
        # An absent value becomes a reading of nothing, with unit noise of its own.
        array[:m, :m] = self._noise * present + np.diag(~present)
        array[m + n :] = process @ outputs
        return _Pattern(present, int(present.sum()), array, self.A.T @ outputs, self._innovation * present[:, None])


@lru_cache(maxsize=32)
def local_filter(scenario: Scenario, sensors: tuple[str, ...]) -> LocalFilter:
    """The filter for these sensors. It holds no estimate, so nodes and runs in one process share it."""
    return LocalFilter(scenario, sensors)


def _diagonal_blocks(*blocks: Array) -> Array:
    filled = [block for block in blocks if block.size]
    return block_diag(*filled) if filled else np.zeros((0, 0))


def _natural_units(A: Array, Q: Array, C: Array, R: Array) -> Array:
    """Per state, how far it moves in ten steps or, for a still one, how far it must move to be seen."""
    moved, information = np.diag(Q).copy(), np.zeros(len(A))
    spread, seen = root_of(Q), C / np.sqrt(np.diag(R))[:, None]
    for _ in range(10):
        information += (seen**2).sum(axis=0)
        spread, seen = spread @ A.T, seen @ A
        moved += (spread**2).sum(axis=0)
    return np.sqrt(np.maximum(moved, 1 / np.maximum(information, 1)))
