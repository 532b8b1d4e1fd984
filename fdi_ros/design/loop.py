"""The joint error of all nodes, as an operator that is never formed unless it is small.

    message     mʲ = A eʲ + ν                 a-priori   pⁱ = Σⱼ wᵢⱼ ⊙ mʲ
    innovation  zⁱ = Cᵢ pⁱ + ζⁱ               error      eⁱ = pⁱ − Gᵢ zⁱ

That is e⁺ = Â e + η, with Â = (I − K D_C)(W ⊗ A) and Gᵢ = Kⁱ Cᵢᵀ when all states share a weight (section III of the
paper). Errors are arrays of shape (n, N, columns), each column a case of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from fdi_ros.arrays import Array
from fdi_ros.design.problem import Problem

_EIGENVALUES_UP_TO = 300
_LONGEST_DECAY = 20_000


class Signals(NamedTuple):
    """One step's worth of every column."""

    messages: Array
    innovations: Array
    """(N, m, columns)."""
    errors: Array


class Noise(NamedTuple):
    """Square roots of the covariances: a column per independent noise, the plant's first."""

    plant: Array
    """(n, columns)."""
    sensors: Array
    """(N, m, columns)."""

    @property
    def columns(self) -> int:
        """How many noises there are."""
        return int(self.plant.shape[1] + self.sensors.shape[2])

    @classmethod
    def of(cls, problem: Problem, Q: Array) -> Noise:
        """The problem's sensor noise, with the process noise Q."""
        spread = np.sqrt(np.diag(Q).clip(0))
        safe = np.where(spread > 0, spread, 1.0)
        values, vectors = np.linalg.eigh(Q / np.outer(safe, safe))
        plant = (spread[:, None] * vectors * np.sqrt(values.clip(0)))[:, values > 1e-14]
        nodes, rows = np.nonzero(problem.used)
        sensors = np.zeros((*problem.used.shape, len(nodes)))
        sensors[nodes, :, np.arange(len(nodes))] = np.linalg.cholesky(problem.R)[nodes, :, rows]
        return cls(plant, sensors)


@dataclass(frozen=True, eq=False)
class Loop:
    """Weights of shape (n, N, N) and gains of shape (N, n, m) for a problem. Their type sets the precision."""

    problem: Problem
    weights: Array
    gains: Array
    discount: float = 1.0
    """A factor on A, below 1 while a stabilising gain is being sought."""

    @classmethod
    def blank(cls, problem: Problem, W: Array) -> Loop:
        """The loop with the scalar weights W and zero gains."""
        return cls(problem, np.tile(W, (len(problem.A), 1, 1)), np.zeros(problem.C.transpose(0, 2, 1).shape))

    def step(self, errors: Array, noise: Noise | None = None) -> Signals:
        """One step. Each noise, if given, strikes one of the last columns."""
        messages = (self._plant[0] @ errors.reshape(len(errors), -1)).reshape(errors.shape)
        if noise:
            first, second = errors.shape[2] - noise.columns, errors.shape[2] - noise.sensors.shape[2]
            messages[:, :, first:second] += noise.plant[:, None, :]
        errors = self.weights @ messages
        innovations = self._rows @ errors.transpose(1, 0, 2)
        if noise:
            innovations[:, :, second:] += noise.sensors
        errors -= _by_state(self.gains, innovations)
        return Signals(messages, innovations, errors)

    def back_through_gains(self, adjoint: Array) -> Array:
        """(I − G C)ᵀ λ."""
        pulled = self.gains.transpose(0, 2, 1) @ adjoint.transpose(1, 0, 2)
        return adjoint - _by_state(self._rows.transpose(0, 2, 1), pulled)

    def back_through_weights(self, adjoint: Array) -> Array:
        """(W ⊗ A)ᵀ λ."""
        spread = self.weights.transpose(0, 2, 1) @ adjoint
        return np.asarray(self._plant[1] @ spread.reshape(len(adjoint), -1)).reshape(adjoint.shape)

    def back(self, adjoint: Array) -> Array:
        """Âᵀ λ."""
        return self.back_through_weights(self.back_through_gains(adjoint))

    def matrix(self) -> Array:
        """Â, ordered by state and then by node."""
        size = self.problem.size
        return self.step(np.eye(size).reshape(len(self.weights), -1, size)).errors.reshape(size, size)

    def probes(self, count: int) -> Array:
        """Fixed random errors of ±1 times each state's natural size."""
        signs = np.random.default_rng(0).integers(2, size=(*self.weights.shape[:2], count)) * 2 - 1
        return (signs * self.problem.scale[:, None, None]).astype(self.weights.dtype)

    @cached_property
    def radius(self) -> float:
        """The spectral radius of Â.

        For a large loop it is the late rate at which random errors grow or shrink, and it is given as below 1 only
        once they have shrunk by 1e15: an unstable mode would have to be missing from all of them.
        """
        if not (np.isfinite(self.gains).all() and np.isfinite(self.weights).all()):
            return np.inf
        scale = self.problem.scale[:, None, None]
        if self.problem.size > _EIGENVALUES_UP_TO:
            errors, sizes = self.probes(4), [0.0]
            while len(sizes) < _LONGEST_DECAY and (abs(sizes[-1]) < 35 or len(sizes) < 400):
                errors = self.step(errors).errors
                norm = np.linalg.norm(errors / scale)
                if norm == 0:
                    return 0.0
                errors /= norm
                sizes.append(sizes[-1] + np.log(norm))
            half = len(sizes) // 2
            rate = float(np.exp((sizes[-1] - sizes[-1 - half]) / half))
            if sizes[-1] <= -35 or rate >= 1 or self.problem.size > 3000:
                return rate if sizes[-1] <= -35 else max(rate, 1.0)
        return float(np.abs(np.linalg.eigvals(self.matrix())).max())

    @property
    def stable(self) -> bool:
        """Whether every error dies out."""
        return self.radius < 1 - 1e-9

    @cached_property
    def _plant(self) -> tuple[Any, Any]:
        """A and its transpose, sparse where that is faster."""
        A = (self.discount * self.problem.A).astype(self.weights.dtype)
        return (csr_matrix(A), csr_matrix(A.T)) if 30 * np.count_nonzero(A) < A.size else (A, A.T)

    @cached_property
    def _rows(self) -> Array:
        return self.problem.C.astype(self.weights.dtype)


def _by_state(matrices: Array, vectors: Array) -> Array:
    """Each node's matrix times its vectors, laid out as errors are."""
    if vectors.shape[1] == 1:
        return matrices.transpose(1, 0, 2) * vectors[:, 0]
    product = np.empty((matrices.shape[1], len(matrices), vectors.shape[2]), dtype=vectors.dtype)
    np.matmul(matrices, vectors, out=product.transpose(1, 0, 2))
    return product
