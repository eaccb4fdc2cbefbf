"""Turns the batches that processes send into records, in the order in which things happened."""

import heapq
import itertools
import typing
from collections.abc import Iterator
from dataclasses import dataclass

from agent.codec import codec_for
from agent.events import Event
from agent.net.uplink import Batch
from agent.nodes import Node
from orchestrator.physics.events import PhysicsEvent
from orchestrator.runs.records import Gap, Heard, Record, Silent

REORDER_S = 0.1  # how long a record waits for earlier ones from other processes
LONGEST_LAG_S = 2.0


@dataclass
class Source:
    process: int
    next_number: int
    heard_s: float
    silent: bool = False


class Intake:
    def __init__(self, nodes: int, origin: float, silence_s: float) -> None:
        """`origin` is the monotonic time at which the run began. The physics is node `None`."""
        self.horizon_s = 0.0  # everything before this has been released
        self._origin, self._silence_s = origin, silence_s
        self._agent_codec = codec_for(typing.get_args(Event), nodes)
        self._physics_codec = codec_for(typing.get_args(PhysicsEvent), nodes)
        self._sources: dict[Node | None, Source] = {}
        self._waiting: list[tuple[float, int, Record]] = []
        self._order = itertools.count()
        self._lag_s = self._released_s = 0.0

    def take(self, now_s: float, node: Node | None, batch: Batch) -> list[Record]:
        """Queue a batch's records, and return them. Raises MalformedFrame."""
        codec = self._physics_codec if node is None else self._agent_codec
        events = [codec.decode(data) for data in batch.events]
        time_s = min(max(batch.time_s - self._origin, 0.0), now_s)
        self._lag_s = max(self._lag_s, now_s - time_s)
        source = self._sources.get(node)
        if source is None or source.process != batch.process:
            source = self._sources[node] = Source(batch.process, 0, now_s, silent=batch.number > 0)
        if batch.number > source.next_number:
            events.insert(0, Gap(batch.number - source.next_number))
        if source.silent:
            events.insert(0, Heard())
        source.next_number, source.heard_s, source.silent = batch.number + 1, now_s, False
        records = [Record(time_s, node, event) for event in events]
        for record in records:
            self.add(record)
        return records

    def add(self, record: Record) -> None:
        heapq.heappush(self._waiting, (record.time_s, next(self._order), record))

    def excuse(self, node: Node | None) -> None:
        """We stopped this process ourselves, so its silence is no news."""
        if node in self._sources:
            self._sources[node].heard_s = float("inf")

    def release(self, now_s: float) -> Iterator[Record]:
        overslept = now_s - self._released_s > self._silence_s / 2
        for node, source in self._sources.items():
            if overslept:  # the silence was ours
                source.heard_s = max(source.heard_s, now_s)
            elif not source.silent and now_s - source.heard_s > self._silence_s:
                source.silent = True
                self.add(Record(now_s, node, Silent(source.heard_s)))
        lag_s = min(max(self._lag_s, now_s - self._released_s - REORDER_S), LONGEST_LAG_S)
        self.horizon_s = max(self.horizon_s, now_s - REORDER_S - 2 * lag_s)
        self._lag_s, self._released_s = 0.0, now_s
        while self._waiting and self._waiting[0][0] <= self.horizon_s:
            yield heapq.heappop(self._waiting)[2]
