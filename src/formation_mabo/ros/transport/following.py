"""Subscriptions to one topic of each robot in a group that changes."""

from collections.abc import Callable, Collection
from typing import Any

from formation_mabo.ros.transport.runtime import SpinningNode


class Following:
    def __init__(self, node: SpinningNode, subscribe: Callable[[str], Any]) -> None:
        self._node = node
        self._subscribe = subscribe
        self._subscriptions: dict[str, Any] = {}

    def only(self, names: Collection[str]) -> None:
        """Not from a subscription's callback: the executor may still hold one that is to go."""
        for name in [name for name in self._subscriptions if name not in names]:
            self._node.destroy_subscription(self._subscriptions.pop(name))
        for name in names:
            if name not in self._subscriptions:
                self._subscriptions[name] = self._subscribe(name)
