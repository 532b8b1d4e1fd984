"""The quadrotor that every simulator flies, and its on-board velocity loop. SI units; body axes forward, left, up."""

from __future__ import annotations

import numpy as np

from fdi_ros.arrays import Array

GRAVITY = 9.8
MASS = 1.5
INERTIA = (0.03, 0.03, 0.055)
HULL = (0.3, 0.3, 0.2)
ROTORS = ((0.18, -0.18, 1), (-0.18, 0.18, 1), (0.18, 0.18, -1), (-0.18, -0.18, -1))
"""x, y, and spin: 1 is anticlockwise from above."""
MOST_THRUST = 9.0
"""Of one rotor."""
TORQUE_PER_THRUST = 0.016
MOTOR_LAG = 0.015
DRAG = 0.2
"""Newtons for each m/s of airspeed."""

VELOCITY_GAIN = 4.5
ATTITUDE_GAIN, HEADING_GAIN = 3.0, 0.15
RATE_GAINS = (0.5, 0.5, 0.2)
MOST_ACCELERATION = 4.0
CONTROL_PERIOD = 0.005

_MIXER = np.linalg.inv([(1, y, -x, -spin * TORQUE_PER_THRUST) for x, y, spin in ROTORS])
"""From a row of total thrust and three torques to a row of four thrusts."""


def rotor_thrusts(attitude: Array, velocity: Array, rates: Array, command: Array) -> Array:
    """What each vehicle asks of its rotors: the geometric controller of Lee, Leok and McClamroch, heading along x.

        a = g e₃ + clip(k_v (R v* − v) / m)      f = m (Rᵀ a)₃      τ = k_R e₃ × Rᵀ a / |a| − k_ψ R₂₁ e₃ − k_ω ω

    Each argument has an entry per vehicle: R, v in the world frame, and ω and the command v* in the body frame.
    """
    wanted = ((attitude @ command[:, :, None])[:, :, 0] - velocity) * (VELOCITY_GAIN / MASS)
    wanted = wanted.clip(-MOST_ACCELERATION, MOST_ACCELERATION)
    wanted[:, 2] += GRAVITY
    forward, left, up = (wanted[:, None, :] @ attitude)[:, 0].T
    lean = ATTITUDE_GAIN / np.sqrt(forward**2 + left**2 + up**2)
    wrench = np.array([MASS * up, -lean * left, lean * forward, -HEADING_GAIN * attitude[:, 1, 0]]).T
    wrench[:, 1:] -= rates * RATE_GAINS
    return np.asarray(wrench @ _MIXER).clip(0, MOST_THRUST)
