import numpy as np
import pytest
from scipy.stats import binomtest

from fdi_ros.experiments.score import median, proportion, score, statistics
from fdi_ros.runtime.records import Event


def test_a_sensor_named_before_its_fault_is_wrongly_blamed(paper):
    events = [Event(step, kind, name) for step, name in ((10, "s4"), (31, "s3")) for kind in ("detected", "isolated")]
    found = score(paper, 0, events, 1.0)
    assert (found.delays, found.blamed, found.false_alarms) == ((6, None), ("s4",), 1)
    clean = score(paper, 1, [Event(27, "isolated", "s3"), Event(50, "isolated", "s4")], 3.0)
    both = statistics(paper, [found, clean])
    assert [fault["detection_rate"]["value"] for fault in both["faults"]] == [1, 0.5]
    assert both["faults"][0]["median_delay"]["value"] == 4
    assert both["all_right"]["value"] == both["wrong_blame"]["value"] == 0.5
    assert both["false_alarms"]["value"] == 1 / (2 * 25 * 4)


@pytest.mark.parametrize("count", [0, 3, 20])
def test_proportions_have_scipys_exact_interval(count):
    assert proportion(count, 20)["interval"] == pytest.approx(list(binomtest(count, 20).proportion_ci()), abs=1e-9)


def test_the_medians_interval_covers_the_true_one():
    samples = np.random.default_rng(0).exponential(size=(600, 17))
    covered = [low <= np.log(2) <= high for low, high in (median(list(row))["interval"] for row in samples)]
    assert 0.92 < np.mean(covered) < 0.98
    assert median([1, 2, 3]) == {"value": 2, "interval": None}
