import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from fdi_ros.detection.bank import AGES, IS_DRIFT, Bank
from fdi_ros.detection.horizon import horizon, relay
from fdi_ros.detection.hypotheses import best_by_sensor
from fdi_ros.detection.kalman import LocalFilter
from fdi_ros.detection.monitor import Monitor, Row
from fdi_ros.scenario.load import scenario_from_dict

STEPS = 30


def random_case(seed):
    """A plant with a scalar and a vector sensor, and readings with gaps."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(3, 3))
    A *= random.uniform(0.7, 1.1) / np.abs(np.linalg.eigvals(A)).max()
    sensors = {
        "a": {"C": random.normal(size=(1, 3)), "R": 0.3},
        "b": {"C": random.normal(size=(2, 3)), "R": [[0.2, 0.1], [0.1, 0.4]]},
    }
    parts = {"plant": {"dt": 1, "A": A, "Q": [0.1, 0.2, 0.05]}, "sensors": sensors, "network": {"links": "line"}}
    readings = random.normal(size=(STEPS, 3))
    readings[3:][random.random(STEPS - 3) < 0.2, 0] = np.nan
    readings[3:][random.random(STEPS - 3) < 0.2, 1:] = np.nan
    return LocalFilter(scenario := scenario_from_dict(parts), ("a", "b")), scenario.plant, readings


def monitored(kalman, readings, tested=("a", "b")):
    monitor = Monitor(kalman, tested)
    for step, values in enumerate(readings):
        monitor.push(Row(step, values.copy(), None))
    return monitor


def batch_statistic(kalman, plant, readings, values, profile):
    """The likelihood ratio by generalised least squares on all readings at once, with the first state unknown."""
    seen = [kalman.C @ np.linalg.matrix_power(plant.A, k) for k in range(STEPS)]
    driven = np.block([[seen[k - j] * (0 < j <= k) for j in range(STEPS)] for k in range(STEPS)])
    covariance = driven @ np.kron(np.eye(STEPS), plant.Q) @ driven.T + np.kron(np.eye(STEPS), kalman.R)
    present = ~np.isnan(readings.ravel())
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(present, present)]))
    start, fault = np.vstack(seen), np.kron(profile[:, None], np.eye(3)[:, values])

    def misfit(columns):
        X, y = whiten @ columns[present], whiten @ readings.ravel()[present]
        return np.sum((y - X @ np.linalg.lstsq(X, y, rcond=None)[0]) ** 2)

    return misfit(start) - misfit(np.hstack([start, fault]))


@pytest.mark.parametrize("seed", range(4))
def test_the_steady_filter_is_scipys(seed):
    kalman, plant, _ = random_case(seed)
    P = solve_discrete_are(plant.A.T, kalman.C.T, plant.Q, kalman.R)
    gain = P @ kalman.C.T @ np.linalg.inv(kalman.C @ P @ kalman.C.T + kalman.R)
    steady = kalman.steady(kalman.absent_but({"a", "b"}))
    np.testing.assert_allclose(steady.matrix[:3, 3:], gain, atol=1e-3)
    np.testing.assert_allclose(steady.after.variance, np.diag(P - gain @ kalman.C @ P), rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("tested", [("a",), ("a", "b")])
def test_the_banks_statistics_are_the_batch_likelihood_ratios(seed, tested):
    kalman, plant, readings = random_case(seed)
    statistics = monitored(kalman, readings, tested).track.statistics
    for slot in (5, 20, 33, 40):
        ramp = np.maximum(0, np.arange(STEPS) - STEPS + 1 + AGES[STEPS - 1, slot])
        profile = ramp if IS_DRIFT[slot] else np.sign(ramp)
        for index, name in enumerate(tested):
            wanted = batch_statistic(kalman, plant, readings, kalman.slices[name], profile)
            assert statistics[index, slot] == pytest.approx(wanted, rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("shape", ["bias", "drift", "spike"])
def test_the_backward_sweep_finds_a_faults_shape_onset_and_size(shape):
    kalman, plant, readings = random_case(0)
    ramp = np.maximum(0, np.arange(STEPS) - 11)
    profile = {"bias": np.sign(ramp), "drift": ramp, "spike": ramp == 1}[shape] * 1.0
    readings[12, 1:] = 0
    readings[:, 1:] += np.outer(profile, [50, -20])
    found = best_by_sensor(kalman, monitored(kalman, readings).rows)["b"]
    assert (found.shape, found.onset) == (shape, 12)
    assert found.size == pytest.approx([50, -20], abs=3)
    wanted = batch_statistic(kalman, plant, readings, slice(1, 3), profile)
    assert found.size @ found.information @ found.size == pytest.approx(wanted, rel=1e-3)


def test_taking_readings_back_equals_never_having_had_them():
    kalman, _, readings = random_case(1)
    monitor = monitored(kalman, readings)
    monitor.drop("a", 13, 25)
    readings[13:25, 0] = np.nan
    np.testing.assert_array_equal(monitor.track.statistics, monitored(kalman, readings).track.statistics)


def test_a_bank_without_sensors_still_filters():
    kalman, _, _ = random_case(0)
    assert Bank(kalman, ()).start().states.shape == (3, 1)


def test_a_large_team_bounds_what_each_node_watches(ring):
    small, large = ring(5), ring(40, ("x", "y", "z"))
    assert len(horizon(small, "uav1").watched) == 10
    assert relay(large).radius == 2
    assert set(horizon(large, "uav1").watched) == {f"{kind}{i}" for kind in ("gps", "rel") for i in (39, 40, 1, 2, 3)}
