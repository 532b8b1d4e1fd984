"""What to do about a faulty sensor. Observability decides, as in section VI of the paper."""

from __future__ import annotations

from typing import NamedTuple

from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.accuracy import central_error
from fdi_ros.structure.layout import Layout
from fdi_ros.structure.observability import unseen_count, unseen_states


class Remedy(NamedTuple):
    """A sensor's role: `removable`, `replaceable` by `spare`, or `irreplaceable`."""

    kind: str
    spare: str = ""
    untrusted: tuple[str, ...] = ()
    """For an irreplaceable sensor, the states that the others do not determine."""


def remedy(scenario: Scenario, layout: Layout, sensor: str, unavailable: frozenset[str] = frozenset()) -> Remedy:
    """The role of `sensor` in `layout`. Sensors in `unavailable` count neither as in use nor as spares.

    A sensor is needed if it shows something that the others do not. A spare can replace it if, beside that spare,
    it no longer does. The best spare is the cheapest, then the one that leaves a central filter the least error.
    """
    A, in_use = scenario.plant.A, dict(layout.hosts)
    others = [name for name in in_use if name != sensor and name not in unavailable]

    def suffice(names: list[str]) -> bool:
        unseen = unseen_count(A, scenario.rows(names))
        return not unseen or unseen == unseen_count(A, scenario.rows([*names, sensor]))

    if suffice(others):
        return Remedy("removable")
    barred = {sensor, *in_use, *unavailable}
    free = [
        s for s in scenario.sensors.values() if s.spare and s.name not in barred and s.node in (None, *layout.nodes)
    ]
    for cost in sorted({spare.cost for spare in free}):
        able = [spare.name for spare in free if spare.cost == cost and suffice([*others, spare.name])]
        if len(able) > 1:
            # Six digits, so that rounding cannot make two hosts disagree about equally good spares.
            able.sort(key=lambda name: float(f"{central_error(scenario, [*others, name]):.5e}"))
        if able:
            return Remedy("replaceable", able[0])
    unseen = unseen_states(A, scenario.rows(others))
    return Remedy("irreplaceable", untrusted=tuple(scenario.plant.states[state] for state in unseen))
