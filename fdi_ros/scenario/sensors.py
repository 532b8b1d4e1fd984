"""The `sensors` section. One entry may stand for several sensors: a range of names, or one on each vehicle."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.scenario import matrices, names
from fdi_ros.scenario.entry import Entry
from fdi_ros.scenario.model import Plant, Sensor, Wander
from fdi_ros.scenario.plant import state_index
from fdi_ros.scenario.source import read_source

_KINDS = ("measures", "C", "position", "velocity", "relative")
_KEYS = (*_KINDS, "axes", "R", "node", "spare", "cost", "source", "offset", "wander", "tolerance", "lasting_tolerance")


def read_sensors(entry: Entry, plant: Plant) -> dict[str, Sensor]:
    """Every sensor, spares included, in the file's order."""
    sensors: dict[str, Sensor] = {}
    taken: set[str] = set()
    nodes: dict[str, str] = {}
    for label, body in entry.named("sensors by name, as in 'gyro: {measures: [1], R: 0.01}'"):
        for sensor in _group(label, body, plant):
            if sensor.name.casefold() in taken:
                raise label.error(f"duplicate sensor '{sensor.name}': names must differ by more than letter case.")
            if len(sensors) == names.MAX_NAMES:
                raise label.error(f"there are more than {names.MAX_NAMES} sensors, the limit.")
            taken.add(sensor.name.casefold())
            node = sensor.node and nodes.setdefault(sensor.node.casefold(), sensor.node)
            sensors[sensor.name] = replace(sensor, node=node)
    if all(sensor.spare for sensor in sensors.values()):
        raise entry.error("no sensor is in use. Give at least one that is not a spare.")
    return sensors


def _group(label: Entry, body: Entry, plant: Plant) -> Iterator[Sensor]:
    keys = body.settings(*_KEYS)
    kinds = [kind for kind in _KINDS if keys[kind]]
    if len(kinds) != 1:
        found = f"this has both {kinds[0]} and {kinds[1]}" if kinds else "this does not say what it measures"
        raise body.error(f"{found}. Give exactly one of: {', '.join(_KINDS)}.")
    kind, what = kinds[0], keys[kinds[0]]
    if kind in ("measures", "C"):
        if keys["axes"]:
            raise keys["axes"].error("this goes with position, velocity or relative only. Remove it.")
        C = _state_rows(kind, what, plant)
    elif not plant.vehicles:
        raise what.error("the plant has no vehicles. Give it a model and vehicles, or use measures or C here.")
    elif what.is_word(*(("ring", "line") if kind == "relative" else ("each",))):
        count = len(plant.vehicles)
        for own, vehicle in enumerate(plant.vehicles[: count - what.is_word("line")]):
            C = _vehicle_rows(kind, [own, (own + 1) % count], keys, plant)
            yield _sensor(replace(label, value=f"{label.value}{own + 1}"), keys, C, vehicle.name)
        return
    else:
        C = _vehicle_rows(kind, _vehicles(kind, what, plant), keys, plant)
    for name in names.spread(label):
        yield _sensor(name, keys, C, None)


def _state_rows(kind: str, entry: Entry, plant: Plant) -> Array:
    n = len(plant.states)
    if kind == "C":
        C = matrices.matrix(entry, None, n, "one for each state")
        if not C.any(axis=1).all():
            raise entry.error("a row of zeros measures nothing. Remove it; a node with no sensor is a network.relays.")
        return C
    measured = [state_index(item, plant.states) for item in names.spread(entry)]
    if not measured:
        raise entry.error("this is empty. List at least one state; a node with no sensor goes under network.relays.")
    return np.equal.outer(measured, np.arange(n))


def _vehicles(kind: str, entry: Entry, plant: Plant) -> list[int]:
    team, items = [vehicle.name for vehicle in plant.vehicles], entry.items()
    if len(items) != (2 if kind == "relative" else 1):
        raise entry.expected(
            "two vehicles as [from, to], or ring or line" if kind == "relative" else "a vehicle, or each"
        )
    return [team.index(item.choice(team, "vehicle")) for item in items]


def _vehicle_rows(kind: str, which: list[int], keys: Mapping[str, Entry], plant: Plant) -> Array:
    own, other = plant.vehicles[which[0]], plant.vehicles[which[-1]]
    if kind == "relative" and own is other:
        raise keys[kind].error("a relative sensor needs two different vehicles.")
    axes = names.distinct(keys["axes"].items(), lambda item: item.choice(own.axes, "axis")) or own.axes
    C = np.zeros((len(axes), len(plant.states)))
    for row, axis in zip(C, map(own.axes.index, axes), strict=True):
        if kind == "relative":
            row[other.position[axis]], row[own.position[axis]] = 1, -1
        else:
            row[(own.position if kind == "position" else own.velocity)[axis]] = 1
    return C


def _sensor(label: Entry, keys: Mapping[str, Entry], C: Array, vehicle: str | None) -> Sensor:
    name, spare, size, each = names.sensor_name(label), keys["spare"].switch(), len(C), "value that it measures"
    if size > names.MAX_NAMES:
        raise label.error(f"'{name}' measures {size} values, and the limit is {names.MAX_NAMES}.")
    wander = keys["wander"].settings("variance", "steps")
    return Sensor(
        name,
        matrices.frozen(C),
        matrices.covariance(keys["R"], size, each, definite=True),
        node=names.node_name(keys["node"]) if keys["node"] else vehicle or (None if spare else names.node_name(label)),
        spare=spare,
        cost=keys["cost"].number(Sensor.cost, least=0),
        source=read_source(keys["source"], size, vehicle) if keys["source"] else None,
        offset=matrices.vector(keys["offset"], size, each) if keys["offset"] else None,
        wander=Wander(wander["variance"].positive(), wander["steps"].positive()) if keys["wander"] else None,
        tolerance=keys["tolerance"].positive(Sensor.tolerance),
        lasting_tolerance=keys["lasting_tolerance"].positive() if keys["lasting_tolerance"] else None,
    )
