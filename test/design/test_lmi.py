import pytest

from fdi_ros.design import lmi
from fdi_ros.design.gains import design_layout
from fdi_ros.design.model import LmiOptions
from fdi_ros.design.plan import Designer, make_plan
from fdi_ros.errors import DesignError, InputError
from fdi_ros.scenario.load import scenario_from_dict
from fdi_ros.structure.layout import layout_for


def alone(A, C):
    return scenario_from_dict({"plant": {"dt": 1, "A": A, "Q": 1}, "sensors": {"s": {"C": C, "R": 1}}, "network": {}})


@pytest.mark.parametrize("seed", range(4))
def test_it_stabilises_and_least_variance_does_better(seed, redrawn, textbook):
    scenario = redrawn(seed)
    theirs, ours = (textbook(scenario, design_layout(scenario, layout_for(scenario), m)) for m in ("lmi", "h2"))
    assert theirs.radius < 1
    assert ours.error < theirs.error


def test_the_trace_rule_goes_on_until_the_trace_is_2nN(paper, textbook, monkeypatch):
    solved, objectives = lmi._solved, []
    monkeypatch.setattr(
        lmi, "_solved", lambda program, eps: solved(program, eps) and not objectives.append(program.value)
    )
    assert textbook(paper, design_layout(paper, layout_for(paper), "lmi", LmiOptions("trace"))).radius < 1
    assert 96 * 0.999 < objectives[-1] < 96 * 1.002 < objectives[0]


def test_the_bound_on_CKC_holds_in_redesigns_too(paper, textbook):
    plan = make_plan(paper, "lmi", lmi=LmiOptions(floors={"s3": 3, "s4": 3}))
    later = Designer(paper, plan)(layout_for(paper, {"s3": "s3b"}))
    for design, name in (plan.healthy, "s3"), (plan.healthy, "s4"), (later, "s4"):
        assert (paper.sensors[name].C @ design.nodes[name].gain).item() >= 3
        assert textbook(paper, design).radius < 1


def test_a_bound_that_no_stable_gain_meets_is_refused():
    with pytest.raises(DesignError, match="Lower the bound"):
        make_plan(alone([[1]], [[1]]), "lmi", lmi=LmiOptions(floors={"s": 3}))


def test_a_slow_hidden_mode_is_no_obstacle():
    assert make_plan(alone([[1.1, 0], [1, 0.995]], [[1, 0]]), "lmi").healthy.spectral_radius == pytest.approx(0.995)


@pytest.mark.parametrize(
    ("method", "options", "said"),
    [
        ("h3", LmiOptions(), "no design method 'h3'"),
        ("lmi", LmiOptions("never"), "no stopping rule 'never'"),
        ("h2", LmiOptions(floors={"s3": 3}), "Use --method lmi"),
        ("lmi", LmiOptions(floors={"s9": 3}), "'s9', but the sensors are s1"),
        ("lmi", LmiOptions(floors={"s3": float("nan")}), "finite"),
    ],
)
def test_bad_options_are_refused(paper, method, options, said):
    with pytest.raises(InputError, match=said):
        make_plan(paper, method, lmi=options)
