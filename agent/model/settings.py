"""All that the protocol core is told before it starts."""

import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from agent.model.line_map import LineMap
from agent.model.nodes import Node
from agent.model.ratings import Control, Ratings
from agent.model.timing import Timing

BACKSTOP_S = 1.0


@dataclass(frozen=True)
class _Feeder:
    feeder: LineMap
    timing: Timing


@dataclass(frozen=True)
class RuleOptions:
    """Each field is a key of the `[rules]` table in an agent's file, and a member of `Rules`."""

    algorithm: str
    control: Control = "pq"
    # Set when generators are current sources: power then means this voltage times conj(I).
    frame_v: float | None = None
    probe_thevenin: bool = False
    parallel_branches: bool = False
    elc_above: float | None = None
    pace_s: float | None = None
    start_s: float | None = None
    band_pu: tuple[float, float] | None = None
    # The meters' class, as shares of a reading: all of their error, and the part that is noise.
    meter_error: float = 0.0
    meter_noise: float = 0.0
    max_loading: float | None = None  # of each branch's rating
    max_unbalance: float | None = None  # negative- over positive-sequence voltage
    fairness: float = 0.0  # giving up c of A watts costs c + fairness * c * c / A
    backstop_s: float = BACKSTOP_S  # between its readings near the band's edge; 0 for no backstop
    # Only those that were given. They are not in the fingerprint, so houses may differ in them.
    parameters: dict[str, Any] | None = field(default=None, hash=False)


@dataclass(frozen=True)
class Rules(RuleOptions, _Feeder):
    """What every agent of one testbed has in common: the feeder, the timers and the options."""

    @property
    def noise_bound(self) -> float:
        """A change of less than this share of a reading may be nothing but noise."""
        return 6 * self.meter_noise

    @cached_property
    def network(self) -> int:
        """A fingerprint that keeps agents with different rules from joining one ring."""
        feeder = self.feeder
        shared = (feeder.ids, feeder.parents, feeder.modems, self.algorithm, self.control)
        return zlib.crc32(repr((*shared, self.parallel_branches)).encode()) & 0xFFFF


@dataclass(frozen=True)
class Settings:
    """One agent's share: who it is, and its own ratings if it generates."""

    rules: Rules
    node: Node
    ratings: Ratings | None = None
    turns: float = 1.0  # refers this node's voltage to the PCC's side of any transformer
