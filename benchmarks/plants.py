"""The plants that the benchmarks share.

Each generator takes overrides by field name, of the scenario (`faults`, `steps`), its network (`weights`, `loss`)
or its detector (`false_alarm`, `rule`). Faults are `fdi_ros.scenario.model.Fault` values.
"""

from __future__ import annotations

from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from fdi_ros.arrays import Array
from fdi_ros.scenario.model import Detector, Fault, Link, Network, Plant, Scenario, Sensor, Vehicle

PAPER = Path(__file__).parents[1] / "config" / "paper.yaml"
DT = 0.1


def paper_pattern(seed: int | None, /, **overrides: Any) -> Scenario:
    """The paper's example with A's entries drawn from U(0.1, 1), scaled to spectral radius 1.2. None keeps its A."""
    data = yaml.safe_load(PAPER.read_text())
    A = np.array(data["plant"]["A"], dtype=float)
    if seed is not None:
        A = (A != 0) * np.random.default_rng(seed).uniform(0.1, 1, A.shape)
        A *= 1.2 / np.abs(np.linalg.eigvals(A)).max()
    eye = np.eye(len(A))
    sensors = [
        Sensor(name, eye[[s["measures"][0] - 1]], np.array([[s["R"]]]), None if "spare" in s else name, "spare" in s)
        for name, s in data["sensors"].items()
    ]
    plant = Plant(DT, A, data["plant"]["Q"] * eye, eye[:, :0], tuple(f"x{i + 1}" for i in range(len(A))))
    network = Network(("s1", "s2", "s3", "s4"), tuple(map(tuple, data["network"]["links"])), True, "uniform")
    faults = tuple(Fault(f["sensor"], f["kind"], np.array([f["size"]]), f["from"]) for f in data["faults"])
    return _scenario(f"paper_pattern_{seed}", plant, sensors, network, {"faults": faults, "steps": 120, **overrides})


def vehicle_ring(count: int, axes: int = 1, **overrides: Any) -> Scenario:
    """Vehicles on an undirected ring, each with a position fix (variance 0.25) and the offset to the next (0.01)."""
    nodes = tuple(f"v{i + 1}" for i in range(count))
    plant = _vehicles(nodes, axes)
    position = [np.eye(len(plant.A))[list(vehicle.position)] for vehicle in plant.vehicles]
    sensors = [Sensor(f"gps{i + 1}", position[i], 0.25 * np.eye(axes), nodes[i]) for i in range(count)]
    sensors += [
        Sensor(f"rel{i + 1}", position[(i + 1) % count] - position[i], 0.01 * np.eye(axes), nodes[i])
        for i in range(count)
    ]
    return _scenario(f"ring_{count}", plant, sensors, Network(nodes, _ring(nodes)), overrides)


def many_sensors(count: int = 100, **overrides: Any) -> Scenario:
    """One target in 3-D, and sensors on a ring that each measure its position along a random direction."""
    plant = _vehicles(("target",), 3)
    random = np.random.default_rng(0)
    nodes = tuple(f"s{i + 1}" for i in range(count))
    sensors = []
    for node in nodes:
        direction = random.standard_normal((1, 3))
        row = direction / np.linalg.norm(direction) @ np.eye(6)[list(plant.vehicles[0].position)]
        sensors.append(Sensor(node, row, random.uniform(0.1, 1, (1, 1)), node))
    return _scenario(f"target_{count}", plant, sensors, Network(nodes, _ring(nodes)), overrides)


def _vehicles(names: tuple[str, ...], axes: int) -> Plant:
    """Constant velocity, with acceleration noise of density 0.5."""
    eye: Array = np.eye(len(names) * axes)
    A = np.kron(eye, [[1, DT], [0, 1]])
    Q = np.kron(eye, 0.5 * np.array([[DT**3 / 3, DT**2 / 2], [DT**2 / 2, DT]]))
    letters = tuple("xyz"[:axes])
    states = tuple(f"{name}.{kind}{axis}" for name in names for axis in letters for kind in ("", "v"))
    index = np.arange(len(A)).reshape(len(names), axes, 2)
    vehicles = tuple(
        Vehicle(name, letters, tuple(at[:, 0].tolist()), tuple(at[:, 1].tolist()))
        for name, at in zip(names, index, strict=True)
    )
    return Plant(DT, A, Q, A[:, :0], states, vehicles=vehicles)


def _ring(nodes: tuple[str, ...]) -> tuple[Link, ...]:
    pairs = zip(nodes, nodes[1:] + nodes[:1], strict=True)
    return tuple(dict.fromkeys(link for a, b in pairs if a != b for link in ((a, b), (b, a))))


def _scenario(name: str, plant: Plant, sensors: list[Sensor], network: Network, overrides: dict[str, Any]) -> Scenario:
    network = replace(network, **{f.name: overrides.pop(f.name) for f in fields(Network) if f.name in overrides})
    detector = Detector(**{f.name: overrides.pop(f.name) for f in fields(Detector) if f.name in overrides})
    return replace(Scenario(name, plant, {sensor.name: sensor for sensor in sensors}, network, detector), **overrides)
