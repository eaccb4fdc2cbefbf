"""Every protocol timer, derived from the link profile and the ring's size.

The base is `retry_s`, the time from one try of a short frame to the next. These are starting
values. An agent waits longer when it measures a longer round trip, and allows more tries when it
measures more loss, since the real link can be worse than the profile said.
"""

import math
from dataclasses import dataclass
from functools import cached_property

FRAME_BYTES = 205  # what a G3-PLC frame has room for; longer messages are sent in pieces
SHORT_BYTES, TOKEN_BYTES, REPLY_BYTES = 30, 56, 90  # a poll; the token; a reply behind another

FALSE_ALARM = 1e-9  # accepted chance that loss alone makes a live neighbour look dead
FEWEST_TRIES, MOST_TRIES = 16, 128
FEWEST_SLOW_TRIES = 48  # a power line's first burst of noise comes before anything is learnt
HANGUP_TRIES = 4  # once the neighbour's connection has closed, as when its process is killed
FEWEST_BRIEF_TRIES = 12  # for a node that may well not be there

SCHEDULING_S = 0.035  # allowance for a busy host, per 40 agents that may share it
SLOW_FRAME_S = 0.01  # a link is slow if a full frame is on the wire for longer
WATCH_RETRIES = 6
LATER_RETRIES = 3  # the wait after a neighbour has said "later"
LONGEST_HOLD_DOWN = 8  # in beacon periods
BEACONS_PER_PERIOD = 3  # to the nearest absent nodes, and as many again to farther ones
PACE_DOUBLINGS = 2  # a ring that stays quiet doubles the length of its laps this often
RESTS_PER_AIRTIME = 3  # on a shared line, a quiet ring is silent this much longer than it speaks
SEARCH_S = 36.0  # leaves time for a lap within the minute


def tries_for(miss: float) -> int:
    """How many tries in a row may go unanswered when each does with probability `miss`."""
    if miss <= 0:
        return FEWEST_TRIES
    needed = math.log(FALSE_ALARM) / math.log(min(miss, 0.99))
    return max(FEWEST_TRIES, min(MOST_TRIES, math.ceil(needed)))


@dataclass(frozen=True)
class Timing:
    nodes: int
    latency_s: float = 0.0  # one way, at its worst
    frame_s: float = 0.0  # time on the wire per frame, besides its bytes
    byte_s: float = 0.0
    miss: float = 0.0  # chance that a frame or its answer is lost
    slowest_device_s: float = 0.0  # of any member's
    device_revert_s: float | None = None  # our own device's timer, if it has its own setting
    access_s: float = 0.0  # the longest wait for a shared line that nobody else wants

    @cached_property
    def shared(self) -> bool:
        return self.access_s > 0

    @cached_property
    def slow(self) -> bool:
        """Is airtime scarce?"""
        return self.shared or self.airtime_s(FRAME_BYTES) > SLOW_FRAME_S

    @cached_property
    def scale(self) -> float:
        return max(1.0, self.nodes / 40)

    def airtime_s(self, size: int) -> float:
        return self.frame_s + size * self.byte_s

    @property
    def one_way_s(self) -> float:
        """For the largest frame."""
        return self.latency_s + self.access_s + self.airtime_s(FRAME_BYTES)

    @cached_property
    def reply_s(self) -> float:
        """From the end of a frame until its answer has come, or on a shared line has begun."""
        answer_s = self.access_s if self.shared else self.airtime_s(REPLY_BYTES)
        return SCHEDULING_S * self.scale + 2 * self.latency_s + answer_s

    @cached_property
    def retry_s(self) -> float:
        return self.access_s + self.airtime_s(SHORT_BYTES) + self.reply_s

    @cached_property
    def ack_delay_s(self) -> float:
        """How long an acknowledgement waits for a frame to ride on."""
        return SCHEDULING_S * self.scale / 3

    @cached_property
    def tries(self) -> int:
        return max(tries_for(self.miss), FEWEST_SLOW_TRIES if self.slow else FEWEST_TRIES)

    @cached_property
    def failure_timeout_s(self) -> float:
        """How long a neighbour is tried before it counts as gone."""
        return self.tries * self.retry_s

    @cached_property
    def watch_s(self) -> float:
        """How soon a neighbour that was handed the token is polled."""
        return WATCH_RETRIES * self.retry_s

    @cached_property
    def heartbeat_s(self) -> float:
        """How often the neighbour on the way to the baton is polled, on links of our own."""
        return max(self.scale, self.watch_s, self.stall_s)

    @cached_property
    def stall_s(self) -> float:
        """Oversleep by this much, and the neighbours may be about to give up on us."""
        return (FEWEST_SLOW_TRIES if self.slow else FEWEST_TRIES) * self.retry_s / 2

    @cached_property
    def pulse_s(self) -> float:
        """The longest sleep. With a stall on top it is still shorter than the failure timeout."""
        return self.stall_s - self.retry_s

    @cached_property
    def beacon_s(self) -> float:
        return max(2 * self.watch_s, self.stall_s)

    @property
    def stagger_s(self) -> float:
        """At power-on a node waits this long for each node before it, so as to be invited."""
        return 0.001 + 2.5 * (self.latency_s + self.access_s + self.airtime_s(TOKEN_BYTES))

    @property
    def start_s(self) -> float:
        """How long a ring that has never run waits for nodes that are still starting."""
        return 3 * self.scale + tries_for(self.miss) * self.retry_s

    @property
    def yield_s(self) -> float:
        """How long a group that has met a larger one waits to be invited by it."""
        return 2 * self.failure_timeout_s + 2 * self.nodes * self._hop_s(self.retry_s)

    @property
    def pace_s(self) -> float:
        """The length of the first lap in which nothing moves."""
        return self.scale

    @cached_property
    def rest_s(self) -> float:
        """The least for which each member of a quiet ring keeps the token."""
        return self.shared * RESTS_PER_AIRTIME * 2 * self.airtime_s(TOKEN_BYTES)

    @property
    def search_s(self) -> float:
        """A law that searches should leave the rest for the next lap after this long."""
        return SEARCH_S * self.scale

    @cached_property
    def device_s(self) -> float:
        return max(0.3 * self.scale, self.slowest_device_s)

    @property
    def revert_s(self) -> float:
        """A device drops a setpoint that is not renewed for this long."""
        return self.device_revert_s or 2 * self.scale

    def _hop_s(self, retry_s: float) -> float:
        return (retry_s / 2 + self.one_way_s) / (1 - min(self.miss, 0.9))

    def _exchange_s(self, retry_s: float, members: int, height: int) -> float:
        """A question to every member in turn, with a few dozen bytes back from each."""
        pieces = 2 * members + height * members * 32 / FRAME_BYTES
        return pieces * self._hop_s(retry_s) + members * self.slowest_device_s + 2 * self.device_s

    def hold_s(self, retry_s: float, members: int, height: int, exchanges: int) -> float:
        """The longest that one holder may work before it must pass the token on."""
        return 4 * self.tries * retry_s + exchanges * self._exchange_s(retry_s, members, height)

    def lap_s(self, retry_s: float, members: int, height: int, exchanges: int) -> float:
        """A generous length for a lap in which the holders make `exchanges` in all."""
        passing_s = members * (2 * self._hop_s(retry_s) + self.rest_s)
        absent_s = (self.nodes - members) * self.brief(self.tries) * retry_s
        return passing_s + absent_s + self.hold_s(retry_s, members, height, exchanges)

    def walk_s(self, retry_s: float) -> float:
        """A generous length for a formation, in which any node may be silent."""
        return self.nodes * self.tries * retry_s + self.yield_s + self.start_s

    def settle_s(self, height: int) -> float:
        """A generous time for each connected group to have its one ring, once faults stop."""
        lap_s = self.lap_s(self.retry_s, self.nodes, height, 0) + self.pace_s * 2.0**PACE_DOUBLINGS
        periods = math.ceil(self.nodes / BEACONS_PER_PERIOD)
        beacons = LONGEST_HOLD_DOWN + periods / (1 - min(self.miss, 0.9))
        search_s = beacons * (lap_s if self.shared else self.beacon_s)
        return lap_s + search_s + self.yield_s + self.start_s

    @staticmethod
    def brief(tries: int) -> int:
        return max(FEWEST_BRIEF_TRIES, tries // 3)
