"""The paper's estimator at one node: x̂⁻ = Σⱼ Wᵢⱼ priorⱼ, then x̂ = x̂⁻ + K Cᵀ (y − C x̂⁻)."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from fdi_ros.arrays import Array
from fdi_ros.design.model import Design
from fdi_ros.scenario.model import Scenario

ABSURD = 1000.0
"""Two estimates of a state that differ by this many standard deviations are not both honest."""
_UNKNOWN = 1e30
"""Stands for the variance of a state that is unseen, or that has no noise to give it a scale."""


class Consensus:
    """One design's numbers, laid out for speed."""

    def __init__(self, scenario: Scenario, design: Design, name: str, healthy: Design) -> None:
        mine = design.nodes[name]
        self.number, self.variance = design.number, mine.variance
        self.sources = [(source, weight) for source, weight in mine.weights.items() if source != name]
        self._gain, self._C = mine.gain, scenario.rows(mine.sensors)
        self._slices, first = {}, 0
        self._whiten = np.zeros((len(self._C), len(self._C)))
        for sensor in mine.sensors:
            at = self._slices[sensor] = slice(first, first + scenario.sensors[sensor].size)
            first = at.stop
            root = np.linalg.cholesky(mine.innovation[at, at])
            self._whiten[at, at] = solve_triangular(root, np.eye(len(root)), lower=True)
        worst = np.max([node.variance for one in (design, healthy) for node in one.nodes.values()], axis=0)
        self.leeway = ABSURD * np.sqrt(2 * np.where((worst > 1e-24) & (worst < _UNKNOWN), worst, _UNKNOWN))
        """How far apart two nodes' estimates of each state can honestly be."""

    def mix(self, own: Array, priors: Mapping[str, Array]) -> Array:
        """The a-priori estimate. The weight of a source that is missing goes to the node's own prior."""
        mixed = own
        for source, weight in self.sources:
            if source in priors:
                mixed = mixed + weight * (priors[source] - own)
        return mixed

    def innovation(self, prior: Array, readings: Mapping[str, Array]) -> Array:
        """y − C x̂⁻ over the sensors in use, zero for those without a reading."""
        values = self._C.dot(prior)
        predicted = values.copy()
        for sensor, at in self._slices.items():
            if sensor in readings:
                values[at] = readings[sensor]
        values -= predicted
        return values

    def surprise(self, innovation: Array) -> float:
        """The sum over the sensors of each one's χ²."""
        whitened = self._whiten.dot(innovation)
        return float(whitened.dot(whitened))

    def update(self, prior: Array, innovation: Array) -> Array:
        """The estimate."""
        return prior + self._gain.dot(innovation)


consensus_for = lru_cache(maxsize=64)(Consensus)
