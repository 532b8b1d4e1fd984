"""The processes that stand in for the plant when the team flies in a simulator. It imports nothing of ROS."""

from __future__ import annotations

from importlib.util import find_spec

from fdi_ros.errors import InputError
from fdi_ros.ros.processes import Process
from fdi_ros.scenario.model import Scenario
from fdi_ros.sim.formation import Formation

SIMULATORS = ("mujoco", "external")


def world(scenario: Scenario, simulator: str, lockstep: bool = False) -> list[Process]:
    """Our side of the boundary, and MuJoCo behind it unless the simulator is `external`."""
    Formation(scenario)  # Refuses what cannot be flown, before any node starts.
    processes = [Process("plant", "sim.sensors"), Process("pilot", "sim.pilot")]
    if not lockstep:
        processes.append(Process("markers", "sim.markers"))
    if simulator == "mujoco":
        if find_spec("mujoco") is None:
            raise InputError("--sim mujoco: MuJoCo is not installed. Run: pip install mujoco")
        processes.append(Process("simulator", "sim.mujoco"))
    elif simulator != "external":
        raise InputError(f"--sim: there is no simulator '{simulator}'. Give {' or '.join(SIMULATORS)}.")
    elif lockstep:
        raise InputError("--sim external: an external simulator keeps its own pace. Leave out --lockstep.")
    return processes
