"""Waiting for messages, service calls and the time, in one thread."""

from __future__ import annotations

import math
import os
import signal
import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.subscription import Subscription

from fdi_ros.ros.processes import PARENT_VARIABLE

_NAP = 0.1
"""The longest single wait, in seconds: signals are seen between waits."""


class Stopped(BaseException):
    """SIGINT or SIGTERM has come, or the process that started this one has gone."""


class _Unserved(ReentrantCallbackGroup):
    """Keeps the executor away from a subscription."""

    def can_execute(self, entity: Any) -> bool:
        return False


class Loop:
    """Takes messages straight from a wait set, as `rclpy.wait_for_message` does, and leaves services to an executor.

    An executor costs more for each message than a node's whole step, and wakes for every tick of `/clock`.
    """

    def __init__(self, node: Node) -> None:
        self.node = node
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._group = _Unserved()
        self._subscriptions: list[Subscription] = []
        self._chores: list[tuple[float, float, Callable[[], object]]] = []
        self._next_chore = math.inf
        self._wait_set: Any = None
        self._shape = (0, 0, 0)
        self._stopped = False
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._stop)
        if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # not under nohup
            signal.signal(signal.SIGHUP, self._stop)
        if parent := os.environ.get(PARENT_VARIABLE):
            self.every(0.5, lambda: self._stop() if os.getppid() != int(parent) else None)

    def subscribe(
        self, kind: Any, topic: str, callback: Callable[[Any], object] | None, qos: QoSProfile, raw: bool = False
    ) -> Subscription:
        """Have `callback` called with each message during waits. With None, messages wake no one: see `take`."""
        subscription = self.node.create_subscription(
            kind, topic, callback or (lambda _: None), qos, callback_group=self._group, raw=raw
        )
        if callback:
            self._subscriptions = [*self._subscriptions, subscription]
        return subscription

    def unsubscribe(self, subscription: Subscription) -> None:
        """End a subscription. Not from a callback."""
        self._subscriptions = [other for other in self._subscriptions if other is not subscription]
        self._wait_set = None
        self.node.destroy_subscription(subscription)

    @staticmethod
    def take(subscription: Subscription) -> Any:
        """The oldest message that waits there, or None."""
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        return taken[0] if taken else None

    def every(self, seconds: float, callback: Callable[[], object]) -> None:
        """Have `callback` called this often, by the steady clock, during waits."""
        self._chores.append((time.monotonic() + seconds, seconds, callback))
        self._next_chore = min(self._chores[-1][0], self._next_chore)

    def wait(self, until: Callable[[], object] = bool, timeout: float = math.inf, serve: bool = True) -> bool:
        """Handle what comes until the condition holds, and say if it does. Messages that wait are taken even when the
        time is up. Without `serve`, service calls are left for later."""
        now = time.monotonic()
        end, grace = now + timeout, 200
        while True:
            if self._stopped:
                raise Stopped
            if now >= self._next_chore:
                self._do_chores(now)
            if until():
                return True
            if not grace:
                return False
            busy = self._turn(max(0.0, min(end - now, self._next_chore - now, _NAP)), serve)
            now = time.monotonic()
            if now >= end:
                grace = grace - 1 if busy else 0

    def _turn(self, timeout: float, serve: bool) -> bool:
        subscriptions = self._subscriptions
        services, clients = (list(self.node.services), list(self.node.clients)) if serve else ([], [])
        shape = (len(subscriptions), len(clients), len(services))
        if self._wait_set is None or shape != self._shape:
            # The room for a guard condition stays empty; a wait set may not be made without any room.
            self._wait_set = rclpy_implementation.WaitSet(shape[0], 1, 0, *shape[1:], 0, self.node.context.handle)
            self._shape = shape
        wait_set = self._wait_set
        wait_set.clear_entities()
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for service in services:
            wait_set.add_service(service.handle)
        for client in clients:
            wait_set.add_client(client.handle)
        wait_set.wait(int(timeout * 1e9))
        called = wait_set.get_ready_entities("service") or wait_set.get_ready_entities("client")
        ready = [subscription for at, subscription in enumerate(subscriptions) if wait_set.is_ready("subscription", at)]
        for subscription in ready:
            if (message := self.take(subscription)) is not None:
                subscription.callback(message)
        if called:
            self._executor.spin_once(timeout_sec=0)
        return bool(ready or called)

    def _do_chores(self, now: float) -> None:
        for at, (due, seconds, callback) in enumerate(self._chores):
            if now >= due:
                self._chores[at] = (due + seconds if now < due + seconds else now + seconds, seconds, callback)
                callback()
        self._next_chore = min(chore[0] for chore in self._chores)

    def _stop(self, *_: object) -> None:
        self._stopped = True
