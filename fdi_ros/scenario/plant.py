"""The `plant` section: matrices in discrete or continuous time, or a motion model for named vehicles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.scenario import matrices, names
from fdi_ros.scenario.dynamics import discretise, integrator_chain
from fdi_ros.scenario.entry import LARGEST_NUMBER, Entry
from fdi_ros.scenario.model import Plant, Vehicle
from fdi_ros.scenario.source import read_source

_MODELS = {"constant_velocity": ("", "v"), "constant_acceleration": ("", "v", "a")}
"""What each model puts before an axis to name its states."""
_MATRIX_KEYS = ("A", "Q", "states", "continuous")
_MODEL_KEYS = ("model", "vehicles", "axes", "noise")


def read_plant(entry: Entry) -> Plant:
    """The plant, in discrete time."""
    if not entry:
        raise entry.expected("dt with A and Q, or dt with model, vehicles and noise")
    keys = entry.settings("dt", *_MATRIX_KEYS, *_MODEL_KEYS, "B", "u", "input", "start")
    for key in _MATRIX_KEYS if keys["model"] else _MODEL_KEYS:
        if keys[key]:
            raise keys[key].error("give either A and Q, or model, vehicles and noise, which make them. Not a mix.")
    plant = (_from_model if keys["model"] else _from_matrices)(keys, keys["dt"].positive())
    inputs = plant.B.shape[1]
    for key in ("u", "input"):
        if keys[key] and not inputs:
            raise keys[key].error("known inputs need plant.B, which says how they move the states.")
    return replace(
        plant,
        start=_start(keys["start"], plant.states) if keys["start"] else None,
        u=matrices.matrix(keys["u"], None, inputs, "one for each column of B") if keys["u"] else None,
        input=read_source(keys["input"], inputs) if keys["input"] else None,
    )


def state_index(entry: Entry, states: Sequence[str]) -> int:
    """The index of a state given by its name, or by its number from 1."""
    if entry.text("a state's name or number")[0] not in "+-0123456789":
        return states.index(entry.choice(states, "state"))
    if not 1 <= entry.number() <= len(states):
        raise entry.error(f"there is no state {entry.value}. States are numbered from 1 to {len(states)}.")
    return entry.integer() - 1


def _input_matrix(entry: Entry, states: int) -> Array:
    return matrices.matrix(entry, states, None, "one for each state") if entry else np.zeros((states, 0))


def _from_matrices(keys: Mapping[str, Entry], dt: float) -> Plant:
    given = matrices.numbers(keys["A"])
    A = np.atleast_2d(given)
    n = len(A)
    if A.shape != (n, n):
        raise keys["A"].error(
            f"wrong shape: this is {matrices.shape_of(given)}, but it must be square, with a row and a column for "
            "each state."
        )
    if n > names.MAX_NAMES:
        raise keys["A"].error(f"this has {n} states, and the limit is {names.MAX_NAMES}.")
    states = tuple(f"x{index + 1}" for index in range(n))
    if keys["states"]:
        states = names.distinct(names.spread(keys["states"]), names.state_name)
        if len(states) != n:
            raise keys["states"].error(f"there are {len(states)} names, but A is {n}x{n}. Name each state once.")
    Q, B = matrices.covariance(keys["Q"], n, "state"), _input_matrix(keys["B"], n)
    if keys["continuous"].switch():
        A, B, Q = discretise(A, B, Q, dt)
        if not all((np.abs(part) <= LARGEST_NUMBER).all() for part in (A, B, Q)):
            raise keys["dt"].error("the continuous plant grows beyond all bounds within one step. Shorten dt.")
    return Plant(dt, matrices.frozen(A), matrices.frozen(Q), matrices.frozen(B), states)


def _from_model(keys: Mapping[str, Entry], dt: float) -> Plant:
    prefixes = _MODELS[keys["model"].choice(_MODELS, "model")]
    listed = names.spread(keys["vehicles"])
    if not listed or str(listed[0].value).isdigit():
        raise keys["vehicles"].expected("the vehicles' names, as a list or as a range such as uav1..uav5")
    team = names.distinct(listed, names.node_name)
    axes = names.distinct(keys["axes"].items(), names.token) or ("x", "y", "z")
    states = tuple(f"{name}.{prefix}{axis}" for name in team for prefix in prefixes for axis in axes)
    if len(states) > names.MAX_NAMES:
        raise keys["vehicles"].error(f"these make {len(states)} states, and the limit is {names.MAX_NAMES}.")
    if len(set(states)) < len(states):
        raise keys["axes"].error("an axis has the name of another's derivative. List positions only, as in [x, y].")
    A, Q = integrator_chain(len(prefixes), dt)
    density = matrices.covariance(keys["noise"], len(axes), "axis")
    index = np.arange(len(states)).reshape(len(team), len(prefixes), len(axes)).tolist()
    return Plant(
        dt,
        matrices.frozen(np.kron(np.eye(len(team)), np.kron(A, np.eye(len(axes))))),
        matrices.frozen(np.kron(np.eye(len(team)), np.kron(Q, density))),
        matrices.frozen(_input_matrix(keys["B"], len(states))),
        states,
        vehicles=tuple(Vehicle(name, axes, tuple(at[0]), tuple(at[1])) for name, at in zip(team, index, strict=True)),
    )


def _start(entry: Entry, states: tuple[str, ...]) -> Array:
    if not isinstance(entry.value, Mapping):
        return matrices.vector(entry, len(states), "state")
    start = np.zeros(len(states))
    for state, value in entry.named("a value by state"):
        start[state_index(state, states)] = value.number()
    return matrices.frozen(start)
