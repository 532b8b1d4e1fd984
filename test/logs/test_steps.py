import numpy as np
import pytest

from fdi_ros.logs.steps import StepRule


def steps(times, dt=0.05):
    rule = StepRule(1000.0, dt)
    return np.array([rule.step(1000.0 + dt * time) for time in times])


@pytest.mark.parametrize("phase", np.arange(0, 1, 0.1))
def test_a_steady_sensor_gives_one_reading_a_step_whatever_its_phase(phase):
    times = np.arange(2000) + phase + np.random.default_rng(0).uniform(-0.14, 0.14, 2000)
    assert set(np.diff(steps(times))) == {1}


@pytest.mark.parametrize("interval", [0.1, 0.5, 0.7, 0.99, 1.01, 1.3, 2, 7.3])
def test_a_reading_stays_within_a_step_of_its_time_and_in_order(interval):
    times = interval * (np.arange(2000) + np.random.default_rng(0).uniform(0, 0.3, 2000))
    placed = steps(times)
    assert np.abs(placed - times).max() < 0.8
    assert np.diff(placed).min() >= 0
