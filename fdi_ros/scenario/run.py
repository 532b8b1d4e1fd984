"""The sections that say what to simulate: `faults` and `flight`."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from fdi_ros.scenario import matrices
from fdi_ros.scenario.entry import Entry
from fdi_ros.scenario.model import FAULT_KINDS, Fault, Flight, Plant, Sensor
from fdi_ros.words import listing


def read_span(keys: Mapping[str, Entry]) -> tuple[int, int | None]:
    """The steps `from` and `until`."""
    start = keys["from"].integer(0)
    until = keys["until"].integer() if keys["until"] else None
    if until is not None and until <= start:
        raise keys["until"].error(f"this is the first step after the end, so it must be later than from ({start}).")
    return start, until


def read_fault(entry: Entry, sensors: Mapping[str, Sensor]) -> Fault:
    """One fault to inject."""
    keys = entry.settings("sensor", "kind", "size", "from", "until", "period", "duty", "rate")
    sensor = sensors[keys["sensor"].choice(sensors, "sensor")]
    kind = keys["kind"].choice(FAULT_KINDS, "kind of fault")
    if keys["rate"] and kind != "spikes":
        raise keys["rate"].error("only spikes have a rate. A drift's slope, per step, is its size.")
    if keys["duty"] and not keys["period"]:
        raise keys["duty"].error("this is a share of the fault's period. Give a period too.")
    sized = keys["size"] or kind not in ("stuck", "dropout")
    return Fault(
        sensor.name,
        kind,
        matrices.vector(keys["size"], sensor.size, f"value of {sensor.name}") if sized else None,
        *read_span(keys),
        period=keys["period"].integer(least=2) if keys["period"] else None,
        duty=keys["duty"].number(Fault.duty, least=0, most=1),
        rate=keys["rate"].number(Fault.rate, least=0, most=1),
    )


def read_flight(entry: Entry, plant: Plant) -> Flight:
    """A formation flight: slots by vehicle, or evenly on a level circle."""
    keys = entry.settings("route", "speed", "slots", "radius")
    team = [vehicle.name for vehicle in plant.vehicles]
    if not team or len(plant.vehicles[0].axes) != 3:
        raise entry.error("a flight needs vehicles in 3-D. Give plant.model and plant.vehicles, with three axes.")
    if bool(keys["slots"]) == bool(keys["radius"]):
        raise entry.error("give either radius, for a circle, or slots, with a place for each vehicle.")
    if keys["radius"]:
        angles = np.linspace(0, 2 * np.pi, len(team), endpoint=False)
        circle = keys["radius"].positive() * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        slots = dict(zip(team, matrices.frozen(circle), strict=True))
    else:
        slots = {
            name.choice(team, "vehicle"): matrices.matrix(place, 1, 3, "x, y and z")[0]
            for name, place in keys["slots"].named("a place by vehicle")
        }
        if missing := [name for name in team if name not in slots]:
            raise keys["slots"].error(f"there is no slot for {listing(missing)}. Give each vehicle one.")
    route = matrices.matrix(keys["route"], None, 3, "x, y and z of each waypoint")
    return Flight(route, keys["speed"].positive(), {name: slots[name] for name in team})
