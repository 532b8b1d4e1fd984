"""Whether a scenario's network can work at all (section III of the paper), and what would mend it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from fdi_ros.arrays import Array
from fdi_ros.errors import DesignError
from fdi_ros.scenario.model import Scenario
from fdi_ros.structure.graph import adjacency, rewire, strong_parts
from fdi_ros.structure.layout import layout_for
from fdi_ros.structure.observability import blind_subspace, unbounded_states, unseen_modes, unseen_states, visibility

_KRONECKER_UP_TO = 400


def verify(scenario: Scenario) -> list[str]:
    """Warnings about a network that can work; DesignError for one that cannot."""
    layout, network = layout_for(scenario), scenario.network
    _check_connected(scenario)
    if not isinstance(network.weights, str):
        _check_weights(scenario, np.asarray(network.weights, dtype=float))
    A, C, names = scenario.plant.A, scenario.rows(name for name, _ in layout.hosts), scenario.plant.states
    unseen = unseen_states(A, C)
    if not unseen:
        return []
    mode, unbounded = _mode(unseen_modes(A, C)[0]), unbounded_states(A, C)
    cure = listed([names[state] for state in states_to_measure(A, C, lasting=bool(unbounded))])
    if unbounded:
        why = (
            "they reach no reading"
            if not visibility(A, C)[list(unbounded)].any()
            else "they can change together in a way that no reading shows"
        )
        raise DesignError(
            f"{origin(scenario)}: sensors: the plant is not detectable. No sensor sees its mode at {mode}, so the error "
            f"in {listed([names[state] for state in unbounded])} has no bound: {why}. Also measure {cure}."
        )
    return [
        f"The plant is detectable but not observable: the readings do not determine "
        f"{listed([names[state] for state in unseen])}. The error there dies out only as the plant does (slowest mode "
        f"{mode}). Measuring {cure} would mend that."
    ]


def states_to_measure(A: Array, C: Array, lasting: bool = False) -> list[int]:
    """A few states whose measurement makes the plant observable or, with `lasting`, detectable."""
    chosen: list[int] = []
    eye = np.eye(len(A))
    while (blind := blind_subspace(A, np.vstack([C, eye[chosen]]), lasting)).size and len(chosen) < len(A):
        hidden = np.flatnonzero(blind.any(axis=1))
        drives = (A != 0)[np.ix_(hidden, hidden)] & ~np.eye(len(hidden), dtype=bool)
        # A state that drives no other hidden one shows all that drives it. One per unconnected group at a time.
        for group in strong_parts(drives | drives.T):
            parent = next(
                p for p in strong_parts(drives) if p[0] in group and drives[:, p].sum() == drives[p][:, p].sum()
            )
            rank = np.linalg.matrix_rank(blind[[*chosen, hidden[parent[0]]]])
            if rank > (np.linalg.matrix_rank(blind[chosen]) if chosen else 0):
                chosen.append(int(hidden[parent[0]]))
    return sorted(chosen)


def network_blind_spot(A: Array, W: Array, rows: Sequence[Array] | Array, names: Sequence[str]) -> str | None:
    """Why (W ⊗ A, D_C) is not detectable although (A, C) is; None if it is, or is too large to test.

    The modes of W ⊗ A are products of those of W and A, so only an unstable plant can hide a lasting one here.
    """
    second = np.sort(np.abs(np.linalg.eigvals(W)))[-2] if len(W) > 1 else 0.0
    if len(W) * len(A) > _KRONECKER_UP_TO or second * np.abs(np.linalg.eigvals(A)).max() < 1:
        return None
    joint = np.kron(W, A), np.asarray(block_diag(*rows))
    states = sorted({state % len(A) for state in unbounded_states(*joint)})
    if not states:
        return None
    return (
        f"network.weights: with this W the network is not detectable. The nodes' disagreement about "
        f"{listed([names[state] for state in states])} grows with the mode at {_mode(unseen_modes(*joint)[0])}, and no "
        f"sensor sees it. Set network.weights to optimal, or add links."
    )


def origin(scenario: Scenario) -> str:
    """What messages call the scenario."""
    return str(scenario.path or scenario.name)


def listed(names: Sequence[str]) -> str:
    """Names for a message, cut short if there are many."""
    if len(names) > 8:
        return f"{', '.join(names[:6])} and {len(names) - 6} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _mode(mode: complex) -> str:
    if abs(mode.imag) < 1e-4 * abs(mode) or mode == 0:
        return f"{mode.real:.4g}"
    return f"{mode.real:.4g} ± {abs(mode.imag):.4g}j (magnitude {abs(mode):.4g})"


def _check_connected(scenario: Scenario) -> None:
    network = scenario.network
    hears = adjacency(network.nodes, network.links)
    parts = strong_parts(hears)
    if len(parts) < 2:
        return
    deaf = min((part for part in parts if hears[part].sum() == hears[part][:, part].sum()), key=len)
    links = rewire(network, network.nodes)
    pairs = [f"[{a}, {b}]" for a, b in links if network.directed or network.nodes.index(a) < network.nodes.index(b)]
    mended = len(strong_parts(adjacency(network.nodes, network.links + links))) == 1
    raise DesignError(
        f"{origin(scenario)}: network.links: the network is not strongly connected: nothing reaches "
        f"{listed([network.nodes[i] for i in deaf])} from the other nodes. "
        + (f"Add {listed(pairs)}." if mended else "No links that network.radio allows would mend that.")
    )


def _check_weights(scenario: Scenario, W: Array) -> None:
    nodes, where = scenario.network.nodes, f"{origin(scenario)}: network.weights"
    if W.shape != (len(nodes),) * 2:
        raise DesignError(f"{where}: W needs a row and a column for each of {listed(nodes)}, but has shape {W.shape}.")
    hears = adjacency(nodes, scenario.network.links)
    for i, node in enumerate(nodes):
        row = f"{where}: row {i + 1} ({node})"
        if not abs(W[i].sum() - 1) <= 1e-6:
            raise DesignError(f"{row} sums to {W[i].sum():.8g}. Each row must sum to 1, or the estimates are biased.")
        if W[i, i] == 0:
            raise DesignError(f"{row} has zero on the diagonal. Each node must give its own estimate some weight.")
        for j in np.flatnonzero(W[i]):
            if W[i, j] < 0:
                raise DesignError(f"{row} has a negative weight for {nodes[j]}. W must be row-stochastic.")
            if j != i and not hears[i, j]:
                raise DesignError(
                    f"{row} gives weight to {nodes[j]}, but there is no link [{nodes[j]}, {node}]. A row holds the "
                    f"weights of those that the node hears: add the link, or make that weight 0."
                )
    if len(parts := strong_parts(W != 0)) > 1:
        raise DesignError(
            f"{where}: W is not strongly connected: its zeros cut {listed([nodes[i] for i in min(parts, key=len)])} "
            f"off from the other nodes, one way or both. Give weight to more of the links."
        )
