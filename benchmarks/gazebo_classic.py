"""The spoofed formation in Gazebo Classic 11, live through the boundary to `fdi run uav_team --sim external`.

Usage, as root: python benchmarks/gazebo_classic.py ROOT
ROOT is a system with the packages gazebo, libgazebo-dev, g++ and pkg-config: `/`, or a chroot of Debian 11.
Gazebo loads the world that is made for Harmonic, with our rotors in place of Harmonic's plugins, and runs in a network
namespace of its own.
"""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from gazebo_flight import CONFINED, SCENARIO, fly

from fdi_ros.ros.sim.boundary import serve
from fdi_ros.sim import airframe, gazebo
from fdi_ros.sim.motion import Motion, rotation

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

        settings = {
            "HOME": str(inside),
            "GAZEBO_MODEL_DATABASE_URI": "",
            "GAZEBO_MASTER_URI": "http://127.0.0.1:11345",
            "GAZEBO_IP": "127.0.0.1",
            "IGN_IP": "127.0.0.1",
        }
        command = [*CONFINED, "chroot", root, "gzserver", inside / "world.sdf"]
        with subprocess.Popen(command, env={"PATH": os.environ["PATH"], **settings}, pass_fds=[theirs.fileno()]), ours:
            theirs.close()
            yield Classic(ours)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with gzserver(Path(sys.argv[1])) as physics:
        fly(partial(serve, physics=physics))
