"""How long the rings may take, worked out from the manual and not from the protocol's code.

The constants restate the timers of docs/design/protocol.md, and the sums follow
docs/guide/checking.md. A protocol that grows slower than its manual therefore fails the check,
where a bound that it computed itself would grow with it.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache, cached_property

from agent.laws.registry import find_law
from agent.model.events import Started
from agent.model.nodes import Node, NodeSet, each
from agent.shim.netem import FIRST_EXPONENT, FIXED_SLOTS, Netem, parse_link
from orchestrator.runs.fault_state import FaultState
from orchestrator.runs.records import Record
from orchestrator.scenario.model import Scenario

# These grow with the scale.
SCHEDULING_S, HEARTBEAT_S, QUIET_LAP_S, START_S = 0.035, 1.0, 4.0, 3.0
DEVICE_S, REVERSION_S, SEARCH_S = 0.3, 2.0, 36.0

POLL_BYTES, TOKEN_BYTES, REPLY_BYTES, FRAME_BYTES = 30, 56, 90, 205
FEWEST_TRIES, FEWEST_SLOW_TRIES, MOST_TRIES = 16, 48, 128
WATCH_RETRIES, HOLD_DOWN_BEACONS, BEACONS_IN_ROTATION, RESTS_PER_AIRTIME = 6, 8, 3, 3

VIRTUAL_HOP_S, REAL_HOP_S = 0.001, 0.005  # what the hosts add
UNLUCKY = 1e-6  # the accepted chance that loss alone outlasts the bound

Break = tuple[Node, ...]  # a node that is not running, or the two ends of a line that is cut


@dataclass(frozen=True)
class LinkTimes:
    """What a frame costs on one link."""

    link: Netem
    scale: float

    @cached_property
    def access_s(self) -> float:
        return self.link.overheard * (FIXED_SLOTS + (1 << FIRST_EXPONENT)) * self.link.slot_s

    @cached_property
    def slow(self) -> bool:
        return self.link.overheard or self.link.airtime_s(FRAME_BYTES) > 0.01

    @cached_property
    def miss(self) -> float:
        """The chance that a try fails, given that the one before it has."""
        link, bursts = self.link, self.link.bursts
        loss = bursts.mean_loss if bursts else link.loss
        both_ways = ((1 - loss) ** link.fragments(FRAME_BYTES) * (1 - link.corrupt)) ** 2
        staying = (1 - bursts.leave) * bursts.bad_loss if bursts else 0.0
        return min(1 - both_ways * (1 - staying), 0.99)

    def one_way_s(self, size: int) -> float:
        return self.link.latency_s + self.access_s + self.link.airtime_s(size)

    @cached_property
    def retry_s(self) -> float:
        answer_s = self.one_way_s(0 if self.link.overheard else REPLY_BYTES)
        return SCHEDULING_S * self.scale + self.one_way_s(POLL_BYTES) + answer_s

    def hop_s(self, size: int) -> float:
        """The mean time that a message takes to a neighbour."""
        return self.one_way_s(size) + self.retry_s * self.miss / (1 - self.miss)


class Bounds:
    def __init__(self, scenario: Scenario, fault_state: FaultState, virtual: bool) -> None:
        self._scenario, self._fault_state = scenario, fault_state
        self._feeder = scenario.rules.feeder
        self._scale = max(1.0, scenario.modems.bit_count() / 40)
        self._host_s = VIRTUAL_HOP_S if virtual else REAL_HOP_S * self._scale
        self._device_s = (
            0.0 if virtual else max(scenario.rules_table.device_s or 0.0, DEVICE_S * self._scale)
        )
        # The timers start from the run's own link, whatever is done to it later.
        self._first = self._present = LinkTimes(parse_link(scenario.link), self._scale)
        self._fewest_tries = FEWEST_SLOW_TRIES if self._first.slow else FEWEST_TRIES
        self._retry_s = self._first.retry_s
        self._stall_s = self._fewest_tries * self._retry_s / 2
        self._poll_s = max(HEARTBEAT_S * self._scale, self._stall_s)
        self._lossy = bool(self._first.miss)  # frames have been lost, other than in a plain break
        self._mended = self._restarted = False
        self._breaks: set[Break] = set()
        self._known: set[Break] = set()  # the rings have settled round these
        self._given_up = Counter[tuple[Node | None, Node]]()
        self._count_neighbours = cache(
            lambda node: len(self._feeder.nearest(node, self._feeder.modems))
        )
        self.reversion_s = REVERSION_S * self._scale

    def follow(self, record: Record, power_on: bool) -> None:
        """The fault state has changed. Agents learn from that, and remember it for a while."""
        fault_state, cuts = self._fault_state, self._fault_state.channel.blocked
        breaks: set[Break] = {(min(cut), max(cut)) for cut in cuts}
        breaks.update((node,) for node in each(self._feeder.modems & ~fault_state.running))
        self._mended |= bool(self._breaks - breaks) and not power_on
        self._restarted |= isinstance(record.event, Started)
        self._breaks, self._known = breaks, self._known & breaks
        self._present = LinkTimes(parse_link(fault_state.link), self._scale)
        self._lossy |= bool(self._present.miss) or any((b, a) not in cuts for a, b in cuts)
        excess_s = self._present.retry_s - self._first.retry_s
        self._retry_s = max(self._retry_s, self._first.retry_s + 2 * excess_s)

    def give_up(self, node: Node | None, neighbour: Node) -> None:
        self._given_up[node, neighbour] += 1

    def settle(self) -> None:
        """The rings have settled, and been round."""
        self._known, self._restarted = self._breaks, False

    def settling_s(self, group: NodeSet, lap_s: float) -> float:
        """From the last fault until this group has its ring, if its longest lap took `lap_s`."""
        first, members = self._first, group.bit_count()
        quiet_s, longest_s = self._quiet_lap_s(members), self.longest_lap_s(group)
        lap_s = min(max(lap_s, quiet_s), longest_s)

        taught = self._lossy or self._mended or self._retry_s > first.retry_s
        failure_s = (MOST_TRIES if taught else self._fewest_tries) * self._retry_s
        notice_s = lap_s + self._poll_s + self._failures() * failure_s

        beacon_s = max(2 * WATCH_RETRIES * self._retry_s, self._stall_s)
        period_s = max(beacon_s, lap_s) if first.link.overheard else beacon_s
        search_s = self._hold_down_periods() * beacon_s + self._beacon_periods(members) * period_s
        timeout_s = (MOST_TRIES if first.miss else self._fewest_tries) * first.retry_s
        hop_s = first.retry_s / 2 + first.hop_s(FRAME_BYTES)
        yield_s = 2 * timeout_s + 2 * self._feeder.modems.bit_count() * hop_s
        wait_s = max(search_s, yield_s, START_S * self._scale + timeout_s)

        # A ring that has someone to invite stops resting.
        join_s = min(lap_s, longest_s - quiet_s) + self._walk_s(members, FRAME_BYTES)
        return (notice_s + wait_s + join_s) / (1 - self._scenario.clock_drift)

    def turn_s(self, group: NodeSet) -> float:
        """The longest wait for a turn while a leaf flaps: twice a lap in which it is lost."""
        lost_s = self._poll_s + MOST_TRIES * self._retry_s
        return 2 * (self.longest_lap_s(group) + lost_s) / (1 - self._scenario.clock_drift)

    def longest_lap_s(self, group: NodeSet) -> float:
        """With every question that the law says that it may ask."""
        grid, members = self._scenario.grid, group.bit_count()
        generators = sum(grid.ids[node] in grid.generators for node in each(group))
        law = find_law(self._fault_state.algorithm)
        walk_s = self._walk_s(members, FRAME_BYTES) + members * self._device_s
        work_s = law.exchanges_per_lap(generators) * walk_s * law.communicates
        if law.holds_band:  # it searches, and leaves the rest for the next lap
            work_s = min(work_s, SEARCH_S * self._scale + 2 * walk_s)
        return self._quiet_lap_s(members) + walk_s + work_s

    def _walk_s(self, members: int, size: int) -> float:
        return 2 * (members - 1) * (self._present.hop_s(size) + self._host_s)

    def _quiet_lap_s(self, members: int) -> float:
        link, pace_s = self._first.link, self._scenario.rules.pace_s
        rests_s = link.overheard * members * RESTS_PER_AIRTIME * 2 * link.airtime_s(TOKEN_BYTES)
        pace_s = QUIET_LAP_S * self._scale if pace_s is None else pace_s
        return max(pace_s, rests_s) + self._walk_s(members, TOKEN_BYTES)

    def _failures(self) -> float:
        """The failure timeouts that may run one after another.

        A new break costs one, and a third of one for each node beyond it that is invited in vain.
        A node that has restarted knows of no break, so it invites in vain at the old ones too.
        """
        new = self._breaks - self._known
        invited = (
            max(map(self._count_neighbours, ends))
            for ends in (self._breaks if self._restarted else new)
        )
        return len(new) + sum(invited) / 3

    def _hold_down_periods(self) -> int:
        """It doubles each time that a node gives the same neighbour up."""
        times = HOLD_DOWN_BEACONS if self._lossy else max(self._given_up.values(), default=0)
        return min((1 << min(times, HOLD_DOWN_BEACONS)) - 1, HOLD_DOWN_BEACONS)

    def _beacon_periods(self, members: int) -> int:
        """Until a beacon has reached a node that has come back, and its answer has returned."""
        absent = self._scenario.modems.bit_count() - members
        rotation = max(math.ceil(absent / BEACONS_IN_ROTATION), 1) if members > 1 else 1
        miss = self._present.miss
        return rotation * (math.ceil(math.log(UNLUCKY) / math.log(miss)) if miss else 1)
