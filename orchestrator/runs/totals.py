"""The sums and the extremes of a profile, from stretches of it in which nothing changes.

Stretches come as arrays, many at a time, whether a run went through them or they were solved
together. Times are the profile's own, from its first row.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agent.model.nodes import Node
from orchestrator.physics.band import OVERLOAD, severity
from powerflow.model.grid import Grid
from powerflow.solver.tree import Reals

JOULES_PER_KWH = 3.6e6
TEN_MINUTES_S = 600.0  # over which EN 50160 averages a voltage
# IEEE 1547-2018, category III: an inverter trips after this long above, or below, this voltage.
TRIPS = {"max_generator_pu": (1, 1.10, 13.0), "min_generator_pu": (-1, 0.88, 21.0)}
TRIP_SLACK_PU = 1e-3  # a law that holds a band with the same edge comes to rest this near it


class Stretch(NamedTuple):
    """Each member is a number, or an array of them. What is not known is NaN."""

    loss_w: Any = math.nan
    pcc_w: Any = math.nan
    pcc_var: Any = math.nan
    houses_out_of_band: Any = math.nan
    # The rest are as in `Solved`.
    min_voltage_pu: Any = math.nan
    max_voltage_pu: Any = math.nan
    unused_w: Any = math.nan
    max_loading: Any = math.nan
    min_load_v: Any = math.nan
    max_load_v: Any = math.nan
    max_loading_at: Any = math.nan
    min_load_at: Any = math.nan
    max_load_at: Any = math.nan
    min_generator_pu: Any = math.nan
    max_generator_pu: Any = math.nan
    max_unbalance: Any = math.nan


class Extreme(NamedTuple):
    value: float
    time_s: float  # when it was first reached
    node: Node | None


class Totals:
    def __init__(self, grid: Grid, band_pu: tuple[float, float] | None) -> None:
        self.unused_kwh, self.available_kwh = np.zeros((2, len(grid.ids)))  # of each node
        self.trips: dict[str, Extreme] = {}  # by the key in TRIPS, the first
        self._grid, self._band_pu = grid, band_pu
        self._sums: dict[str, float] = dict.fromkeys(SUMS, 0.0)
        self._extremes: dict[str, Extreme] = {}
        self._beyond_s = dict.fromkeys(TRIPS, 0.0)  # for how long, up to now
        self._recent: tuple[Reals, Reals, Reals] | None = None  # the last ten minutes' volts

    def add(self, times_s: Reals, lengths_s: Reals, stretch: Stretch) -> None:
        for key, (rate, unit_s) in SUMS.items():
            self._sums[key] += float(rate(stretch) @ lengths_s) / unit_s
        ends_pu = stretch.min_voltage_pu, stretch.max_voltage_pu
        worst = severity(self._band_pu, *ends_pu, stretch.unused_w, stretch.max_loading)
        for key, sign, values, nodes in (
            ("pcc_peak_w", 1, stretch.pcc_w, None),
            ("min_voltage_pu", -1, stretch.min_voltage_pu, None),
            ("max_voltage_pu", 1, stretch.max_voltage_pu, None),
            ("min_load_v", -1, stretch.min_load_v, stretch.min_load_at),
            ("max_load_v", 1, stretch.max_load_v, stretch.max_load_at),
            ("max_loading", 1, stretch.max_loading, stretch.max_loading_at),
            ("max_unbalance", 1, stretch.max_unbalance, None),
            ("worst", 1, worst, None),
        ):
            at = (sign * values).argmax()
            if not math.isnan(values[at]):
                node = None if nodes is None else int(nodes[at])
                self._note(key, Extreme(values.item(at), times_s.item(at), node), sign)
        for key in TRIPS.keys() - self.trips.keys():
            self._watch_for_trip(key, times_s, lengths_s, getattr(stretch, key))

    def add_volts(self, times_s: Reals, lengths_s: Reals, load_v: Reals, nodes: Any) -> None:
        """`load_v` has a row for each stretch. Any ten minutes count, wherever they begin."""
        parts = (times_s, lengths_s, load_v)
        if self._recent is not None:
            parts = tuple(map(np.concatenate, zip(self._recent, parts, strict=True)))  # type: ignore[assignment]
        times_s, lengths_s, load_v = parts
        edges_s = np.concatenate([[0.0], lengths_s.cumsum()])
        before = np.zeros((len(edges_s), load_v.shape[1]))  # the volt-seconds up to each edge
        np.cumsum(load_v * lengths_s[:, None], axis=0, out=before[1:])

        def up_to(at_s: Reals) -> Reals:
            row = (edges_s.searchsorted(at_s, "right") - 1).clip(0, len(lengths_s) - 1)
            volt_seconds: Reals = before[row] + load_v[row] * (at_s - edges_s[row])[:, None]
            return volt_seconds

        # A moving mean of steps is largest where one of its ends is on an edge.
        window_s = min(TEN_MINUTES_S, edges_s[-1])
        starts_s = np.union1d(edges_s, edges_s - window_s).clip(0, edges_s[-1] - window_s)
        means_v = np.round((up_to(starts_s + window_s) - up_to(starts_s)) / window_s, 6)
        at, house = np.unravel_index(means_v.argmax(), means_v.shape)
        row = edges_s.searchsorted(starts_s[at], "right") - 1
        began_s = float(times_s[row] + starts_s[at] - edges_s[row])
        if self._recent is None or self._recent[1].sum() < TEN_MINUTES_S:
            self._extremes.pop("max_10min_v", None)  # it was the mean of less
        self._note("max_10min_v", Extreme(means_v.item(at, house), began_s, int(nodes[house])))
        first = max(edges_s.searchsorted(edges_s[-1] - TEN_MINUTES_S, "right") - 1, 0)
        self._recent = times_s[first:], lengths_s[first:], load_v[first:].copy()

    def to_json(self) -> dict[str, Any]:
        ids, found = self._grid.ids, dict[str, Any](self._sums)
        for key in ("pcc_peak_w", "min_voltage_pu", "max_voltage_pu", *PLACED):
            found[key] = self._extremes[key].value if key in self._extremes else None
        for key in PLACED:
            at = self._extremes.get(key)
            place = (
                {"node": ids[at.node], "time_s": round(at.time_s, 3)} if at and at.node else None
            )
            found[f"{key.removesuffix('_v')}_at"] = place
        if unbalance := self._extremes.get("max_unbalance"):
            found["max_unbalance"] = unbalance.value
        worst = self._extremes.get("worst")
        unused, available = (
            {ids[node]: kwh for node, kwh in enumerate(by_node.tolist()) if kwh}
            for by_node in (self.unused_kwh, self.available_kwh)
        )
        return found | {
            "worst_time_s": worst and round(worst.time_s, 3),
            "available_kwh": sum(available.values(), 0.0),
            "available_kwh_by_house": available,
            "unused_kwh_by_house": unused,
            **fairness(available, unused),
        }

    def _note(self, key: str, extreme: Extreme, sign: int = 1) -> None:
        if key not in self._extremes or sign * extreme.value > sign * self._extremes[key].value:
            self._extremes[key] = extreme

    def _watch_for_trip(self, key: str, times_s: Reals, lengths_s: Reals, pu: Reals) -> None:
        sign, limit_pu, delay_s = TRIPS[key]
        beyond = sign * (pu - limit_pu) > TRIP_SLACK_PU
        elapsed_s = self._beyond_s[key] + lengths_s.cumsum()
        beyond_s = elapsed_s - np.maximum.accumulate(np.where(beyond, 0.0, elapsed_s))
        self._beyond_s[key] = beyond_s.item(-1)
        for at in np.flatnonzero(beyond_s >= delay_s)[:1]:
            self.trips[key] = Extreme(pu.item(at), times_s.item(at), None)


# For each sum: what it adds up, and the seconds or joules in its unit.
SUMS: dict[str, tuple[Callable[[Stretch], Any], float]] = {
    "hours": (lambda s: np.ones_like(s.loss_w), 3600),
    "lost_kwh": (lambda s: s.loss_w, JOULES_PER_KWH),
    "pcc_import_kwh": (lambda s: np.maximum(s.pcc_w, 0.0), JOULES_PER_KWH),
    "pcc_export_kwh": (lambda s: np.maximum(-s.pcc_w, 0.0), JOULES_PER_KWH),
    "unused_kwh": (lambda s: s.unused_w, JOULES_PER_KWH),
    "house_hours_out_of_band": (lambda s: s.houses_out_of_band, 3600),
    "overload_hours": (lambda s: s.max_loading > OVERLOAD, 3600),
}
PLACED = ("min_load_v", "max_load_v", "max_10min_v", "max_loading")


def fairness(available: Mapping[str, float], unused: Mapping[str, float]) -> dict[str, Any]:
    """Among the houses that had sun: who lost the largest share of it, and Jain's index of the
    shares that they delivered, which is 1 if all are alike and 1/n if one house has it all.
    """
    lost = {name: unused.get(name, 0.0) / sun for name, sun in available.items() if sun > 0}
    worst = max(lost, key=lost.__getitem__, default=None)
    if worst is None:
        return dict.fromkeys(("worst_house", "worst_house_share", "jain_index"))
    delivered = [1 - share for share in lost.values()]
    squares = len(delivered) * sum(share**2 for share in delivered)
    return {
        "worst_house": worst if lost[worst] > 1e-9 else None,
        "worst_house_share": lost[worst],
        "jain_index": min(sum(delivered) ** 2 / squares, 1.0) if squares else 1.0,
    }
