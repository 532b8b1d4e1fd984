import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

from fdi_ros.design import bound
from fdi_ros.design.covariance import information_limit
from fdi_ros.design.gains import design_layout
from fdi_ros.scenario.load import scenario_from_dict
from fdi_ros.structure.layout import layout_for


def test_the_limit_is_a_kalman_filter_on_delayed_readings(paper):
    # Each node of the directed ring filters the last four states, and sees the sensor d hops back d steps late.
    A = np.eye(48, k=-12) + block_diag(paper.plant.A, np.zeros((36, 36)))
    Q, R, errors = block_diag(paper.plant.Q, np.zeros((36, 36))), 0.04 * np.eye(4), []
    for node in range(4):
        C = block_diag(*(paper.sensors[f"s{(node - hops) % 4 + 1}"].C for hops in range(4)))
        P = solve_discrete_are(A.T, C.T, Q, R)
        errors.append(np.trace((P - P @ C.T @ np.linalg.solve(C @ P @ C.T + R, C @ P))[:12, :12]))
    assert information_limit(paper, layout_for(paper)) == pytest.approx(np.mean(errors))
    assert information_limit(paper, layout_for(paper, {"s2": ""})) == np.inf


@pytest.mark.parametrize("dense_up_to", [600, 0])
def test_phi_is_exact_where_the_papers_bound_fails(paper, textbook, monkeypatch, dense_up_to):
    monkeypatch.setattr(bound, "_DENSE_UP_TO", dense_up_to)
    design = design_layout(paper, layout_for(paper))
    truth = textbook(paper, design)
    assert np.linalg.norm(truth.closed, 2) > 1
    assert design.phi_exact
    assert design.phi == pytest.approx(np.linalg.norm(truth.P, 2) / 4, rel=1e-4)


def test_phi_is_the_papers_formula_where_that_holds(textbook):
    sensors = {"a": {"C": [[2, 0]], "R": 0.04}, "b": {"C": [[0, 1]], "R": 0.09}}
    plant = {"dt": 1, "A": [[0.5, 0.2], [0.1, 0.6]], "Q": 0.04}
    scenario = scenario_from_dict(
        {"plant": plant, "sensors": sensors, "network": {"links": "ring", "weights": "uniform"}}
    )
    design = design_layout(scenario, layout_for(scenario))
    truth = textbook(scenario, design)
    K = block_diag(design.nodes["a"].gain @ [[0.5, 0]], design.nodes["b"].gain @ [[0, 1]])
    alpha1, alpha2, b = (np.linalg.norm(m, 2) for m in (np.eye(4) - K @ np.diag([4, 0, 0, 1]), K, truth.closed))
    assert not design.phi_exact
    assert design.phi == pytest.approx((alpha1**2 * 2 * 0.04 + alpha2**2 * 4 * 0.04) / (2 * (1 - b**2)))
    assert design.phi >= np.linalg.norm(truth.P, 2) / 2


def test_the_papers_thresholds(paper):
    assert bound.paper_thresholds(paper.sensors["s3"], 0.31) == pytest.approx({68: 0.35, 95: 0.70, 99: 1.05})
