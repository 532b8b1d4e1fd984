"""The paper's Φ and its three thresholds (section V)."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from fdi_ros.arrays import Array
from fdi_ros.design.loop import Loop, Noise
from fdi_ros.design.response import Doubled, settling_steps
from fdi_ros.scenario.model import Sensor

_DENSE_UP_TO = 600


def paper_thresholds(sensor: Sensor, phi: float) -> dict[int, float]:
    """T = m (c Φ + R) for m = 1, 2, 3, by the percentage that the paper gives each. c = ‖C‖₂, and R is ‖R‖₂."""
    unit = float(np.linalg.norm(sensor.C, 2) * phi + np.linalg.norm(sensor.R, 2))
    return {68: unit, 95: 2 * unit, 99: 3 * unit}


def paper_phi(loops: Sequence[Loop], nodes: int) -> tuple[float, bool]:
    """Φ for a network made of these uncoupled loops, and whether it is the exact form.

        Φ = (‖I − K D_C‖² N ‖Q‖ + ‖K‖² ‖R̄‖) / (N (1 − b²)),    b = ‖Â‖₂,    R̄ = blockdiag(Cᵢᵀ Rᵢ Cᵢ)

    That bounds ‖P∞‖₂ / N, but only if b < 1. Otherwise Φ is ‖P∞‖₂ / N itself. K is the least-norm one with K Cᵀ = G.
    """
    b, update, gain, Q, R = np.max([np.zeros(5), *map(_norms, loops)], axis=0)
    if b < 1:
        return float((update**2 * nodes * Q + gain**2 * R) / (nodes * (1 - b**2))), False
    return max(map(_covariance_norm, loops)) / nodes, True


def _norms(loop: Loop) -> Array:
    problem, transposed = loop.problem, loop.problem.C.transpose(0, 2, 1)
    if problem.size <= _DENSE_UP_TO:
        b = np.linalg.norm(loop.matrix(), 2)
    else:
        b = np.sqrt(_largest_eigenvalue(loop, lambda errors: loop.back(loop.step(errors).errors)))
    stacks = (
        np.eye(len(problem.A)) - loop.gains @ problem.C,
        loop.gains @ np.linalg.pinv(transposed),
        problem.Q[None],
        transposed @ problem.R @ problem.C,
    )
    return np.array([b, *(np.linalg.norm(stack, 2, axis=(1, 2)).max() for stack in stacks)])


def _covariance_norm(loop: Loop) -> float:
    noise = Noise.of(loop.problem, loop.problem.Q)
    if loop.problem.size <= _DENSE_UP_TO:
        return float(np.linalg.eigvalsh(Doubled(loop, noise).covariance)[-1])
    drive = loop.step(np.zeros((*loop.weights.shape[:2], noise.columns)), noise).errors

    def times_covariance(vector: Array) -> Array:
        """Σₖ Âᵏ Σ Âᵏᵀ v, by Horner's scheme."""
        shares = []
        for _ in range(settling_steps(loop)):
            shares.append(np.tensordot(drive, vector, axes=([0, 1], [0, 1])))
            vector = loop.back(vector)
        total = np.zeros_like(vector)
        for share in reversed(shares):
            total = loop.step(total).errors + drive @ share
        return total

    return _largest_eigenvalue(loop, times_covariance)


def _largest_eigenvalue(loop: Loop, symmetric: Callable[[Array], Array]) -> float:
    start, size = loop.probes(1), loop.problem.size
    operator = LinearOperator((size, size), lambda vector: symmetric(vector.reshape(start.shape)).ravel(), dtype=float)
    return float(eigsh(operator, k=1, v0=start.ravel(), ncv=10, tol=1e-4, return_eigenvectors=False)[0])
