"""How large a problem may be, checked before any work is done."""

from __future__ import annotations

from fdi_ros.errors import DesignError
from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.layout import Layout
from fdi_ros.structure.observability import uncoupled
from fdi_ros.structure.verify import origin

MAX_NODES = 300
MAX_STATES = 1000
MAX_ENTRIES = 10_000_000
"""In the weights, states × nodes², and in one step of a block's response, nodes × states × (states + values)."""
MAX_LMI_ORDER = 120
"""For one coupled block of states: nodes × states."""


def blocks(scenario: Scenario, layout: Layout) -> list[tuple[int, int]]:
    """How many states and how many measured values each block has that A, Q and the sensors couple."""
    C = (scenario.rows(name for name, _ in layout.hosts) != 0).astype(float)
    groups = uncoupled((scenario.plant.A != 0) | (scenario.plant.Q != 0) | (C.T @ C != 0))
    return [(len(states), int(C[:, states].any(axis=1).sum())) for states in groups]


def check_size(scenario: Scenario, layout: Layout, method: str) -> None:
    """Raise DesignError if the design would take too much time or memory."""
    nodes, states = len(layout.nodes), len(scenario.plant.states)
    cure = "Split the team into smaller ones, each with a scenario of its own."
    if nodes > MAX_NODES or states > MAX_STATES or states * nodes**2 > MAX_ENTRIES:
        raise DesignError(
            f"{origin(scenario)}: {nodes} nodes and {states} states are past the size limit: at most {MAX_NODES} "
            f"nodes, {MAX_STATES} states and {MAX_ENTRIES:,} for states × nodes², since every node estimates and "
            f"sends every state. {cure}"
        )
    for coupled, values in blocks(scenario, layout):
        if (size := nodes * coupled * (coupled + values)) > MAX_ENTRIES:
            raise DesignError(
                f"{origin(scenario)}: {nodes} nodes on {coupled} coupled states and {values} measured values are past "
                f"the size limit: nodes × states × (states + values) is {size:,}, and the design's time and memory "
                f"allow {MAX_ENTRIES:,}. {cure}"
            )
        if method == "lmi" and nodes * coupled > MAX_LMI_ORDER:
            raise DesignError(
                f"{origin(scenario)}: {nodes} nodes on {coupled} coupled states pass the size limit of Algorithm 1, "
                f"whose matrices would have {nodes * coupled} rows where {MAX_LMI_ORDER} fit. Use --method h2."
            )
