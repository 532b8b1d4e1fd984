import json

import numpy as np
import pytest

from benchmarks.recordings import Shape, record, save
from fdi_ros.scenario.load import load_scenario


def fit_and_replay(fdi, folder, log, *flags):
    fitted = fdi("fit", log, "--out", folder / "fitted.yaml", *flags)
    assert fitted.exit_code == 0, fitted.output
    replayed = fdi("replay", folder / "fitted.yaml", log, "--out", folder, "--no-report")
    assert replayed.exit_code == 0, replayed.output
    return load_scenario(folder / "fitted.yaml"), json.loads((folder / "summary.json").read_text())["events"]


def named(events):
    return [(event["sensor"], event["step"]) for event in events if event["kind"] == "isolated"]


def test_a_bias_is_named_and_a_change_that_all_see_is_not(fdi, tmp_path):
    names, values = record(Shape(("smooth",), 3, tails=5), 1400, 0)
    values[1100:] += 60
    values[1300:, 1] += 15
    _, events = fit_and_replay(fdi, tmp_path, save(tmp_path / "log.csv", names, values), "--rows", ":1000")
    assert [(sensor, 1300 <= step < 1310) for sensor, step in named(events)] == [("a2", True)]


def test_odd_headings_and_flags_carry_over_to_replay(fdi, tmp_path):
    values = record(Shape(("walk",), 3), 300, 0)[1]
    rows = [f"{200 * k};{a};{b};{c if k % 50 else -999};{k % 2};{k}" for k, (a, b, c) in enumerate(values)]
    (log := tmp_path / "log.csv").write_text("\n".join(["clock;<b> (°C);=1+1;温度;label;count", *rows]), "utf-8")
    scenario, events = fit_and_replay(fdi, tmp_path, log, "--time", "clock", "--time-unit", "ms", "--missing", "-999")
    assert (list(scenario.sensors), scenario.plant.dt, events) == (["b", "s_1_1", "u6e29u5ea6"], 0.2, [])


def test_numbered_columns_are_one_sensor(fdi, tmp_path):
    values = record(Shape(("walk", "swing"), 2, wander=0), 600, 0)[1]
    log = save(tmp_path / "log.csv", ["left.0", "right.0", "left.1", "right.1"], values)
    scenario, _ = fit_and_replay(fdi, tmp_path, log)
    assert [(name, sensor.size) for name, sensor in scenario.sensors.items()] == [("left", 2), ("right", 2)]
    assert np.array_equal(scenario.sensors["left"].C, scenario.sensors["right"].C)


def test_a_given_scenario_keeps_all_but_noise_and_thresholds(fdi, tmp_path):
    (tmp_path / "A.csv").write_text("1\n")
    (given := tmp_path / "given.yaml").write_text(
        "# My rig\nplant:\n  dt: 0.1  # ten a second\n  A: A.csv\n  q: 50\n"
        "sensors:\n  a1..a2: {measures: [1], R: 1e-3}\nnetwork: {links: line, weights: uniform}\n"
    )
    random = np.random.default_rng(0)
    values = np.cumsum(random.normal(0, 0.5, (1000, 1)), axis=0) + random.normal(0, 2, (1000, 2))
    out = tmp_path / "elsewhere" / "tuned.yaml"
    assert (
        fdi("fit", save(tmp_path / "log.csv", ["a1", "a2"], values), "--scenario", given, "--out", out).exit_code == 0
    )
    tuned = load_scenario(out)
    assert (tuned.plant.Q.item(), tuned.sensors["a2"].R.item()) == pytest.approx((0.25, 4), rel=0.25)
    assert (tuned.plant.A.item(), tuned.network.weights) == (1, "uniform")
    assert all(text in out.read_text() for text in ("# My rig", "# ten a second", "../A.csv", "a1..a2"))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--rows", "9:3"], "A:B"),
        (["--rows", "500:900"], "The log has 100"),
        (["--same", "a1,zz"], "no series 'zz'"),
        (["--ignore", "a*"], "no series of readings"),
        (["--time", "clock"], "no column 'clock'"),
    ],
)
def test_a_refusal_leaves_the_earlier_scenario(fdi, tmp_path, flags, cause):
    (out := tmp_path / "fitted.yaml").write_text("earlier")
    result = fdi("fit", save(tmp_path / "log.csv", *record(Shape(("walk",), 2), 100, 0)), "--out", out, *flags)
    assert (result.exit_code != 0, cause in result.output, out.read_text()) == (True, True, "earlier")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fitted.yaml", "log.csv"]


def test_the_log_is_never_overwritten(fdi, tmp_path):
    log = save(tmp_path / "log.csv", *record(Shape(("walk",), 2), 100, 0))
    assert "part of the log" in fdi("fit", log, "--out", log).output


def test_the_motes_events_are_named(fdi, tmp_path, recordings):
    _, events = fit_and_replay(fdi, tmp_path, recordings / "motes" / "singlehop_long.csv", "--rows", "0:2000")
    labelled = {"mote1": range(2343, 2460), "mote4": range(2361, 2393)}
    for mote, steps in labelled.items():
        assert any(sensor.startswith(mote) and step in steps[:6] for sensor, step in named(events))
    alarms = [event for event in events if event["kind"] == "detected"]
    assert sum(event["step"] not in labelled.get(event["sensor"][:5], ()) for event in alarms) <= 5


def test_a_bag_gives_sources_and_its_glitch_is_named(fdi, tmp_path, recordings):
    scenario, events = fit_and_replay(fdi, tmp_path, recordings / "turtlebot3" / "bag")
    assert scenario.sensors["imu_yaw_rate"].source.topic == "/imu"
    assert [(sensor, 637 <= step <= 640) for sensor, step in named(events)] == [("odom_yaw_rate", True)]
