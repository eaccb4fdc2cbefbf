"""Turns the arbiter's batches into records, and notices when they stop.

Its counters are cumulative, so a batch that is lost need not be asked for again.

A silence is a fault, and rings may break before it is noticed. So it is dated back to the last
batch. A short one is known only afterwards, from the gap between two batches or a new process.
"""

import typing
from collections.abc import Callable

from agent.model.events import Notice
from agent.net.uplink import Batch
from agent.wire.codec import codec_for
from orchestrator.physics.arbiter import REPORT_S
from orchestrator.physics.events import ArbiterEvent
from orchestrator.runs.records import ArbiterHeard, ArbiterSilent, Record

STALL_S = 3 * REPORT_S  # no ring on a shared line gives a neighbour up so soon
TOPIC = "line"
SILENT = Notice(TOPIC, "the arbiter is silent; while it is down, no frame crosses a shared line")
HEARD = Notice(TOPIC, "the arbiter is heard again", over=True)


class ArbiterIntake:
    def __init__(
        self, origin: float, silence_s: float, add: Callable[[Record], None], silent: bool
    ) -> None:
        """`origin` is the monotonic time at which the run began."""
        self._origin, self._silence_s, self._add, self._silent = origin, silence_s, add, silent
        self._codec = codec_for(typing.get_args(ArbiterEvent), 0)
        self._watched_s = self._unheard_s = 0.0
        self._last: Batch | None = None  # with its time counted from the origin

    def take(self, now_s: float, batch: Batch) -> None:
        """Raises MalformedFrame."""
        time_s = min(max(batch.time_s - self._origin, 0.0), now_s)
        events = [self._codec.decode(data) for data in batch.events]
        if (last := self._last) is not None:
            stalled = batch.number == last.number + 1 and time_s > last.time_s + STALL_S
            if stalled or batch.process != last.process:
                self.lose(now_s)
        if self._silent:
            events = [ArbiterHeard(), HEARD, *events]
        for event in events:
            self._add(Record(time_s, None, event))
        self._silent, self._unheard_s, self._last = False, 0.0, batch._replace(time_s=time_s)

    def watch(self, now_s: float) -> None:
        self._unheard_s += min(now_s - self._watched_s, REPORT_S)  # any more, we slept ourselves
        self._watched_s = now_s
        if self._unheard_s > self._silence_s:
            self.lose(now_s)

    def conclude(self, now_s: float) -> None:
        """There is no time left to wait for a batch that is overdue."""
        if self._unheard_s > STALL_S:
            self.lose(now_s)

    def lose(self, now_s: float) -> None:
        if not self._silent:
            self._silent = True
            since_s = self._last.time_s if self._last else max(now_s - self._unheard_s, 0.0)
            self._add(Record(since_s, None, ArbiterSilent()))
            self._add(Record(since_s, None, SILENT))
