"""Which nodes and sensors are in, and the design for them, as one node knows it from its neighbours' messages."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from fdi_ros.design.model import Design
from fdi_ros.detection.horizon import relay
from fdi_ros.runtime.records import Event, Health, Verdict
from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.layout import Layout, layout_for
from fdi_ros.structure.observability import unseen_states
from fdi_ros.structure.roles import Remedy, remedy

Designs = Callable[[Layout], Design | None]
"""Gives the design for a layout, or None while there is none to be had."""

_QUIET_STEPS = 6
_LOST_SECONDS = 1.0

_remedy = lru_cache(maxsize=256)(remedy)


@lru_cache(maxsize=256)
def _layout(scenario: Scenario, out: frozenset[tuple[str, str]], lost: frozenset[str]) -> Layout:
    return layout_for(scenario, dict(sorted(out)), lost)


@lru_cache(maxsize=256)
def _unseen(scenario: Scenario, layout: Layout) -> tuple[str, ...]:
    """The states that the whole team sees, and this layout does not."""
    before, now = (
        unseen_states(scenario.plant.A, scenario.rows(sensor for sensor, _ in which.hosts))
        for which in (_layout(scenario, frozenset(), frozenset()), layout)
    )
    return tuple(scenario.plant.states[state] for state in now if state not in before)


class Roster:
    """Every node derives the same layout from the same verdicts, so all switch at one step with no coordinator."""

    def __init__(self, scenario: Scenario, name: str, healthy: Design, designs: Designs) -> None:
        self._scenario, self._name, self._healthy, self._designs = scenario, name, healthy, designs
        shape, nodes = relay(scenario), scenario.network.nodes
        self.lead = shape.diameter + 2
        """Steps from a verdict to its effect: time to reach every node, and two lost messages."""
        # With a node gone from a ring, news takes twice as long.
        self._timeout = 2 * shape.diameter + max(2 * _QUIET_STEPS, math.ceil(_LOST_SECONDS / scenario.plant.dt))
        self._hops = dict(zip(nodes, shape.hops[:, nodes.index(name)].tolist(), strict=True))
        self._verdicts: dict[str, Verdict] = {}
        self._pending: dict[str, Verdict] = {}
        self._bypasses: set[str] = set()
        self._left_out: frozenset[str] = frozenset()
        self._regroup_at: int | None = None
        self._since = 0
        self.verdicts: tuple[Verdict, ...] = ()
        self.out: dict[str, str] = {}
        self.lost: frozenset[str] = frozenset()
        self.unseen: tuple[str, ...] = ()
        self.layout, self.design = healthy.layout, healthy
        self.designed = True
        """Whether `design` is the one for `layout`."""
        self.sources = self.layout.sources(name)

    def begin(self, step: int) -> None:
        """Give every node its full time to be heard, from this step."""
        self._since = step
        self._pending = {name: v._replace(effective=min(v.effective, step)) for name, v in self._pending.items()}

    def learn(self, verdicts: Iterable[Verdict]) -> list[tuple[Verdict, bool]]:
        """Take in verdicts. Return those that are news, each with whether it takes back further readings."""
        news = []
        for verdict in verdicts:
            known = self._verdicts.get(verdict.sensor)
            if known is None or verdict.issued > known.issued:
                news.append((verdict, verdict.doubt_until > (known.doubt_until if known else 0)))
                self._verdicts[verdict.sensor] = verdict
                self._pending.pop(verdict.sensor, None)
                if self.out.get(verdict.sensor) != (verdict.spare if verdict.out else None):
                    self._pending[verdict.sensor] = verdict
                    self._design_for(self._planned())
        if news:
            self.verdicts = tuple(sorted(self._verdicts.values()))
        return news

    def verdict_on(self, sensor: str) -> Verdict:
        """The latest word on a sensor."""
        return self._verdicts.get(sensor) or Verdict(sensor, -1, Health.HEALTHY, 0, 0, False, 0, "")

    def remedy(self, sensor: str) -> Remedy:
        """What can be done without this sensor, given the others that are unwell or about to go."""
        unwell = frozenset(v.sensor for v in self.verdicts if v.health != Health.HEALTHY or v.out) - {sensor}
        return _remedy(self._scenario, self._planned(), sensor, unwell)

    def in_charge(self) -> set[str]:
        """The sensors that this node answers for: those in use here, and those that are out and were here."""
        sensors = self._scenario.sensors
        own = {name for name in self.out if sensors[name].node == self._name}
        while fresh := {spare for s in own if (spare := self.out.get(s)) and sensors[spare].node is None} - own:
            own |= fresh
        return own | set(self.layout.sensors_at(self._name))

    def update(self, step: int, heard: list[int], events: list[Event]) -> bool:
        """Notice lost and returning nodes, and make the changes that are due. Say whether any was made."""
        changed = False
        if self.lost or min(heard) <= step - self._timeout:
            changed = self._count_heads(step, heard, events)
        if self._pending or self._regroup_at is not None:
            due = [verdict for verdict in self._pending.values() if verdict.effective <= step]
            regroup = self._regroup_at is not None and self._regroup_at <= step
            if regroup:
                self._left_out, self._regroup_at = self.lost, None
                self._bypasses.clear()
            if due or regroup:
                self.out = _with(self.out, due)
                self._pending = {name: v for name, v in self._pending.items() if v.effective > step}
                self.layout = _layout(self._scenario, frozenset(self.out.items()), self._left_out)
                self.unseen, self.designed, changed = _unseen(self._scenario, self.layout), False, True
                self._listen()
        if not self.designed:
            design = self._design_for(self.layout)
            if design is not None:
                self.design, self.designed, changed = design, True, True
        return changed

    def bypass(self, step: int, heard: list[int]) -> None:
        """Listen past a quiet in-neighbour, to the nodes whose news came only through it."""
        network, before = self._scenario.network, set(self._bypasses)
        quiet = {
            node
            for node, last in zip(network.nodes, heard, strict=True)
            if step - max(last, self._since) > self._hops[node] + _QUIET_STEPS
        }
        fresh, passed = {self._name}, set[str]()
        while fresh := {sender for sender, to in network.links if to in fresh and sender in quiet} - passed:
            passed |= fresh
        reachable = {node for node in passed if network.radio is None or (node, self._name) in network.radio}
        self._bypasses = (before | reachable) if passed else set()
        if self._bypasses != before:
            self._listen()

    @property
    def bypassing(self) -> bool:
        """Whether the node is listening past a quiet one."""
        return bool(self._bypasses)

    def _count_heads(self, step: int, heard: list[int], events: list[Event]) -> bool:
        nodes = self._scenario.network.nodes
        oldest = step - self._timeout
        lost = frozenset(
            node
            for node, last in zip(nodes, heard, strict=True)
            if last <= oldest and (self._since <= oldest or node in self.lost)
        )
        if lost == self.lost:
            return False
        before, self.lost = self.lost, lost
        # Wait for the rest of a partition to go or come too, and design once.
        self._regroup_at = step + self.lead
        unseen = _unseen(self._scenario, self._planned())
        for node in nodes:
            if (node in lost) != (node in before):
                kind = "node_lost" if node in lost else "node_joined"
                events.append(
                    Event(step, kind, node=node, untrusted=unseen if node in lost else (), reporter=self._name)
                )
        return True

    def _planned(self) -> Layout:
        return _layout(self._scenario, frozenset(_with(self.out, self._pending.values()).items()), self.lost)

    def _design_for(self, layout: Layout) -> Design | None:
        return self._healthy if layout == self._healthy.layout else self._designs(layout)

    def _listen(self) -> None:
        # A lost in-neighbour is still listened to, or it could never come back.
        wanted = {*self._healthy.layout.sources(self._name), *self.layout.sources(self._name), *self._bypasses}
        self.sources = tuple(node for node in self._scenario.network.nodes if node in wanted)


def _with(out: Mapping[str, str], verdicts: Iterable[Verdict]) -> dict[str, str]:
    changed = dict(out)
    for verdict in verdicts:
        changed.pop(verdict.sensor, None)
        if verdict.out:
            changed[verdict.sensor] = verdict.spare
    return changed
