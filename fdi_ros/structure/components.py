"""The system digraph, in which A[i, j] ≠ 0 means that state j drives state i (section VI of the paper)."""

from __future__ import annotations

import networkx as nx
import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.structure.observability import blind_subspace


def parent_components(A: Array) -> list[tuple[int, ...]]:
    """The strongly connected components that drive no other. Each needs a sensor, and its states are equivalent.

    That is exact for almost every full-rank A of this pattern. Repeated eigenvalues can defeat it, which is why
    decisions are taken by the numerical test in `observability`.
    """
    digraph = nx.DiGraph()
    digraph.add_nodes_from(range(len(A)))
    digraph.add_edges_from(np.argwhere(A.T).tolist())
    return sorted(tuple(sorted(component)) for component in nx.attracting_components(digraph))


def states_to_measure(A: Array, C: Array, lasting: bool = False) -> list[int]:
    """A few more states whose measurement makes the plant observable or, with `lasting`, detectable.

    Each round takes a state from each parent component of what is still hidden, unless those taken already tell it.
    """
    chosen: list[int] = []
    for _ in range(len(A)):
        blind = blind_subspace(A, np.vstack([C, np.eye(len(A))[chosen]]), lasting)
        hidden = np.flatnonzero(blind.any(axis=1))
        if not len(hidden):
            break
        rest = blind / np.linalg.norm(blind, axis=1, keepdims=True).clip(1e-300)
        for parent in parent_components(A[np.ix_(hidden, hidden)]):
            row = rest[hidden[parent[0]]]
            if (length := np.linalg.norm(row)) > 1e-6:
                chosen.append(int(hidden[parent[0]]))
                rest = rest - np.outer(rest @ row, row) / length**2
    return sorted(chosen)
