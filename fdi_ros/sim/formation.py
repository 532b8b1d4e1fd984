"""Where each vehicle should be, and the controller that takes it there on its own node's estimate."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.errors import InputError
from fdi_ros.scenario.model import Flight, Scenario
from fdi_ros.sim import airframe

_WAIT = 2.0
"""Seconds on the ground, for the estimates to settle."""
_TURN, _TURN_ACCELERATION = 3.0, 1.0
"""A corner of the route is rounded over this many seconds, or the time to reach full speed at this rate."""
_POSITION_GAIN = 1.0
_MOST_CORRECTION = 1.5
_MOST_CLIMB = 1.0
"""In m/s. A body-frame command tilts with the vehicle, so a fast climb feeds back into the tilt."""
_CLEARANCE = 1.0
_LONGEST_STEP, _TOP_SPEED = 0.5, 10.0


class Formation:
    """The team takes off from the ground below the first waypoint, flies the route, and hovers at its end."""

    def __init__(self, scenario: Scenario) -> None:
        flight, dt = _checked(scenario), scenario.plant.dt
        self.vehicles = scenario.plant.vehicles
        self.nodes = tuple(scenario.node_of(vehicle) for vehicle in self.vehicles)
        """For each vehicle, the node whose estimate it flies on."""
        self._slots = np.array([flight.slots[vehicle.name] for vehicle in self.vehicles])
        rest = airframe.HULL[2] / 2
        ground = [*flight.route[0, :2], rest]
        self.pads = (self._slots + ground) * (1, 1, 0) + (0, 0, rest)
        """Where the vehicles start."""

        route = np.vstack([ground, flight.route])
        legs = np.diff(route, axis=0)
        seconds = np.maximum(np.linalg.norm(legs, axis=1) / flight.speed, np.abs(legs[:, 2]) / _MOST_CLIMB)
        times = _WAIT + np.append(0, seconds.cumsum())
        window = round(max(_TURN, flight.speed / _TURN_ACCELERATION) / dt)
        clock = dt * np.arange(1 - window, min(times[-1] / dt, scenario.steps) + window + 2)
        corners = (np.interp(clock, times, axis) for axis in route.T)
        self._centre = np.column_stack([np.convolve(axis, np.full(window, 1 / window), "valid") for axis in corners])
        self._velocity = np.diff(self._centre, axis=0) / dt
        self._airborne = _WAIT / dt + window / 2
        self._lead = round(airframe.MASS / airframe.VELOCITY_GAIN / dt)

    def places(self, step: int) -> Array:
        """Where the vehicles should be, in the world frame, a row each."""
        return np.asarray(self._centre[min(step, len(self._centre) - 1)] + self._slots)

    def command(self, index: int, step: int, estimate: Array) -> Array:
        """v* = the route's velocity, one lag of the vehicle ahead, + k (place − estimated position).

        Vehicles keep their heading along x, so this world-frame velocity serves as a body-frame command.
        """
        ahead = self._velocity[min(step + self._lead, len(self._velocity) - 1)]
        pull = _POSITION_GAIN * (self.places(step)[index] - estimate[list(self.vehicles[index].position)])
        if step < self._airborne or not np.isfinite(pull).all():
            pull = np.zeros(3)  # Steering on the ground would drag the vehicle round.
        return np.asarray(ahead + pull / max(1.0, float(np.linalg.norm(pull)) / _MOST_CORRECTION))


def _checked(scenario: Scenario) -> Flight:
    flight, plant, where = scenario.flight, scenario.plant, scenario.path or scenario.name
    if flight is None:
        raise InputError(f"{where}: a simulator needs a `flight` section, with a route. See the scenario uav_team.")
    if len(plant.states) != 6 * len(plant.vehicles) or plant.B.size:
        raise InputError(
            f"{where}: plant: a simulator gives positions and velocities only. Use constant_velocity, without B."
        )
    if plant.dt > _LONGEST_STEP:
        raise InputError(f"{where}: plant.dt: {plant.dt:g} s is too slow to fly on. Give {_LONGEST_STEP} or less.")
    if flight.speed > _TOP_SPEED:
        raise InputError(f"{where}: flight.speed: the quadrotors fly at most {_TOP_SPEED:g} m/s. Give less.")
    if flight.route[:, 2].min() + min(slot[2] for slot in flight.slots.values()) < 0:
        raise InputError(f"{where}: flight.route: a vehicle would fly below the ground, which is at z = 0. Raise it.")
    for (one, here), (other, there) in combinations(flight.slots.items(), 2):
        if np.hypot(*(here - there)[:2]) < _CLEARANCE:
            raise InputError(
                f"{where}: flight: {one} and {other} would take off less than {_CLEARANCE:g} m apart. "
                "Give a larger radius, or other slots."
            )
    return flight
