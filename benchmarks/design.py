"""Quality and speed of the design, each beside its peer: python benchmarks/design.py (about a minute)."""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import resource
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from plants import many_sensors, paper_pattern, vehicle_ring
from scipy.linalg import block_diag, solve_discrete_are

from fdi_ros.design.covariance import information_limit, mean_error
from fdi_ros.design.gains import design_layout
from fdi_ros.design.plan import make_plan
from fdi_ros.errors import DesignError
from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.layout import layout_for

Row = tuple[str, str, str]


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """A call's result and its processor time."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def error_of(scenario: Scenario, method: str = "h2") -> float:
    """The steady mean squared error per node; infinite if no stable design is found."""
    try:
        return mean_error(design_layout(scenario, layout_for(scenario), method))
    except DesignError:
        return np.inf


def against_algorithm_1() -> Iterator[Row]:
    """Both with uniform weights. The first call of each, which imports its libraries, is not timed."""
    ours, theirs = (error_of(paper_pattern(None), method) for method in ("h2", "lmi"))
    yield "`paper`, uniform weights: error", "1.61 or less", f"{ours:.3f} (Algorithm 1: {theirs:.2f})"
    runs = np.array([[timed(error_of, paper_pattern(seed), method) for method in ("h2", "lmi")] for seed in range(20)])
    (ours, theirs), (our_time, their_time) = runs.transpose(2, 1, 0)
    yield "20 plants of its pattern: stabilised by Algorithm 1", "20", str(np.isfinite(theirs).sum())
    yield (
        "The same: least variance has the lower error",
        "20",
        f"{(ours < theirs).sum()}; {np.median(theirs / ours):.2f} times lower at the median",
    )
    yield (
        "The same: speed against Algorithm 1, median",
        "5 times",
        f"{np.median(their_time / our_time):.1f} times ({np.median(our_time):.3f} s, {np.median(their_time):.2f} s)",
    )


def against_the_limit() -> Iterator[Row]:
    """Optimal weights beside the information limit."""
    for name, scenario, target in (
        ("`paper`", paper_pattern(None, weights="optimal"), "1.02"),
        ("10 vehicles", vehicle_ring(10), "1.1"),
        ("20 vehicles", vehicle_ring(20), "1.3, then near 1.1"),
    ):
        limit = information_limit(scenario, layout_for(scenario))
        yield (
            f"{name}, optimal weights: error over the limit",
            target,
            f"{error_of(scenario) / limit:.3f} (limit {limit:.3g})",
        )
    equal = vehicle_ring(10, weights="uniform")
    yield (
        "10 vehicles, uniform weights: the same",
        "",
        f"{error_of(equal) / information_limit(equal, layout_for(equal)):.2f}",
    )


def whole_designs() -> Iterator[Row]:
    """Checks, weights, gains and thresholds, beside SciPy's solve for one central Kalman filter."""
    for name, scenario, target in (
        ("100 sensors on one 6-state target", many_sensors(100), "10 s"),
        ("20 vehicles in 3-D", vehicle_ring(20, 3), "10 s"),
        ("50 vehicles in 3-D", vehicle_ring(50, 3), "120 s, 4 GB"),
    ):
        C, R = scenario.rows(scenario.sensors), block_diag(*(sensor.R for sensor in scenario.sensors.values()))
        _, peer = timed(solve_discrete_are, scenario.plant.A.T, C.T, scenario.plant.Q, R)
        _, seconds = timed(make_plan, scenario)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
        yield f"Whole design, {name}", target, f"{seconds:.1f} s, {peak:.1f} GB (a central filter: {peer:.2g} s)"


if __name__ == "__main__":
    print("| What | Target | Measured |\n|---|---|---|")
    for part in against_algorithm_1, against_the_limit, whole_designs:
        for row in part():
            print(f"| {' | '.join(row)} |", flush=True)
