import json
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from fdi_ros.design.file import design_to_dict
from fdi_ros.design.plan import Designer, make_plan, single_failures
from fdi_ros.design.weights import scalar_weights
from fdi_ros.errors import DesignError
from fdi_ros.structure.layout import layout_for


def test_a_small_team_holds_a_numbered_design_for_every_single_failure(paper):
    told = []
    plan = make_plan(paper, fallbacks=None, progress=lambda *news: told.append(news))
    replaced = [layout_for(paper, {name: name + "b"}) for name in ("s3", "s4")]
    assert list(plan.fallbacks) == replaced + [layout_for(paper, lost=frozenset({n})) for n in paper.network.nodes]
    assert [design.number for design in plan.fallbacks.values()] == [1, 2, 3, 4, 5, 6]
    assert told == [(done, 7) for done in range(8)]
    assert Designer(paper, plan)(layout_for(paper, {"s3": "s3b", "s4": "s4b"})).number == 7


def test_the_order_of_requests_changes_only_the_numbers(paper, paper_plan):
    layouts = single_failures(paper)[:3]
    first, second = Designer(paper, paper_plan), Designer(paper, paper_plan)
    forwards, backwards = list(map(first, layouts)), list(map(second, layouts[::-1]))[::-1]
    assert [design_to_dict(d)["nodes"] for d in forwards] == [design_to_dict(d)["nodes"] for d in backwards]
    assert [design.number for design in backwards] == [3, 2, 1]
    assert first(layouts[0]) is forwards[0]
    assert first(layout_for(paper)) is paper_plan.healthy


def test_another_process_makes_the_same_design_and_loads_no_solver(paper, weighted):
    script = (
        "import dataclasses, json, sys\n"
        "from fdi_ros.design import file, plan\n"
        "from fdi_ros.scenario.load import load_scenario\n"
        "paper = load_scenario('paper')\n"
        "paper = dataclasses.replace(paper, network=dataclasses.replace(paper.network, weights='optimal'))\n"
        "print(json.dumps([file.design_to_dict(plan.make_plan(paper).healthy), list(sys.modules)]))"
    )
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    design, modules = json.loads(subprocess.check_output([sys.executable, "-c", script], env=environment))
    assert design == design_to_dict(make_plan(weighted(paper, "optimal")).healthy)
    assert {"cvxpy", "networkx"}.isdisjoint(modules)


@pytest.mark.parametrize("weights", ["uniform", "random", (np.eye(4) + 3 * np.roll(np.eye(4), 1, axis=0)) / 4])
def test_scalar_weights_suit_every_layout(paper, weighted, weights):
    scenario = weighted(paper, weights)
    for layout in single_failures(scenario):
        W = scalar_weights(scenario.network, layout)
        np.testing.assert_allclose(W.sum(axis=1), 1)
        used = {(layout.nodes[j], layout.nodes[i]) for i, j in np.argwhere(W > 0)}
        assert used == {*layout.links, *((node, node) for node in layout.nodes)}


def test_given_weights_are_kept_and_random_ones_ignore_the_seed(paper, weighted):
    given = make_plan(weighted(paper, (np.eye(4) + 3 * np.roll(np.eye(4), 1, axis=0)) / 4)).healthy
    assert given.nodes["s2"].weights == {"s2": 0.25, "s1": 0.75}
    first, second = (make_plan(replace(weighted(paper, "random"), seed=seed)).healthy.nodes["s2"] for seed in (1, 2))
    assert first.weights == second.weights != {"s2": 0.5, "s1": 0.5}


def test_too_large_a_team_is_refused(ring):
    with pytest.raises(DesignError, match=r"size limit.*Split the team"):
        make_plan(ring(110))
    with pytest.raises(DesignError, match=r"size limit of Algorithm 1.*--method h2"):
        make_plan(ring(10), "lmi")
