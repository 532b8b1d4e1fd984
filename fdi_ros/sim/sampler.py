"""Resamples the vehicles' odometry, which comes at any rate and phase, at the scenario's steps."""

from __future__ import annotations

from collections import deque

from fdi_ros.sim.motion import Motion

_BACKLOG = 1000


class Sampler:
    """Steps start from the newest odometry, and start anew if the simulator's time goes back. Stamps are in ns."""

    def __init__(self, vehicles: int, dt: float) -> None:
        self._queues: list[deque[tuple[int, Motion]]] = [deque(maxlen=_BACKLOG) for _ in range(vehicles)]
        self._period = round(dt * 1e9)
        self._due: int | None = None

    def add(self, vehicle: int, stamp: int, motion: Motion) -> None:
        """Take in one message."""
        if self._queues[vehicle] and stamp < self._queues[vehicle][-1][0]:
            self._due = None
            for queue in self._queues:
                queue.clear()
        self._queues[vehicle].append((stamp, motion))

    def missing(self) -> list[int]:
        """The vehicles whose odometry has not yet reached the next step."""
        return [index for index, queue in enumerate(self._queues) if not queue or queue[-1][0] < (self._due or 0)]

    def take(self) -> list[Motion]:
        """Each vehicle's motion at the next step, carried back from its first message since. None may be missing."""
        due = min(queue[-1][0] for queue in self._queues) if self._due is None else self._due
        self._due = due + self._period
        for queue in self._queues:
            while queue[0][0] < due:
                queue.popleft()
        return [motion.after((due - stamp) / 1e9) for stamp, motion in (queue[0] for queue in self._queues)]
