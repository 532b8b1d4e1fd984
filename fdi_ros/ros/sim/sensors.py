"""The node that turns a simulator's true odometry into noisy readings, and injects the faults."""

from __future__ import annotations

from collections.abc import Iterator

from fdi_ros.experiments.plant import Instruments
from fdi_ros.ros.feeder import Feeder
from fdi_ros.ros.shell import Shell
from fdi_ros.ros.sim.boundary import follow
from fdi_ros.runtime.records import Sample
from fdi_ros.sim.motion import ODOMETRY_TOPIC, true_state
from fdi_ros.sim.sampler import Sampler

_PATIENCE = 5.0


def run(shell: Shell) -> None:
    """Give the nodes a reading for every `plant.dt` of the simulator's time."""
    plant = shell.scenario.plant
    instruments, sampler = Instruments(shell.scenario, shell.seed), Sampler(len(plant.vehicles), plant.dt)
    follow(shell, sampler.add)

    def samples() -> Iterator[Sample]:
        for step in range(shell.scenario.steps):
            while not shell.wait(lambda: not sampler.missing(), _PATIENCE):
                topics = (ODOMETRY_TOPIC.format(plant.vehicles[index].name) for index in sampler.missing())
                shell.log.warning(
                    f"Waiting for odometry on {', '.join(map(shell.node.resolve_topic_name, topics))}. "
                    "Is the simulator running, and does it stamp its messages?"
                )
            truth = true_state(plant, sampler.take())
            yield Sample(step, instruments.read(step, truth), None, truth)

    Feeder(shell, instruments.injector).play(samples(), paced=False)
