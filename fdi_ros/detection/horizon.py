"""How far readings are relayed, and whose readings each node therefore has."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path

from fdi_ros.arrays import Array
from fdi_ros.scenario.model import Scenario

_SMALL_TEAM = 36
"""Up to this many values, readings travel beyond the two hops that isolation needs."""
_LONGEST_RELAY = 8
_MOST_WATCHED = 48
"""Values in one node's filter. It bounds a step's cost on dense networks."""
_RESENDS = 4
"""Further steps for which a reading stays in the messages, so that a lost message seldom loses it."""


@dataclass(frozen=True, eq=False)
class Relay:
    """The shape of the table of readings that rides on every message."""

    hops: Array
    """hops[i, j]: how many steps news takes from node i to node j."""
    radius: int
    columns: dict[str, slice]
    """Each sensor's values in the table's first half. The second half repeats those that passed their host's gate."""
    values: int

    @property
    def depth(self) -> int:
        """Rows in the table: how many steps a reading is kept."""
        return self.radius + 1 + _RESENDS

    @property
    def diameter(self) -> int:
        """The most hops between any two nodes."""
        return int(self.hops.max())


@dataclass(frozen=True, eq=False)
class Horizon:
    """One node's view."""

    own: tuple[str, ...]
    """The sensors that it hosts, and the spares that it might take over."""
    watched: tuple[str, ...]
    """The sensors in its filter, in the scenario's order."""
    suppliers: tuple[int, ...]
    """The nodes that host them."""
    fence: Array | None
    """Added to a table before it is sent: NaN in the columns that have gone far enough. None if none has."""


def upstream_states(A: Array, C: Array) -> Array:
    """Which states have a path to a measured one, as a mask."""
    drives, reached = A != 0, (C != 0).any(axis=0)
    fresh = reached
    while fresh.any():
        fresh = drives[fresh].any(axis=0) & ~reached
        reached = reached | fresh
    return reached


@lru_cache(maxsize=8)
def relay(scenario: Scenario) -> Relay:
    """The relay's shape: the same at every node."""
    index = {node: i for i, node in enumerate(scenario.network.nodes)}
    linked = np.zeros((len(index), len(index)))
    for sender, receiver in scenario.network.links:
        linked[index[sender], index[receiver]] = 1
    hops = np.minimum(shortest_path(linked, unweighted=True), len(index)).astype(int)
    columns, values, hosted = {}, 0, np.zeros(len(index))
    for name, sensor in scenario.sensors.items():
        columns[name] = slice(values, values + sensor.size)
        values += sensor.size
        if sensor.node is not None and not sensor.spare:
            hosted[index[sensor.node]] += sensor.size
    radius = scenario.detector.radius
    if radius is None:
        radius = 1 if (hosted @ (hops <= 1)).min() >= _MOST_WATCHED else 2
        while radius < _LONGEST_RELAY and (hosted @ (hops <= radius + 1)).max() <= _SMALL_TEAM:
            radius += 1
    return Relay(hops, min(radius, int(hops.max())), columns, values)


def table_shape(scenario: Scenario) -> tuple[int, int]:
    """The shape of `Prior.readings`."""
    shape = relay(scenario)
    return shape.depth, 2 * shape.values


@lru_cache(maxsize=8)
def _hostable(scenario: Scenario) -> dict[str, tuple[str, ...]]:
    """By node, its own sensors and those node-less spares that see any of the same states."""
    A, sensors = scenario.plant.A, scenario.sensors
    floating = {name: upstream_states(A, sensor.C) for name, sensor in sensors.items() if sensor.node is None}
    hostable = {}
    for node in scenario.network.nodes:
        own = [name for name, sensor in sensors.items() if sensor.node == node]
        if floating:
            seen = upstream_states(A, scenario.rows(own))
            own += [name for name, sees in floating.items() if (sees & seen).any()]
        hostable[node] = tuple(name for name in sensors if name in own)
    return hostable


@lru_cache(maxsize=256)
def horizon(scenario: Scenario, node: str) -> Horizon:
    """What one node watches: its own sensors, then the nearest others, those that share its states first."""
    shape, nodes, hostable = relay(scenario), scenario.network.nodes, _hostable(scenario)
    hops = shape.hops[:, nodes.index(node)]
    seen = upstream_states(scenario.plant.A, scenario.rows(hostable[node]))

    def nearness(entry: tuple[int, str]) -> tuple[int, bool, int]:
        host, name = entry
        return hops[host], not scenario.sensors[name].C[:, seen].any(), (host - nodes.index(node)) % len(nodes)

    near = [(i, name) for i, host in enumerate(nodes) if hops[i] <= shape.radius for name in hostable[host]]
    watched, suppliers, values = set(), {nodes.index(node)}, 0
    for host, name in sorted(near, key=nearness):
        extra = 0 if name in watched else scenario.sensors[name].size
        if hops[host] == 0 or values + extra <= _MOST_WATCHED:
            watched.add(name)
            suppliers.add(host)
            values += extra
    fence = None
    if shape.radius < shape.diameter:
        half = np.full(shape.values, np.nan)
        for host, name in near:
            if hops[host] < shape.radius:
                half[shape.columns[name]] = 0
        fence = np.tile(half, 2)
    return Horizon(hostable[node], tuple(s for s in scenario.sensors if s in watched), tuple(sorted(suppliers)), fence)
