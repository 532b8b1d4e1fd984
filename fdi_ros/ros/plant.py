"""The plant node: simulates the scenario's system and its sensors, faults included."""

from __future__ import annotations

from fdi_ros.experiments.plant import SimulatedPlant
from fdi_ros.ros.feeder import Feeder
from fdi_ros.ros.shell import Shell


def run(shell: Shell) -> None:
    """Play the scenario's steps."""
    plant = SimulatedPlant(shell.scenario, shell.seed)
    Feeder(shell, plant.instruments.injector).play(plant)
