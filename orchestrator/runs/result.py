"""The result of a run on any engine: its figures, and the same in words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.errors import RunError
from orchestrator.physics.events import Snapshot
from orchestrator.runs.endings import Ending
from orchestrator.scenario.band import breaches_at_buses_v
from orchestrator.scenario.start import clock
from powerflow.model.display import as_html, power
from powerflow.model.grid import Grid

SHOWN_RECOVERIES, SHOWN_HOUSES = 10, 4

Rows = list[tuple[str, str]]  # each a label and a text


class Details(NamedTuple):
    """What tables and plots need of a run, beyond the figures that its result stores."""

    grid: Grid  # with the final loads
    snapshot: Snapshot | None
    band_pu: tuple[float, float] | None
    steps: list[list[Any]] | None = None
    folder: Path | None = None
    rows: Any = None  # the direct engine's table of a profile
    times_s: Sequence[float] = ()  # of those
    start: datetime | None = None  # of the profile


@dataclass(frozen=True)
class Result:
    algorithm: str
    control: str
    initial_loss_w: float
    loss_w: float
    elc_loss_w: float | None
    optimal_loss_w: float | None  # None if the optimiser found no answer that it trusts
    pcc_w: float
    pcc_var: float
    min_voltage_pu: float
    max_voltage_pu: float
    steps: int
    rounds: int
    rings: int
    converged: bool
    ended: str
    time_s: float
    frames_sent: int
    bytes_sent: int
    malformed_frames: int
    generators: dict[str, dict[str, float]]
    recoveries: list[dict[str, Any]]
    unused_w: float
    in_band: bool
    voltage_violations: list[dict[str, Any]]
    notices: list[dict[str, Any]]
    energy: dict[str, Any] | None  # over the profile, if there is one
    estimated: bool = False  # from agents' readings, for want of a physics server
    line: dict[str, float] | None = None  # the use of a shared line, if one was imitated
    min_load_v: float | None = None
    max_load_v: float | None = None
    max_unbalance: float | None = None
    longest_wait_s: float = 0.0
    warnings: list[str] = field(default_factory=list)
    optimal_unused_w: float | None = None
    unused_w_by_house: dict[str, float] = field(default_factory=dict)  # of those that leave any
    max_loading: float | None = None
    ended_code: str = ""
    warning_codes: list[str] = field(default_factory=list)  # one for each of `warnings`
    optimal_pcc_w: float | None = None
    optimal_pcc_var: float | None = None
    voltage_band_v: list[float] | None = None
    # These four are of the whole profile, if there is one.
    broken_limits: list[str] = field(default_factory=list)
    worst_house: str | None = None
    worst_house_share: float | None = None
    jain_index: float | None = None

    @property
    def ending(self) -> Ending:
        return Ending(self.ended)

    @property
    def details(self) -> Details | None:
        """No field, so that it is neither stored nor compared."""
        return vars(self).get("_details")

    def __repr__(self) -> str:
        return (
            f"<Result of {self.algorithm}: loss {power(self.initial_loss_w)} to "
            f"{power(self.loss_w)} in {self.steps} steps, {self.ended}, "
            f"{len(self.warnings)} warning{'s' * (len(self.warnings) != 1)}>"
        )

    def _repr_html_(self) -> str:
        return as_html("Result", result_rows(self))

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


class NotSaved(RunError):
    """The run went well, but its directory could not be written."""

    def __init__(self, failure: str, result: Result) -> None:
        super().__init__(f"{failure}; the run is not kept")
        self.result = result


def volts(low_v: float | None, high_v: float | None) -> str:
    return "unknown" if low_v is None or high_v is None else f"{low_v:.1f} to {high_v:.1f} V"


def line_use(line: dict[str, float], busy: float, when: str) -> str:
    return (
        f"busy {busy:.0%} {when}; {line['frames']:,} frames, {line['contended']:,} contended, "
        f"{line['collisions']:,} lost in collisions"
    )


def _by_house(amounts: dict[str, float], show: Callable[[float], str]) -> str:
    """The largest few."""
    ranked = sorted(amounts, key=amounts.__getitem__, reverse=True)
    named = [f"{name} {show(amounts[name])}" for name in ranked[:SHOWN_HOUSES]]
    more = f" and {len(ranked) - len(named)} more" if len(ranked) > len(named) else ""
    return f": {', '.join(named)}{more}" if named else ""


def _state_rows(result: Result) -> Rows:
    start_w = result.initial_loss_w
    share = f" ({result.loss_w / start_w:.1%} of the start)" if start_w else ""
    rows = [
        ("loss at the start", power(start_w)),
        ("loss at the end", power(result.loss_w) + share),
        ("local control", power(result.elc_loss_w)),
        ("optimum", power(result.optimal_loss_w)),
        ("PCC supplies", f"{power(result.pcc_w)}, {power(result.pcc_var, 'var')}"),
        ("voltage", f"{result.min_voltage_pu:.4f} to {result.max_voltage_pu:.4f} pu"),
        ("at the houses", volts(result.min_load_v, result.max_load_v)),
    ]
    if result.max_unbalance:
        rows.append(("unbalance", f"up to {result.max_unbalance:.2%}"))
    if result.max_loading:
        rows.append(("currents", f"up to {result.max_loading:.1%} of a rating"))
    if result.control == "curtail":
        houses = _by_house(result.unused_w_by_house, power)
        at_optimum = f" ({power(result.optimal_unused_w)} at the optimum)"
        rows.append(("curtailed", power(result.unused_w) + at_optimum + houses))
    elif result.unused_w:
        rows.append(("left unused", power(result.unused_w)))
    return rows


def worst_rows(energy: Mapping[str, Any], start: datetime | None) -> Rows:
    """The extremes of a whole profile, each with its place and its time."""

    def row(label: str, key: str, form: str) -> Rows:
        if not (at := energy.get(f"{key.removesuffix('_v')}_at")):
            return []
        return [(label, f"{form.format(energy[key])} {at['node']}, {clock(start, at['time_s'])}")]

    return [
        *row("  lowest house", "min_load_v", "{:.1f} V at"),
        *row("  highest house", "max_load_v", "{:.1f} V at"),
        *row("  highest ten minutes", "max_10min_v", "{:.1f} V at"),
        *row("  highest current", "max_loading", "{:.1%} of a rating, in the branch to"),
    ]


def _energy_rows(result: Result, energy: dict[str, Any]) -> Rows:
    traded = f"{energy['pcc_import_kwh']:.1f} kWh in, {energy['pcc_export_kwh']:.1f} kWh out"
    pace = f"at {energy['speedup']:.4g} times real speed" if result.time_s else "each row converged"
    houses = _by_house(energy.get("unused_kwh_by_house", {}), "{:.2f}".format)
    unused = "curtailed" if result.control == "curtail" else "left unused"
    rows = [
        ("profile", f"{energy['hours']:.4g} hours, {pace}"),
        ("  lost", f"{energy['lost_kwh']:.3f} kWh"),
        ("  at the PCC", f"{traded}, peak {power(energy['pcc_peak_w'])}"),
        (f"  {unused}", f"{energy['unused_kwh']:.2f} kWh{houses}"),
        *worst_rows(energy, result.details.start if result.details else None),
        ("  out of band", f"{energy.get('house_hours_out_of_band', 0):.2f} house-hours"),
    ]
    if energy.get("max_unbalance"):
        rows.append(("  unbalance", f"up to {energy['max_unbalance']:.2%}"))
    if energy.get("max_loading"):
        rows.append(("  over a rating", f"{energy['overload_hours']:.2f} hours"))
    return rows


def _limit_rows(result: Result) -> Rows:
    band = volts(*result.voltage_band_v) if result.voltage_band_v else "none"
    band_pu = result.details.band_pu if result.details else None
    buses_v = breaches_at_buses_v(band_pu, vars(result) | (result.energy or {}))
    where = {limit: f" ({v:.1f} V at a bus with no house)" for limit, v in buses_v.items()}
    broken = ", ".join(
        name.replace("-", " ") + where.get(name, "") for name in result.broken_limits
    )
    when = "through the profile" if result.energy else "at the end"
    rows = [("voltage band", band), ("limits", f"broken: {broken}" if broken else f"held {when}")]
    if result.worst_house is not None:
        share = f"{result.worst_house} loses {result.worst_house_share:.1%} of its sun"
        rows.append(("fairness", f"{share}; Jain's index {result.jain_index:.3f}"))
    return rows


def result_rows(result: Result) -> list[tuple[str, str]]:
    rows = [("algorithm", f"{result.algorithm}, control {result.control}"), *_limit_rows(result)]
    if (energy := result.energy) is not None and energy["hours"]:
        rows += _energy_rows(result, energy)  # its last instant would say nothing of its noon
    else:
        rows += _state_rows(result)
    rows += [
        ("work", f"{result.steps} steps in {result.rounds} rounds, {result.time_s:.2f} s"),
        ("rings", str(result.rings)),
        ("ended", result.ending.phrase),
    ]
    if result.line is not None:
        busy = result.line["airtime_s"] / result.time_s if result.time_s else 0.0
        rows.append(("shared line", line_use(result.line, busy, "of the run")))
        if "max_hops" in result.line:
            hidden_pairs = f"{result.line['hidden_pairs']:.0%} of pairs hidden"
            rows.append(("mesh", f"{hidden_pairs}; hops from the PCC: {result.line['max_hops']}"))
    if result.estimated:
        rows.append(("these figures", "are estimated from the agents' readings and the line map"))
    if violations := result.voltage_violations:
        worst = max(violations, key=lambda violation: abs(violation["worst_pu"] - 1))
        lasting = sum(violation["until_s"] is None for violation in violations)
        text = f"{len(violations)}, of which {lasting} last; worst {worst['worst_pu']:.4f} pu"
        rows.append(("band violations", f"{text} at {worst['node']}"))
    told: dict[tuple[str, str], list[str]] = {}
    for notice in result.notices:
        if notice["topic"] != "malformed":
            told.setdefault((notice["topic"], notice["text"]), []).append(notice["node"] or "")
    for (topic, text), nodes in list(told.items())[:SHOWN_RECOVERIES]:
        who = ", ".join(nodes) if len(nodes) <= 3 else f"{len(nodes)} agents"
        rows.append((topic, f"{who}: {text}" if who else text))
    if result.malformed_frames:
        rows.append(("malformed frames", f"{result.malformed_frames:,} dropped"))
    if hidden := max(len(result.recoveries) - SHOWN_RECOVERIES, 0):
        rows.append(("recoveries", f"{hidden} earlier ones, and"))
    for recovery in result.recoveries[hidden:]:
        cause = f"{recovery['cause']} {recovery['node'] or ''}".strip()
        text = f"{cause}: {recovery['members']} members after {recovery['outage_s']:.2f} s"
        rows.append((f"recovery at {recovery['at_s']:.1f} s", text))
    return [*rows, *(("warning", warning) for warning in result.warnings)]
