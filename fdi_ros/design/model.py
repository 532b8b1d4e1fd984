"""What a design says. A running node imports this module and no solver."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from fdi_ros.arrays import Array
from fdi_ros.structure.layout import Layout


@dataclass(frozen=True, eq=False)
class NodeDesign:
    """One node's share: x̂⁻ = Σⱼ weights[j] ⊙ priorⱼ, then x̂ = x̂⁻ + gain (y − C x̂⁻)."""

    weights: Mapping[str, float | Array]
    """By source node, itself included: a number, or one per state."""
    sensors: tuple[str, ...]
    gain: Array
    variance: Array
    """Steady-state variance of each state's error at this node. Infinite for a state that the layout cannot see."""
    innovation: Array
    """Steady-state covariance of y − C x̂⁻, over the values of `sensors`."""


@dataclass(frozen=True, eq=False)
class Design:
    """Weights and gains for one layout, verified stable."""

    layout: Layout
    nodes: Mapping[str, NodeDesign]
    spectral_radius: float
    phi: float | None = None
    """The paper's Φ. Present whenever the scenario's rule is `paper`."""
    number: int = 0
    """0 for the healthy network; each other layout gets the next number when it is first designed."""


@dataclass(frozen=True, eq=False)
class Plan:
    """All that nodes hold before they start, and what a design file stores."""

    scenario: str
    """The identity of the scenario that it was made for."""
    method: str
    healthy: Design
    thresholds: Mapping[str, float]
    """By sensor, spares included: the calibrated rule's threshold, before the sensor's tolerance."""
    fallbacks: Mapping[Layout, Design] = field(default_factory=dict)
