"""The node that is MuJoCo."""

from fdi_ros.ros.shell import Shell
from fdi_ros.ros.sim.boundary import serve
from fdi_ros.sim.formation import Formation
from fdi_ros.sim.mujoco import Quadrotors


def run(shell: Shell) -> None:
    """Fly the scenario's vehicles behind the boundary."""
    serve(shell, Quadrotors(Formation(shell.scenario).pads, shell.seed))
