"""Quadrotors in MuJoCo: free bodies with four lagging rotors each, under gravity, drag and gusts."""

from __future__ import annotations

import math

import mujoco
import numpy as np

from fdi_ros.arrays import Array
from fdi_ros.sim import airframe
from fdi_ros.sim.models import render
from fdi_ros.sim.motion import Motion, rotation

_GUST, _GUST_SECONDS = np.array([1.5, 1.5, 0.5]), 3.0
"""Standard deviation, in m/s, and correlation time of the wind that each vehicle meets."""


class Quadrotors:
    """The team, from its starting places. The seed fixes the gusts."""

    def __init__(self, pads: Array, seed: int) -> None:
        self._model = mujoco.MjModel.from_xml_string(render("mujoco.xml", pads=pads.tolist()))
        self._data = mujoco.MjData(self._model)
        self._poses, self._twists = self._data.qpos.reshape(-1, 7), self._data.qvel.reshape(-1, 6)
        self._random = np.random.default_rng([seed, 7])
        self._wind = np.zeros_like(pads)

    def motions(self) -> list[Motion]:
        """Each vehicle's odometry now."""
        return [
            Motion(pose[:3], pose[3:], twist[:3] @ rotation(pose[3:]), twist[3:])
            for pose, twist in zip(self._poses.copy(), self._twists.copy(), strict=True)
        ]

    def advance(self, commands: Array, seconds: float) -> None:
        """Fly on, with a row of commanded body-frame velocity for each vehicle."""
        model, data = self._model, self._data
        ticks = math.ceil(seconds / airframe.CONTROL_PERIOD - 1e-9)
        model.opt.timestep = seconds / ticks
        memory = math.exp(-seconds / _GUST_SECONDS)
        self._wind = memory * self._wind + self._random.normal(0, _GUST * math.sqrt(1 - memory**2), self._wind.shape)
        velocity, rates = self._twists[:, :3], self._twists[:, 3:]
        data.xfrc_applied[1:, :3] = airframe.DRAG * (self._wind - velocity)
        attitude, thrusts = data.xmat[1:].reshape(-1, 3, 3), data.ctrl.reshape(-1, 4)
        for _ in range(ticks):
            mujoco.mj_step1(model, data)
            thrusts[:] = airframe.rotor_thrusts(attitude, velocity, rates, commands)
            mujoco.mj_step2(model, data)
