"""A run's result as one row of numbers, with what the law had spent by the time that it settled.

A law has *settled* once the loss stays within 1% of its last value. The paper counts the steps to
within 5%, so a row has those as well.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, get_type_hints

from orchestrator.runs.result import Result
from orchestrator.scenario.start import clock

SETTLED, PAPERS_MARGIN = 0.01, 0.05
NO_LOSS = 1e-9  # of the initial loss: where a share of nothing would be lost in rounding
ENERGY = ("lost_kwh", "unused_kwh", "house_hours_out_of_band")


class Effort(NamedTuple):
    """What had been spent at some moment of a run."""

    loss_w: float
    steps: int
    bytes_sent: int
    time_s: float


class Trial(NamedTuple):
    """One scenario that has been run."""

    direct: bool
    result: Result
    trail: list[Effort]  # at the start, after each step, and where else the loss changed

    def effort(self, margin: float = SETTLED) -> Effort:
        return self.trail[first_within(margin, [effort.loss_w for effort in self.trail])]

    @property
    def curve_w(self) -> list[float]:
        """The loss before the first step and after each."""
        return list({e.steps: e.loss_w for e in reversed(self.trail)}.values())[::-1]


def first_within(margin: float, losses_w: Sequence[float]) -> int:
    """The place from which the loss stays within that share of its last value."""
    band_w = margin * losses_w[-1] + NO_LOSS * losses_w[0]
    outside = (
        n for n in reversed(range(len(losses_w))) if abs(losses_w[n] - losses_w[-1]) > band_w
    )
    return next(outside, -1) + 1


class Metrics(NamedTuple):
    """None where the engine or the optimiser cannot tell."""

    initial_loss_w: float
    loss_w: float
    loss_ratio: float | None
    pcc_w: float
    pcc_var: float
    pcc_va: float
    min_voltage_pu: float
    max_voltage_pu: float
    steps: int
    steps_to_5_percent: int
    rounds: int
    rings: int
    converged: int
    optimal_loss_w: float | None = None
    optimal_pcc_w: float | None = None
    optimal_pcc_var: float | None = None
    optimal_pcc_va: float | None = None
    time_s: float | None = None
    frames_sent: int | None = None
    bytes_sent: int | None = None
    longest_outage_s: float | None = None
    lost_kwh: float | None = None  # over a profile
    unused_kwh: float | None = None
    house_hours_out_of_band: float | None = None
    unused_w: float | None = None
    max_loading: float | None = None
    max_unbalance: float | None = None
    hosted_roofs: int | None = None
    hosted_share: float | None = None
    steps_to_settle: int | None = None
    bytes_to_settle: int | None = None
    time_to_settle_s: float | None = None
    gap: float | None = None
    hosting_limit: str | None = None  # what one more roof would break
    hosted_over: str | None = None  # a profile or a snapshot
    broken_limits: str | None = None
    min_band_v: float | None = None
    max_band_v: float | None = None
    min_load_v: float | None = None
    max_load_v: float | None = None
    max_10min_v: float | None = None
    overload_hours: float | None = None
    min_load_at: str | None = None  # a node and a time
    max_load_at: str | None = None
    max_loading_at: str | None = None
    worst_house_share: float | None = None
    jain_index: float | None = None


NUMBERS = [name for name, hint in get_type_hints(Metrics).items() if hint != str | None]


def metrics_of(trial: Trial) -> Metrics:
    """A metric has its namesake's value in the result, or over a profile in its `energy`."""
    result, settled = trial.result, trial.effort()
    figures: dict[str, Any] = vars(result) | (result.energy or {})
    start = result.details.start if result.details else None
    for key in ("min_load_at", "max_load_at", "max_loading_at"):
        if at := figures.get(key):
            figures[key] = f"{at['node']}, {clock(start, at['time_s'])}"
    figures["min_band_v"], figures["max_band_v"] = result.voltage_band_v or (None, None)
    figures |= {
        "loss_ratio": result.loss_w / result.initial_loss_w if result.initial_loss_w else None,
        "pcc_va": abs(complex(result.pcc_w, result.pcc_var)),
        "converged": int(result.converged),
        "longest_outage_s": max((r["outage_s"] for r in result.recoveries), default=0.0),
        "steps_to_5_percent": trial.effort(PAPERS_MARGIN).steps,
        "steps_to_settle": settled.steps,
        "bytes_to_settle": settled.bytes_sent,
        "time_to_settle_s": round(settled.time_s, 6),
        "gap": _gap(result),
        "broken_limits": " ".join(result.broken_limits) or "none",
    }
    if result.optimal_pcc_w is not None and result.optimal_pcc_var is not None:
        figures["optimal_pcc_va"] = abs(complex(result.optimal_pcc_w, result.optimal_pcc_var))
    if trial.direct:
        figures |= dict.fromkeys(("time_s", "frames_sent", "bytes_sent", "longest_outage_s"))
        figures |= dict.fromkeys(("bytes_to_settle", "time_to_settle_s"))
    if not figures["max_loading"] and result.details and result.details.grid.balanced:
        figures |= dict.fromkeys(("max_loading", "max_unbalance"))
    return Metrics._make(map(figures.get, Metrics._fields))


def _gap(result: Result) -> float | None:
    """By what share the loss, with the curtailment under `curtail`, is above the optimum's."""
    cost_w, least_w = result.loss_w, result.optimal_loss_w
    if result.control == "curtail" and least_w is not None:
        cost_w, least_w = cost_w + result.unused_w, least_w + (result.optimal_unused_w or 0.0)
    return cost_w / least_w - 1 if least_w and least_w > 1e-9 else None
