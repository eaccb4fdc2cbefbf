"""Keeps old orders away from a device.

There is a fence for each device and none for the grid, since both sides of a split feeder go on
working.
"""

from collections import deque
from enum import StrEnum

from agent.wire.device_messages import Order


class Refusal(StrEnum):
    NO_GENERATOR = "this node has no generator"
    BEYOND_LIMITS = "it is beyond the generator's limits"
    NO_SOLUTION = "the grid has no solution with it"
    REVERTED = "it has already reverted"
    RESTARTED = "it comes from an agent that has since restarted"
    SUPERSEDED = "a later one is in force"
    EARLIER_RING = "it comes from an earlier ring"


class Fence:
    def __init__(self) -> None:
        self.latest: Order | None = None  # in force or not
        self._retired: deque[int] = deque(maxlen=16)  # the boots of the node's earlier agents

    def refusal(self, order: Order) -> Refusal | None:
        latest = self.latest
        if order.boot in self._retired:
            return Refusal.RESTARTED
        if latest is None or latest.boot != order.boot:
            return None
        if order.serial <= latest.serial:
            return Refusal.SUPERSEDED
        return Refusal.EARLIER_RING if order.ring.rank < latest.ring.rank else None

    def admit(self, order: Order) -> None:
        if self.latest is not None and self.latest.boot != order.boot:
            self._retired.append(self.latest.boot)
        self.latest = order
