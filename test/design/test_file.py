import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fdi_ros.design.covariance import mean_error
from fdi_ros.design.file import design_from_dict, design_to_dict, read_plan, write_plan
from fdi_ros.design.model import LmiOptions
from fdi_ros.design.plan import make_plan
from fdi_ros.errors import InputError

FORMAT_1 = Path(__file__).with_name("paper_format_1.json")


def edited(tmp_path, change, source=FORMAT_1):
    data = json.loads(source.read_text())
    change(data)
    (tmp_path / "edited.json").write_text(json.dumps(data))
    return tmp_path / "edited.json"


def node(name="s1", **changes):
    return lambda data: data["nodes"][name].update(changes)


def test_a_format_1_file_still_reads(paper, textbook):
    plan = read_plan(FORMAT_1, paper)
    assert mean_error(plan.healthy) == pytest.approx(textbook(paper, plan.healthy).error)
    assert plan.healthy.nodes["s2"].gain.tolist() == json.loads(FORMAT_1.read_text())["nodes"]["s2"]["gain"]
    assert len(plan.fallbacks) == 6


def test_a_plan_comes_back_bit_for_bit(ring, tmp_path):
    team = ring(2, ("x", "y"), network={"links": "ring", "relays": ["mast"]})
    plan = replace(make_plan(team, fallbacks=True), method="lmi", lmi=LmiOptions("trace", {"gps1": 2.0}))
    write_plan(plan, tmp_path / "design.json", team)
    back = read_plan(tmp_path / "design.json", team)
    assert (back.method, back.lmi, back.thresholds) == (plan.method, plan.lmi, plan.thresholds)
    assert list(back.fallbacks) == list(plan.fallbacks)
    for first, second in zip(*((each.healthy, *each.fallbacks.values()) for each in (plan, back)), strict=True):
        assert design_to_dict(first) == design_to_dict(second)


def test_infinite_variance_survives_the_wire(paper):
    for layout, design in read_plan(FORMAT_1, paper).fallbacks.items():
        back = design_from_dict(json.loads(json.dumps(design_to_dict(design), allow_nan=False)), paper)
        assert (back.layout, back.number) == (layout, design.number)
        for name in layout.nodes:
            np.testing.assert_array_equal(back.nodes[name].variance, design.nodes[name].variance)


def test_weights_sensors_and_gain_are_enough(paper, paper_plan, tmp_path):
    def strip(data):
        nodes = {name: {key: n[key] for key in ("weights", "sensors", "gain")} for name, n in data["nodes"].items()}
        data.clear()
        data.update(format=1, nodes=nodes)
        nodes["s1"]["weights"] = {"s4": 0.5, "s1": 0.499999}

    plan = read_plan(edited(tmp_path, strip), paper)
    assert mean_error(plan.healthy) == pytest.approx(mean_error(read_plan(FORMAT_1, paper).healthy))
    assert plan.thresholds == paper_plan.thresholds


def test_an_edit_that_couples_two_axes_is_assessed_as_a_whole(ring, tmp_path, textbook):
    team = ring(3, ("x", "y"))
    write_plan(make_plan(team), tmp_path / "design.json", team)

    def couple(data):
        data["nodes"]["uav1"]["gain"][0][1] = 0.4

    design = read_plan(edited(tmp_path, couple, tmp_path / "design.json"), team).healthy
    assert design.nodes["uav1"].gain[0, 1] == 0.4
    assert mean_error(design) == pytest.approx(textbook(team, design).error)


def test_thresholds_follow_a_changed_false_alarm_rate(paper):
    jumpy = replace(paper, detector=replace(paper.detector, false_alarm=1e-3))
    assert read_plan(FORMAT_1, jumpy).thresholds == make_plan(jumpy).thresholds


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_as_windows_saves_them(paper, tmp_path, encoding):
    (tmp_path / "saved.json").write_text(FORMAT_1.read_text(), encoding=encoding, newline="\r\n")
    saved, clean = (design_to_dict(read_plan(path, paper).healthy) for path in (tmp_path / "saved.json", FORMAT_1))
    assert saved == clean


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda data: data.update(format=2, novelty=1), "format: .*Update fdi_ros"),
        (lambda data: data.pop("format"), "format: this is missing"),
        (lambda data: data.update(scenario="0123"), "another scenario"),
        (lambda data: data.update(nodes=[]), "nodes: expected"),
        (lambda data: data["nodes"].pop("s2"), "node s2 is missing"),
        (lambda data: data["nodes"].update(s9={}), "unknown key 's9'"),
        (lambda data: data["thresholds"].update(s1=-1), r"thresholds\.s1: this must be positive"),
        (lambda data: data["fallbacks"].append(data["fallbacks"][0]), r"fallbacks\[7\]: an earlier design"),
        (lambda data: data["fallbacks"][0]["nodes"]["s1"].update(sensors=["s2"]), "s2 belongs to node s2"),
        (lambda data: data["fallbacks"][0]["nodes"]["s2"].update(gain=[[0]] * 12), r"fallbacks\[1\].*unstable"),
        (node(gain=[[0.0]] * 11), r"nodes\.s1\.gain: expected 12 entries, but found 11"),
        (node(gain=[[0.0, 0.0]] * 12), r"gain\[1\]: expected 1 entries"),
        (node(gain=[0.0] * 12), r"gain\[1\]: expected a list"),
        (node(gain=[[float("nan")]] * 12), r"gain\[1\]\[1\]: expected a finite number"),
        (node(gain=[[10**400]] * 12), "expected a finite number"),
        (node(gain=[[None]] * 12), "this is missing"),
        (node(gain=[[1e29]] * 12), "unstable"),
        (node("s2", gain=[[0.0]] * 12), r"unstable: its spectral radius is 1\.2"),
        (node(weights={"s1": 0.5, "s4": 0.4}), "sum to 0.9"),
        (node(weights={"s1": 0.5, "s2": 0.5}), "no link from s2 to s1"),
        (node(weights={"s1": [0.5] * 3, "s4": 0.5}), "a weight per state"),
        (node(sensors=["s3b"]), "in use at s1 are s1, but the file lists s3b"),
        (node(gains=1), "Did you mean 'gain'"),
    ],
)
def test_a_bad_edit_is_named(paper, tmp_path, change, said):
    with pytest.raises(InputError, match=rf"edited\.json: .*{said}"):
        read_plan(edited(tmp_path, change), paper)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "is empty"),
        ('{"format": 1,\n"nodes": {},}', "line 2"),
        ("[1, 2]", "not a design file"),
        ('{"format": 1, "steps": 3, "events": []}', "not a design file"),
        ('{"format": 1, "format": 1}', "twice"),
        ("[" * 100_000, "nested"),
    ],
    ids=range(6),
)
def test_what_is_no_design_is_named(paper, tmp_path, text, said):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(InputError, match=rf"other\.json.*{said}"):
        read_plan(tmp_path / "other.json", paper)
