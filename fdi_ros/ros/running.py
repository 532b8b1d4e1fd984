"""`fdi run`: starts the processes, and is itself their recorder."""

from __future__ import annotations

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from fdi_ros.design.file import write_plan
from fdi_ros.design.model import Plan
from fdi_ros.errors import FdiError
from fdi_ros.report.results import Recorder
from fdi_ros.ros.main import REFUSED, ros_context
from fdi_ros.ros.processes import Process
from fdi_ros.ros.recorder import Collector
from fdi_ros.ros.shell import Shell
from fdi_ros.ros.supervisor import QUIET, Supervisor
from fdi_ros.scenario.model import Scenario

_START = 60.0
"""Seconds, and five more for each process, within which the first step must come."""


def run_processes(
    scenario: Scenario,
    plan: Plan,
    processes: Sequence[Process],
    recorder: Recorder,
    progress: Callable[[int], None],
    open_ended: bool = False,
) -> str | None:
    """Record until the world ends or a signal comes. Gives the reason if the run broke off.

    Raises FdiError, or KeyboardInterrupt, if it never started. `open_ended` runs wait for their world without limit.
    """
    own = next(process for process in processes if process.name == "recorder")
    own = replace(own, parameters={"lockstep": own.parameters["lockstep"]})
    failures: list[str] = []
    deadline = time.monotonic() + _START + 5 * len(processes)

    def watch() -> None:
        for ended in supervisor.exits():
            collector.announce_end(ended.name, ended.how)
            if ended.code == REFUSED:
                failures.append(ended.last_words)
            elif ended.name == "markers" or (ended.name == "design" and (step() >= 0 or "design" in own_design)):
                continue
            elif ended.name not in scenario.network.nodes or (ended.code > 0 and step() < 0):
                failures.append(f"the process of {ended.name} {ended.how}.")
        if step() < 0 and not open_ended and time.monotonic() > deadline:
            failures.append(
                "the nodes did not find each other. Check that loopback is up, and ROS_AUTOMATIC_DISCOVERY_RANGE and "
                f"any DDS profile that you have set. {supervisor.last_words('plant')}"
            )
        progress(step() + 1)

    def step() -> int:
        return max(collector.last.values())

    with tempfile.TemporaryDirectory(prefix="fdi-run-") as folder, Supervisor(Path(folder)) as supervisor:
        own_design = next(process.parameters for process in processes if process.name == "design")
        file = own_design.get("design", os.path.join(folder, "design.json"))
        if "design" not in own_design:
            write_plan(plan, file, scenario)
        supervisor.start(
            replace(process, parameters=process.parameters | {"design": file}) if process.name == "design" else process
            for process in processes
            if process.name != "recorder"
        )
        with ros_context([*own.ros_arguments(), *QUIET]):
            shell = Shell("recorder", scenario)
            try:
                collector = Collector(shell, recorder)
                shell.every(0.1, watch)
                collector.collect(until=lambda: failures)
            finally:
                shell.node.destroy_node()
    if not failures and shell.ended >= set(scenario.network.nodes):
        failures.append("every node's process has ended.")
    if step() < 0:
        raise FdiError(failures[0]) if failures else KeyboardInterrupt
    return failures[0] if failures else None
