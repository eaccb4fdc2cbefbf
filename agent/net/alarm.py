"""One timer for a deadline that moves at every event."""

import asyncio
import math
import time
from collections.abc import Callable

SLACK_S = 0.1  # a deadline that moves on by more is worth a new timer, to spare a wake-up


class Alarm:
    """Seldom re-arms for a later deadline, and never rings early, as uvloop's timers can."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._loop = asyncio.get_running_loop()
        self._deadline = self._armed_for = math.inf
        self._handle: asyncio.TimerHandle | None = None

    def set(self, deadline: float) -> None:
        self._deadline = deadline
        if deadline == math.inf:
            self.cancel()
        elif not 0 <= deadline - self._armed_for <= SLACK_S:
            self.cancel()
            wait_s = max(deadline - time.monotonic(), 0.0)
            self._armed_for = deadline
            self._handle = self._loop.call_later(math.ceil(1000 * wait_s) / 1000, self._fire)

    def cancel(self) -> None:
        if self._handle is not None:
            self._handle.cancel()
        self._handle, self._armed_for = None, math.inf

    def _fire(self) -> None:
        self._handle, self._armed_for = None, math.inf
        if time.monotonic() >= self._deadline:
            self._deadline = math.inf
            self._ring()
        else:
            self.set(self._deadline)
