"""Scenarios from YAML files and from Python values. Whatever is wrong is refused here, with its place and its cure."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fdi_ros.errors import InputError
from fdi_ros.files import share_path
from fdi_ros.scenario.document import MAX_CHARACTERS, parse_document
from fdi_ros.scenario.entry import Entry, suggestion
from fdi_ros.scenario.model import Detector, Scenario
from fdi_ros.scenario.network import read_network
from fdi_ros.scenario.plant import read_plant
from fdi_ros.scenario.run import read_fault, read_flight
from fdi_ros.scenario.sensors import read_sensors
from fdi_ros.scenario.source import read_log_options
from fdi_ros.text import open_text

FORMAT = 1
_SECTIONS = ("format", "plant", "sensors", "network", "detector", "faults", "run", "flight", "log")


def bundled_scenarios() -> dict[str, Path]:
    """The scenarios that ship with the package, by name."""
    return {path.stem: path for path in sorted(share_path("config").glob("*.yaml"))}


def load_scenario(path: str | Path) -> Scenario:
    """Read and check a scenario file, or the bundled scenario of that name."""
    file = _locate(str(path))
    with open_text(file) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(
            f"{file}: this has more than {MAX_CHARACTERS:,} characters, the limit for a scenario. Put large matrices "
            "in .csv or .npy files."
        )
    return scenario_from_dict(parse_document(text, str(file)), file.stem, file)


def scenario_from_dict(data: Mapping[str, Any], name: str = "scenario", path: Path | None = None) -> Scenario:
    """Check a scenario that has the keys of the file. Its matrices may be lists or NumPy arrays."""
    root = Entry(data, str(path or name), Path(path).parent if path else Path())
    if not isinstance(data, Mapping):
        found = "this is no scenario" if root else "this is empty"
        raise root.error(f"{found}. A scenario is YAML with the sections plant, sensors and network.")
    for key, entry in root.named("sections"):
        if key.is_word("format") and entry.integer(least=1) > FORMAT:
            raise entry.error(f"{entry.value} is newer than this fdi_ros, which reads format {FORMAT}. Upgrade it.")
    keys = root.settings(*_SECTIONS)
    plant = read_plant(keys["plant"])
    sensors = read_sensors(keys["sensors"], plant)
    run = keys["run"].settings("steps", "seed")
    return Scenario(
        name,
        plant,
        sensors,
        read_network(keys["network"], sensors),
        _detector(keys["detector"]),
        tuple(read_fault(item, sensors) for item in keys["faults"].items()),
        run["steps"].integer(Scenario.steps, least=1, most=2**31 - 1),
        run["seed"].integer(Scenario.seed),
        read_flight(keys["flight"], plant) if keys["flight"] else None,
        Path(path).absolute() if path else None,
        read_log_options(keys["log"]),
    )


def _locate(given: str) -> Path:
    path, bundled = Path(given), bundled_scenarios()
    if path.exists() and not path.is_dir():
        return path
    if given in bundled:
        return bundled[given]
    found = "this is a folder, not a scenario file" if path.is_dir() else "there is no such file"
    raise InputError(f"{given}: {found}, and no bundled scenario has that name. {suggestion(path.stem, bundled)}")


def _detector(entry: Entry) -> Detector:
    keys = entry.settings("rule", "false_alarm", "radius", "level")
    false_alarm = keys["false_alarm"].number(Detector.false_alarm)
    if not 0 < false_alarm < 1:
        raise keys["false_alarm"].expected("a probability per step above 0 and below 1, such as 1e-5")
    return Detector(
        keys["rule"].choice(("calibrated", "paper", "none"), "rule", Detector.rule),
        false_alarm,
        keys["radius"].integer(most=100) if keys["radius"] else None,
        int(keys["level"].choice(("68", "95", "99"), "level", str(Detector.level))),
    )
