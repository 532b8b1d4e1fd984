"""Who is in the network at one time: nodes, links, and the sensors in use."""

from __future__ import annotations

from typing import NamedTuple

from fdi_ros.scenario.model import Link


class Layout(NamedTuple):
    """One state of the network, in the scenario's order. Each has a design of its own, and is its key."""

    nodes: tuple[str, ...]
    links: tuple[Link, ...]
    hosts: tuple[tuple[str, str], ...]
    """(sensor, node) for each sensor in use."""

    def sensors_at(self, node: str) -> tuple[str, ...]:
        """The sensors in use at a node."""
        return tuple(sensor for sensor, host in self.hosts if host == node)

    def sources(self, node: str) -> tuple[str, ...]:
        """A node's in-neighbours."""
        return tuple(sender for sender, receiver in self.links if receiver == node)
