from dataclasses import replace

import numpy as np
import pytest

from fdi_ros.design import loop as loop_module
from fdi_ros.design.loop import Loop, Noise
from fdi_ros.design.problem import pieces
from fdi_ros.design.response import Doubled, Summed
from fdi_ros.structure.layout import layout_for


@pytest.fixture
def loop(paper, paper_plan):
    (piece,) = pieces(paper, layout_for(paper))
    nodes = paper_plan.healthy.nodes
    W = np.array([[node.weights.get(source, 0) for source in nodes] for node in nodes.values()])
    return replace(Loop.blank(piece.problem, W), gains=0.9 * np.array([node.gain for node in nodes.values()]))


def doubled(loop):
    return Doubled(loop, Noise.of(loop.problem, loop.problem.Q))


def summed(loop):
    return Summed(loop, Noise.of(loop.problem, loop.problem.Q), 0.0, 1000, exact=True)


def test_both_ways_give_the_same_moments(loop):
    for first, second in zip(doubled(loop).moments, summed(loop).moments, strict=True):
        np.testing.assert_allclose(first, second, atol=1e-9)


@pytest.mark.parametrize("respond", [doubled, summed])
def test_the_gradient_matches_finite_differences(loop, respond):
    random = np.random.default_rng(0)
    weights, gains = (1e-6 * random.standard_normal(each.shape) for each in (loop.weights, loop.gains))
    up, down = (replace(loop, weights=loop.weights + s * weights, gains=loop.gains + s * gains) for s in (1, -1))
    by_weights, by_gains = respond(loop).gradient()
    change = (by_weights * weights).sum() + (by_gains * gains).sum()
    assert (respond(up).cost - respond(down).cost) / 2 == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("respond", [doubled, summed])
def test_an_unstable_loop_costs_infinity(loop, respond):
    assert respond(replace(loop, gains=0 * loop.gains)).cost == np.inf


@pytest.mark.parametrize("radius", [0.5, 0.99, 0.99999, 1.0, 1.001, 1.5])
def test_a_large_loops_test_of_stability_agrees_with_the_eigenvalues(loop, radius, monkeypatch):
    scaled = replace(loop, discount=radius / loop.radius)
    monkeypatch.setattr(loop_module, "_EIGENVALUES_UP_TO", 0)
    assert scaled.radius == pytest.approx(radius, rel=2e-3)
    assert scaled.stable == (radius < 1)
