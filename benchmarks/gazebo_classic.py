"""The spoofed formation in Gazebo Classic 11, live through the boundary to `fdi run uav_team --sim external`.

Usage, as root: python benchmarks/gazebo_classic.py ROOT
ROOT is a system with the packages gazebo, libgazebo-dev, g++ and pkg-config: `/`, or a chroot of Debian 11.
Gazebo loads the world that is made for Harmonic, with our rotors in place of Harmonic's plugins, and runs in a network
namespace of its own.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from fdi_ros.msg import Readings

from fdi_ros.ros import qos
from fdi_ros.ros.isolation import private_network
from fdi_ros.ros.loop import Stopped
from fdi_ros.ros.main import ros_context
from fdi_ros.ros.shell import Shell
from fdi_ros.ros.sim.boundary import serve
from fdi_ros.ros.supervisor import QUIET
from fdi_ros.scenario.load import load_scenario
from fdi_ros.sim import airframe, gazebo
from fdi_ros.sim.formation import Formation
from fdi_ros.sim.motion import Motion, rotation

SCENARIO = load_scenario("uav_team")
YAW_TORQUES = [-spin * airframe.TORQUE_PER_THRUST for _, _, spin in airframe.ROTORS]


class Classic:
    """Gazebo's bodies under the same velocity loop as MuJoCo's."""

    def __init__(self, link):
        self._link = link
        self._receive()

    def motions(self):
        return self._motions

    def advance(self, commands, seconds):
        for _ in range(round(seconds / airframe.CONTROL_PERIOD)):
            columns = ((rotation(m.orientation), m.world_velocity(), m.rates) for m in self._motions)
            thrusts = airframe.rotor_thrusts(*map(np.array, zip(*columns, strict=True)), commands)
            self._link.send(np.column_stack([thrusts, thrusts @ YAW_TORQUES]).tobytes())
            self._receive()

    def _receive(self):
        rows = np.frombuffer(self._link.recv(1 << 16)).reshape(-1, 13)
        if not rows.size:
            sys.exit("Gazebo has ended.")
        self._motions = [Motion(row[:3], row[3:7], row[7:10], row[10:]) for row in rows]


@contextmanager
def gzserver(root):
    """Builds the plugin and starts Gazebo, which ends when the socket closes."""
    ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
    with tempfile.TemporaryDirectory(dir=root / "tmp") as folder:
        inside = Path("/tmp", Path(folder).name)
        shutil.copy(Path(__file__).with_suffix(".cc"), Path(folder, "rotors.cc"))
        build = "g++ -std=c++17 -w -shared -fPIC rotors.cc -o rotors.so $(pkg-config --cflags --libs gazebo)"
        built = subprocess.run(["chroot", root, "sh", "-c", f"cd {inside} && {build}"], capture_output=True, text=True)
        if built.returncode:
            sys.exit(built.stderr)

        sdf = ElementTree.fromstring(gazebo.world(SCENARIO))
        for parent in sdf.findall(".//plugin/.."):
            parent[:] = [child for child in parent if child.tag != "plugin"]
        plugin = ElementTree.SubElement(sdf[0], "plugin", name="rotors", filename=str(inside / "rotors.so"))
        ElementTree.SubElement(plugin, "socket").text = str(theirs.fileno())
        ElementTree.ElementTree(sdf).write(Path(folder, "world.sdf"))

        confined = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec chroot "$@"', "sh", root]
        settings = {
            "HOME": str(inside),
            "GAZEBO_MODEL_DATABASE_URI": "",
            "GAZEBO_IP": "127.0.0.1",
            "IGN_IP": "127.0.0.1",
        }
        command = [*confined, "gzserver", inside / "world.sdf"]
        with subprocess.Popen(command, env={"PATH": os.environ["PATH"], **settings}, pass_fds=[theirs.fileno()]), ours:
            theirs.close()
            yield Classic(ours)


def flight(physics, out):
    """Be the simulator's side of the boundary until the run ends. Gives the true state by step."""
    truths = {}
    command = [sys.executable, "-m", "fdi_ros", "run", "uav_team", "--sim", "external", "--out", out]

    def watch():
        if run.poll() is not None:
            raise Stopped

    with subprocess.Popen(command, stdout=sys.stderr) as run, ros_context(["--ros-args", *QUIET]):
        shell = Shell("simulator", SCENARIO)
        shell.subscribe(
            Readings, "plant/truth", lambda m: m.end or truths.update({m.step: np.array(m.truth)}), qos.KEPT
        )
        shell.every(0.5, watch)
        try:
            with suppress(Stopped):
                serve(shell, physics)
        finally:
            run.terminate()
            shell.node.destroy_node()
    return truths


def main():
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with private_network() as variables, tempfile.TemporaryDirectory() as out, gzserver(Path(sys.argv[1])) as physics:
        os.environ.update(variables)
        truths = flight(physics, out)
        summary = json.loads(Path(out, "summary.json").read_text())
    (fault,), formation = SCENARIO.faults, Formation(SCENARIO)
    states = [vehicle.position for vehicle in formation.vehicles]
    worst = max(np.linalg.norm(x[np.array(states)] - formation.places(k), axis=1).max() for k, x in truths.items())
    named = [
        f"`{event['sensor']}`, at a drift of {np.linalg.norm(fault.size) * (event['step'] - fault.start + 1):.2f} m"
        for event in summary["events"]
        if event["kind"] == "isolated"
    ]
    print("| What | Target | Measured |\n|---|---|---|")
    print(f"| Steps flown | {SCENARIO.steps} | {summary['steps']} |")
    print(f"| Named | `{fault.sensor}` alone | {'; '.join(named) or 'none'} |")
    print(f"| Greatest distance of any vehicle from its place | 2 m | {worst:.2f} m |")


if __name__ == "__main__":
    main()
