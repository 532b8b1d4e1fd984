"""A live team on several hosts: python benchmarks/hosts.py (as root, with iproute2, nftables and vde).

Each host is a network namespace with a steady clock of its own, an estimator that starts from a design file, and a
driver that publishes that vehicle's sensors. There is no plant, no design node and no shared step.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fdi_ros.design.file import write_plan
from fdi_ros.design.plan import make_plan
from fdi_ros.ros.processes import Settings, describe
from fdi_ros.ros.supervisor import QUIET
from fdi_ros.scenario.load import load_scenario

SCENARIO = """
plant: {dt: %s, model: constant_velocity, vehicles: uav1..uav%d, axes: [x], noise: 0.5}
sensors:
  gps: {position: each, R: 0.25, source: {topic: /$vehicle/fix, type: PoseStamped, fields: [position.x]}}
  rel: {relative: ring, R: 0.01, source: {topic: /$vehicle/offset, type: PoseStamped, fields: [position.x]}}
network: {links: ring}
detector: {false_alarm: 1e-6}
"""


def why_not() -> str | None:
    """What this machine lacks for the experiment, if anything."""
    if missing := [tool for tool in ("ip", "nft", "unshare", "vde_switch", "wirefilter") if not shutil.which(tool)]:
        return f"needs {', '.join(missing)}"
    trial = ["unshare", "--net", "--time", "ip", "tuntap", "add", "mode", "tap", "name", "trial"]
    if os.geteuid() or subprocess.run(trial, capture_output=True).returncode:
        return "needs the privilege to make network namespaces, time namespaces and tap devices"
    return None


def truth(moment: float, count: int) -> np.ndarray:
    """Positions and velocities, a row per vehicle, at this time of the machine's own steady clock."""
    phase = 0.4 * moment + 2.0 * np.arange(count)
    return np.column_stack([10.0 * np.arange(count) + 2 * np.sin(phase), 0.8 * np.cos(phase)])


class Hosts(ExitStack):
    """`count` hosts on a bridge, `delay` milliseconds apart. Leaving the block ends and deletes all of it."""

    def __init__(self, folder: Path, count: int, dt: float, delay: float) -> None:
        super().__init__()
        self.folder, self.count, self._delay = folder, count, delay
        self._hub, *self._hosts = (f"fdi{os.getpid()}-{name}" for name in ("hub", *range(count)))
        (folder / "team.yaml").write_text(SCENARIO % (dt, count))
        self.scenario = load_scenario(folder / "team.yaml")
        write_plan(make_plan(self.scenario, fallbacks=True), folder / "design.json", self.scenario)
        self.estimators: list[subprocess.Popen] = []

    def start(self) -> None:
        """Wire the hosts and start their processes."""
        for name in (self._hub, *self._hosts):
            subprocess.run(["ip", "netns", "add", name], check=True)
            self.callback(subprocess.run, ["ip", "netns", "delete", name])
        self._ip(self._hub, "link add team up type bridge mcast_snooping 0")
        settings = Settings(str(self.folder / "team.yaml"), design=str(self.folder / "design.json"), live=True)
        for index, process in enumerate(describe(self.scenario, settings)[: self.count]):
            self._wire(index)
            own_clock = ["unshare", "--time", f"--monotonic={1000 * index}"]
            command = [*own_clock, *process.program, *process.ros_arguments(), *QUIET]
            self.estimators.append(self._spawn(self._hosts[index], command))
            self._spawn(self._hosts[index], [sys.executable, __file__, "drive", str(self.folder), str(index)])

    def impair(self, loss: int = 0, apart: tuple[int, ...] = ()) -> None:
        """From now on, lose this percentage of the packets, and all between the hosts `apart` and the rest."""
        for index, host in enumerate(self._hosts):
            rules = [f"numgen random mod 100 < {loss} drop"] * bool(loss)
            rules += [f"ip saddr 10.77.0.{i + 1} drop" for i in range(self.count) if (i in apart) != (index in apart)]
            chain = "".join(f'iifname "radio" {rule};' for rule in rules)
            script = f"flush ruleset\ntable ip t {{ chain c {{ type filter hook input priority 0; {chain} }}\n}}\n"
            subprocess.run(["ip", "netns", "exec", host, "nft", "-f", "-"], input=script.encode(), check=True)

    def bytes_sent(self) -> int:
        """By the first host, so far."""
        shown = subprocess.run(["ip", "-n", self._hosts[0], "-j", "-s", "link", "show", "radio"], capture_output=True)
        return json.loads(shown.stdout)[0]["stats64"]["tx"]["bytes"]

    def steps(self, start: float = 0, end: float = np.inf) -> list[list[dict]]:
        """By host, the steps made between these times."""
        files = (self.folder / f"{index}.jsonl" for index in range(self.count))
        lines = (file.read_text().split("\n")[:-1] if file.exists() else [] for file in files)
        return [[step for step in map(json.loads, host) if start <= step["time"] < end] for host in lines]

    def error(self, start: float, end: float) -> float:
        """The mean of |x − x̂|² over all hosts between these times."""
        return float(np.mean([step["error"] for host in self.steps(start, end) for step in host]))

    def events(self, start: float = 0) -> list[dict]:
        """All events from this time on."""
        return [e | {"time": step["time"]} for host in self.steps(start) for step in host for e in step["events"]]

    def wait_until_agreed(self, patience: float = 90) -> None:
        """Wait until all hosts have been at the same step, and have heard their neighbours, for a second."""
        deadline = time.monotonic() + patience
        while (now := time.monotonic()) < deadline:
            recent = self.steps(now - 1.5)
            if all(len(host) * self.scenario.plant.dt > 1 and all(s["error"] < 10 for s in host) for host in recent):
                numbers = [host[-1]["step"] for host in recent]
                if max(numbers) - min(numbers) <= 2:
                    return
            time.sleep(0.3)
        raise TimeoutError("the hosts did not agree: " + (self.folder / "log").read_text()[-2000:])

    def _wire(self, index: int) -> None:
        hub, host, port = self._hub, self._hosts[index], f"port{index}"
        self._ip(hub, f"link add {port} up type veth peer name radio netns {host}")
        self._ip(host, "link set lo up", f"addr add 10.77.0.{index + 1}/24 dev radio", "link set radio up")
        self._ip(host, "route add 224.0.0.0/4 dev radio")
        if not self._delay:
            self._ip(hub, f"link set {port} master team")
            return
        near, far, socket = f"near{index}", f"far{index}", self.folder / f"vde{index}"
        self._ip(hub, f"link add wire{index} up type bridge mcast_snooping 0", f"link set {port} master wire{index}")
        for tap, bridge in ((near, f"wire{index}"), (far, "team")):
            self._ip(hub, f"tuntap add mode tap name {tap}", f"link set {tap} up master {bridge}")
        self._spawn(hub, ["vde_switch", "--hub", "--tap", near, "--sock", str(socket)])
        for _ in range(500):
            if not (socket / "ctl").exists():
                time.sleep(0.02)
        self._spawn(hub, ["wirefilter", "-v", f"{socket}:tap://{far}", "-d", str(self._delay / 2)])

    @staticmethod
    def _ip(namespace: str, *commands: str) -> None:
        subprocess.run(["ip", "-n", namespace, "-batch", "-"], input="\n".join(commands).encode(), check=True)

    def _spawn(self, namespace: str, command: list[str]) -> subprocess.Popen:
        # Multicast discovery is safe here: the namespaces have no way out.
        environment = {key: value for key, value in os.environ.items() if not key.startswith("ROS_")}
        with open(self.folder / "log", "ab") as log:
            command = ["ip", "netns", "exec", namespace, *command]
            child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment)
        self.enter_context(child)
        self.callback(child.kill)
        return child


def drive(folder: Path, index: int) -> None:
    """One host's sensors. It also notes how far that host's estimates are from the truth."""
    import rclpy
    from fdi_ros.msg import Record
    from geometry_msgs.msg import PoseStamped

    from fdi_ros.ros import qos, wire
    from fdi_ros.ros.loop import Loop

    scenario, random = load_scenario(folder / "team.yaml"), np.random.default_rng(index)
    vehicles, name = scenario.plant.vehicles, f"uav{index + 1}"
    places = [[vehicle.position[0], vehicle.velocity[0]] for vehicle in vehicles]
    rclpy.init(args=["--ros-args", *QUIET])
    loop = Loop(rclpy.create_node(f"driver{index}"))
    fix, offset = (loop.node.create_publisher(PoseStamped, f"/{name}/{topic}", 10) for topic in ("fix", "offset"))

    def measure() -> None:
        x = truth(time.monotonic(), len(vehicles))[:, 0]
        bias = 2.0 * (folder / f"bias{index}").exists()
        for publisher, value, noise in ((fix, x[index] + bias, 0.5), (offset, x[(index + 1) % len(x)] - x[index], 0.1)):
            message = PoseStamped()
            message.pose.position.x = float(value + noise * random.standard_normal())
            publisher.publish(message)

    def note(record) -> None:
        now, output = time.monotonic(), wire.output_of(name, record)
        error = float(np.square(output.estimate[places] - truth(now, len(vehicles))).sum())
        events = [event.as_dict() for event in output.events]
        print(json.dumps({"time": now, "step": output.step, "error": error, "events": events}), file=file, flush=True)

    with open(folder / f"{index}.jsonl", "w") as file:
        loop.every(scenario.plant.dt, measure)
        loop.subscribe(Record, f"/fdi/{name}/record", note, qos.KEPT)
        loop.wait(timeout=600)


def lasting(seconds: float) -> tuple[float, float]:
    """Let this much time pass, and give its start and its end."""
    start = time.monotonic()
    time.sleep(seconds)
    return start, time.monotonic()


def named(events: list[dict]) -> list[str]:
    """The sensors that were named faulty."""
    return sorted({event["sensor"] for event in events if event["kind"] == "isolated"})


def main() -> None:
    if reason := why_not():
        sys.exit(f"Skipped: this {reason}.")
    print("| What | Target | Measured |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Hosts(Path(folder), 4, dt=0.1, delay=30) as hosts:
        hosts.start()
        hosts.impair(loss=10)
        hosts.wait_until_agreed()
        before = lasting(20)
        hosts.impair(loss=10, apart=(0, 1))
        cut = lasting(5)
        hosts.impair(loss=10)
        mend, end = lasting(15)
        normal = hosts.error(*before)
        worst = max(hosts.error(t, t + 1) for t in np.arange(before[0], before[1] - 1, 0.25))
        back = next((t for t in np.arange(0, 14, 0.1) if hosts.error(mend + t, mend + t + 1) <= worst), np.inf)
        running = sum(bool(host) for host in hosts.steps(end - 1))
        print(
            f"| 4 hosts, 10% loss, 30 ms delay, 5 s partition | all finish; normal within 5 s | {running} finish; "
            f"normal after {back:.1f} s (error {normal:.2f} before, {hosts.error(*cut):.2f} apart, "
            f"{hosts.error(mend + 5, end):.2f} from 5 s on); named: {named(hosts.events()) or 'none'} |"
        )
    with tempfile.TemporaryDirectory() as folder, Hosts(Path(folder), 5, dt=0.1, delay=0) as hosts:
        hosts.start()
        hosts.wait_until_agreed()
        sent, clean = hosts.bytes_sent(), lasting(45)
        rate = (hosts.bytes_sent() - sent) / 45 / 2
        hosts.impair(loss=20)
        lossy = lasting(45)
        blamed = named(hosts.events())
        (hosts.folder / "bias2").touch()
        biased, _ = lasting(5)
        print(
            f"| 5 vehicles, 20% of packets lost | error at most 1.5 times lossless; none named; a 2 m bias on gps3 "
            f"named | {hosts.error(*lossy) / hosts.error(*clean):.2f} times; named: {blamed or 'none'}; "
            f"with the bias: {named(hosts.events(biased)) or 'none'} |"
        )
        print(f"| Sent on one link, all headers and discovery included, at 10 Hz | | {rate / 1000:.1f} kB/s |")


if __name__ == "__main__":
    if sys.argv[1:2] == ["drive"]:
        drive(Path(sys.argv[2]), int(sys.argv[3]))
    else:
        main()
