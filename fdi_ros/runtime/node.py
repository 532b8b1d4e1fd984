"""One node's step. Simulation, replay and ROS all run this class; they differ in how readings and messages reach it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.design.model import Design, Plan
from fdi_ros.detection.horizon import horizon, relay
from fdi_ros.errors import InputError
from fdi_ros.runtime.consensus import ABSURD, Consensus, consensus_for
from fdi_ros.runtime.exchange import Exchange
from fdi_ros.runtime.lookout import LONGEST_GAP
from fdi_ros.runtime.records import Event, Output, Prior
from fdi_ros.runtime.roster import Designs, Roster
from fdi_ros.runtime.station import Station
from fdi_ros.scenario.model import Scenario

_WARM_UP = 12
"""Steps, beyond the network's diameter, before a node vouches for its estimate."""
_CALM = 4
"""Steps with nothing amiss before the fixed gains take over again from the monitor."""
_MISSES_AWAITED = 3
_ANYWHERE = 1e9
"""Even a node that has only just started is not this many leeways off."""


class Node:
    """Call `receive` as messages come and `step` once a step, then send `prior` to whoever listens."""

    prior: Prior

    def __init__(self, scenario: Scenario, plan: Plan, name: str, designs: Designs) -> None:
        self.scenario, self.name, self._plan = scenario, name, plan
        self.sensors = horizon(scenario, name).own
        """Every sensor that the node may ever read."""
        self.counters: Counter[str] = Counter()
        """Messages that were late, dropped or missing, by cause."""
        self._designs = designs
        self._A, self._B = scenario.plant.A, scenario.plant.B
        self._warm_up = _WARM_UP + relay(scenario).diameter
        self._events: list[Event] = []
        self._warnings: list[str] = []
        self.reset()

    def reset(self) -> None:
        """Forget everything, as if just started. The next step may have any number."""
        self._exchange = Exchange(self.scenario, self.name, self.counters, self._warnings.append)
        self._roster = Roster(self.scenario, self.name, self._plan.healthy, self._designs)
        self._station: Station | None = None
        self._state = np.zeros(len(self._A))
        self._u = np.zeros(self._B.shape[1])
        self._step = self._settled_at = self._calm_at = -1
        self._fresh = True
        self._unsettled: set[str] = set()

    @property
    def sources(self) -> tuple[str, ...]:
        """The nodes to listen to: the in-neighbours and, while one is quiet or lost, those that bypass it."""
        return self._roster.sources

    @property
    def lost(self) -> frozenset[str]:
        """The nodes of which there has been no news for too long."""
        return self._roster.lost

    @property
    def unseen(self) -> tuple[str, ...]:
        """The states that the whole team sees and the present one does not."""
        return self._roster.unseen

    @property
    def design(self) -> Design:
        """The design in force."""
        return self._roster.design

    def awaited(self, step: int) -> set[str]:
        """The sources whose message for this step has not come, though they spoke lately."""
        has = self._exchange.has
        return {s for s in self.sources if not has(s, step) and has(s, max(0, step - _MISSES_AWAITED))}

    def receive(self, prior: Prior) -> None:
        """Take a neighbour's message, at any time and in any order."""
        self._exchange.receive(prior)

    def exclude(self, sensor: str) -> None:
        """Take one of the node's sensors out until `readmit`."""
        self._running().watch(sensor).exclude()

    def readmit(self, sensor: str) -> None:
        """Take one of the node's sensors back."""
        self._running().watch(sensor).readmit()

    def step(self, step: int, readings: Mapping[str, Array], u: Array | None = None) -> Output:
        """Estimate, detect, isolate and recover. `u` acts from this step to the next; if absent, the last one holds."""
        if step <= self._step:
            raise ValueError(f"step {step} does not follow step {self._step}; call reset() first")
        station = self._catch_up(step)
        exchange, roster = self._exchange, self._roster
        messages = [prior for prior in exchange.due(step) if self._credible(prior, step, station)]
        exchange.merge(step, messages)
        heard = exchange.heard.tolist()
        station.begin_step(step)
        priors = self._take_in(messages, step, station)
        if roster.update(step, heard, self._events):
            self._follow_roster(station)
        consensus = self._consensus
        missing = [source for source, _ in consensus.sources if source not in priors]
        if missing:
            self.counters["missing"] += len(missing)
        if missing or roster.bypassing:
            roster.bypass(step, heard)
        if roster.unseen:
            self._settled_at = step + self._warm_up
        settled = step >= self._settled_at

        prior = consensus.mix(self._state, priors)
        regular = station.test_rows(min(step - 1, station.lookout.ready(step, heard)), prior)
        usable, complete = station.admit(readings)
        innovation = consensus.innovation(prior, usable)
        if not (regular and complete and settled and roster.designed) or missing or station.wild(consensus, innovation):
            self._calm_at = step + (_CALM if settled else 1)
        if step >= self._calm_at or station.drowned:
            passed, estimate, self._variance = usable, consensus.update(prior, innovation), consensus.variance
        else:
            passed, best = station.gate(usable)
            fixed = consensus.update(prior, innovation if passed is usable else consensus.innovation(prior, passed))
            estimate, self._variance = station.lookout.lend(best, fixed, consensus.variance, settled)
            if not _within(estimate - prior, consensus.leeway / 3):
                self._settled_at, settled = step + self._warm_up, False
        residuals = station.end_step(usable, passed, estimate, heard, settled)

        self._state, self._step = self._A.dot(estimate), step
        if self._u.size:
            if u is not None and np.isfinite(u).all():
                self._u = u
            self._state += self._B.dot(self._u)
            station.lookout.note_input(step, self._u)
        self.prior = Prior(
            self.name,
            self.scenario.identity,
            step + 1,
            consensus.number,
            settled,
            self._state,
            exchange.outgoing(),
            exchange.heard,
            roster.verdicts,
        )
        events, warnings = tuple(self._events), tuple(self._warnings)
        self._events.clear()
        self._warnings.clear()
        return Output(self.name, step, estimate, self._variance, consensus.number, residuals, events, warnings)

    def _running(self) -> Station:
        if self._station is None:
            raise InputError(f"{self.name} has not made its first step yet.")
        return self._station

    def _catch_up(self, step: int) -> Station:
        """Start, or carry the estimate over the steps that were skipped."""
        station = self._station
        if station is None or step - self._step > LONGEST_GAP or station.spent:
            self._roster.begin(step)
            station = self._station = Station(
                self.scenario, self._plan, self.name, step, self._roster, self._exchange, self._events, self._warnings
            )
            self._follow_roster(station)
            self._settled_at, self._fresh = step + self._warm_up, True
            self._variance = np.full(len(self._A), np.inf)
        elif step > self._step + 1:
            for skipped in range(self._step + 1, step):
                station.lookout.note_input(skipped, self._u)
            self._state = self._carried(self._state, self._step + 1, step, station)
            self._calm_at = step + _CALM
        return station

    def _carried(self, state: Array, made_for: int, step: int, station: Station) -> Array:
        for later in range(made_for + 1, step + 1):
            state = self._A.dot(state) + self._B.dot(station.lookout.input_before(later))
        return state

    def _follow_roster(self, station: Station) -> None:
        self._consensus: Consensus = consensus_for(self.scenario, self._roster.design, self.name, self._plan.healthy)
        station.follow_roster()

    def _credible(self, prior: Prior, step: int, station: Station) -> bool:
        """Reject the message of a sender that vouches for an estimate far from this node's."""
        if step - prior.step > LONGEST_GAP:
            return False
        apart, leeway = self._carried(prior.state, prior.step, step, station) - self._state, self._consensus.leeway
        if prior.settled and _within(apart, leeway):
            self._unsettled.discard(prior.sender)
            return True
        largest = np.abs(self._state).max()
        if not prior.settled:
            self._unsettled.add(prior.sender)
            credible = _within(apart, _ANYWHERE * (leeway + largest))
        elif _within(apart, leeway + 1e-9 * largest):
            credible = True
        elif step < self._settled_at or prior.sender in self._unsettled:
            # One of the two has just learnt something. Only what this node sees for itself can refute the other.
            bound, seen = _ANYWHERE * (leeway + largest), station.lookout.kalman.states
            bound[seen] = np.minimum(bound[seen], leeway[seen] + ABSURD * np.sqrt(self._variance[seen]))
            if credible := _within(apart, bound):
                self._settled_at = step + self._warm_up
        else:
            credible = False
        if not credible:
            self._exchange.drop(prior, "absurd")
        return credible

    def _take_in(self, messages: list[Prior], step: int, station: Station) -> dict[str, Array]:
        """Learn the messages' verdicts, and return each sender's newest estimate of this step."""
        priors = {}
        for message in messages:
            if message.verdicts != self._roster.verdicts:
                station.learn(message.verdicts)
            if message.design != self._consensus.number:
                self.counters["other_design"] += 1
            if step >= self._settled_at and not message.settled:
                continue
            state = message.state
            if message.step != step:
                state, self._calm_at = self._carried(state, message.step, step, station), step + _CALM
            if self._fresh and message.settled:
                # The team is already running: join it where it is.
                self._state, self._settled_at, self._fresh = state, step, False
            priors[message.sender] = state
        if step >= self._settled_at - 1:
            self._fresh = False
        return priors


def _within(difference: Array, leeway: Array) -> bool:
    return 0 not in (np.abs(difference) <= leeway).tobytes()
