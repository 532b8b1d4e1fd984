"""The formation controller's node. It flies each vehicle on the estimate of that vehicle's node, never on the truth."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist

from fdi_ros.msg import Estimate
from fdi_ros.ros import qos
from fdi_ros.ros.shell import Shell
from fdi_ros.ros.sim.boundary import write
from fdi_ros.sim.formation import Formation
from fdi_ros.sim.motion import COMMAND_TOPIC

_STALE_STEPS = 5


def run(shell: Shell) -> None:
    """Answer each estimate with a command. A vehicle whose estimates have stopped is told to hover."""
    formation = Formation(shell.scenario)
    topics = (COMMAND_TOPIC.format(vehicle.name) for vehicle in formation.vehicles)
    outlets = [shell.node.create_publisher(Twist, topic, qos.STREAM) for topic in topics]
    steered = np.full(len(outlets), -np.inf)

    def steer(index: int, estimate: Any) -> None:
        twist = Twist()
        write(twist.linear, formation.command(index, estimate.step, np.asarray(estimate.state)))
        outlets[index].publish(twist)
        steered[index] = shell.steady()

    def hover() -> None:
        for index in np.flatnonzero(steered < shell.steady() - _STALE_STEPS * shell.scenario.plant.dt):
            outlets[index].publish(Twist())

    for index, node in enumerate(formation.nodes):
        shell.subscribe(
            Estimate, f"{node}/estimate", partial(steer, index), qos.STREAM if shell.lockstep else qos.LOSSY
        )
    if not shell.lockstep:
        shell.every(0.2, hover)
    shell.wait()
