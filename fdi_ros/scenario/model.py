"""What a scenario says, once checked. States are indexed from 0 here; files number them from 1."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.logs.options import LogOptions

Link = tuple[str, str]
"""(from, to): the first node sends its a-priori estimate to the second."""


@dataclass(frozen=True)
class Source:
    """Where values are found on a ROS topic, live or in a bag."""

    topic: str
    type: str
    fields: tuple[str, ...]
    origin: tuple[float, float, float] | None = None
    """Latitude, longitude and altitude of the local frame, for a NavSatFix."""


@dataclass(frozen=True)
class Vehicle:
    """The states that belong to one named vehicle, an entry per axis."""

    name: str
    axes: tuple[str, ...]
    position: tuple[int, ...]
    velocity: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Plant:
    """x⁺ = A x + B u + noise of covariance Q. Without known inputs, B has no columns."""

    dt: float
    A: Array
    Q: Array
    B: Array
    states: tuple[str, ...]
    start: Array | None = None
    """The simulated plant's first state; drawn from the process noise if absent. No node reads it."""
    u: Array | None = None
    """Simulated inputs, a row per step; the last row holds from then on."""
    input: Source | None = None
    vehicles: tuple[Vehicle, ...] = ()


@dataclass(frozen=True)
class Wander:
    """Slow noise on each value of a sensor: first-order Gauss-Markov."""

    variance: float
    steps: float
    """Its correlation time."""


@dataclass(frozen=True, eq=False)
class Sensor:
    """y = C x + offset + wander + noise of covariance R + fault."""

    name: str
    C: Array
    R: Array
    node: str | None
    """None only for a spare that takes over the node of the sensor it replaces."""
    spare: bool = False
    cost: float = 1.0
    source: Source | None = None
    offset: Array | None = None
    wander: Wander | None = None
    tolerance: float = 1.0
    """Factor on this sensor's calibrated thresholds, for noise with heavier tails than a Gaussian's."""
    lasting_tolerance: float | None = None
    """The same for the tests that span 16 steps or more, which average out spiky noise. If absent, `tolerance`."""

    @property
    def size(self) -> int:
        """How many values one reading has."""
        return int(self.C.shape[0])


@dataclass(frozen=True)
class Partition:
    """In simulation, no message passes between `nodes` and the rest from `start` up to `until`."""

    nodes: tuple[str, ...]
    start: int
    until: int | None = None


@dataclass(frozen=True, eq=False)
class Network:
    """The nodes, in order of first appearance, and their links. An undirected link is listed both ways."""

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    directed: bool = False
    weights: str | Array = "optimal"
    radio: tuple[Link, ...] | None = None
    """Further links that the radios allow, for rewiring and advice. None allows all."""
    loss: float = 0.0
    delay: tuple[float, ...] = ()
    """In simulation, the probabilities that a message comes 1, 2, ... steps late."""
    partitions: tuple[Partition, ...] = ()


@dataclass(frozen=True)
class Detector:
    """How alarms are raised."""

    rule: str = "calibrated"
    false_alarm: float = 1e-5
    radius: int | None = None
    """How many hops a reading is relayed; chosen from the network's size if absent."""
    level: int = 99
    """Which of the paper's thresholds `rule: paper` acts on: 68, 95 or 99."""


@dataclass(frozen=True, eq=False)
class Fault:
    """A fault to inject from step `start` up to but not including `until`.

    `size` has an entry per value of the sensor. By kind: `bias` adds it; `drift` adds that much more each step;
    `scale` multiplies by it; `stuck` repeats it, or the first faulty reading if there is none; `noise` adds noise of
    that standard deviation; `spikes` adds it, with a random sign, with probability `rate` at each step; `dropout`
    gives no reading. With a `period`, the fault acts only in the first `duty` share of each period.
    """

    sensor: str
    kind: str
    size: Array | None
    start: int = 0
    until: int | None = None
    period: int | None = None
    duty: float = 0.5
    rate: float = 0.1


FAULT_KINDS = ("bias", "drift", "scale", "stuck", "noise", "spikes", "dropout")


@dataclass(frozen=True, eq=False)
class Flight:
    """A formation flight in a physics simulator: each vehicle holds its slot about a centre that follows `route`."""

    route: Array
    """Waypoints of the formation's centre, a row each, in metres."""
    speed: float
    slots: Mapping[str, Array]
    """Each vehicle's place relative to the centre, in the world frame."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """One file's worth: plant, sensors, network, detector, and what to simulate."""

    name: str
    plant: Plant
    sensors: Mapping[str, Sensor]
    network: Network
    detector: Detector = field(default_factory=Detector)
    faults: tuple[Fault, ...] = ()
    steps: int = 200
    seed: int = 0
    flight: Flight | None = None
    path: Path | None = None
    log: LogOptions = field(default_factory=LogOptions)

    def rows(self, sensors: Iterable[str]) -> Array:
        """The measurement matrices of these sensors, stacked."""
        return np.vstack([np.zeros((0, len(self.plant.states))), *(self.sensors[name].C for name in sensors)])

    def node_of(self, vehicle: Vehicle) -> str:
        """The node on board a vehicle: its namesake, else the host of a sensor of it alone, else the first node."""
        own = {*vehicle.position, *vehicle.velocity}
        hosts = (s.node for s in self.sensors.values() if own.issuperset(np.flatnonzero(s.C.any(axis=0)).tolist()))
        return vehicle.name if vehicle.name in self.network.nodes else next(filter(None, hosts), self.network.nodes[0])

    @cached_property
    def identity(self) -> str:
        """A digest of the model, sensors and links: what all nodes of one team, and their design, must agree on."""
        plant = self.plant
        digest = hashlib.sha256(
            repr(([(s.name, s.node, s.spare) for s in self.sensors.values()], sorted(self.network.links))).encode()
        )
        for matrix in (plant.A, plant.Q, plant.B, *(m for s in self.sensors.values() for m in (s.C, s.R))):
            # Single precision, so that hosts whose matrix exponentials differ in the last bit still agree.
            digest.update(repr(matrix.shape).encode() + (matrix.astype("<f4") + 0).tobytes())
        return digest.hexdigest()[:16]
