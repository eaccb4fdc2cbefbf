"""`gridring compare`."""

from typing import TYPE_CHECKING, Annotated, Any

from orchestrator.cli.app import app
from orchestrator.cli.help import option
from orchestrator.cli.options import Engine, Json, is_direct
from orchestrator.cli.scenario_flags import with_scenario
from orchestrator.console.output import power, print_json, print_rows, volts
from orchestrator.console.tasks import showing_progress
from orchestrator.scenario.declaration import Scope, Subject

if TYPE_CHECKING:
    from orchestrator.scenario.model import Scenario


def _cells(figures: dict[str, Any], curtails: bool, direct: bool) -> dict[str, str]:
    """By their columns' headings. Over a street's profile, the last instant says little."""
    from orchestrator.runs.endings import Ending
    from orchestrator.runs.warnings import Code

    cells, energy = {}, figures["energy"]
    if not (energy and curtails):
        cells["loss"] = power(figures["loss_w"])
        if curtails:
            cells["curtailed"] = power(figures["unused_w"])
            cells["volts"] = volts(figures["min_load_v"], figures["max_load_v"])
        gap = figures["gap"]
        cells["above optimum"] = "-" if gap is None else f"{round(gap, 4) + 0:.2%}"
    if not direct:
        cells["steps"], cells["bytes sent"] = str(figures["steps"]), f"{figures['bytes_sent']:,}"
        cells["seconds"] = f"{figures['time_s']:.2f}"
    if energy:
        cells["kWh lost"] = f"{energy['lost_kwh']:.3f}"
        cells["kWh curtailed"] = f"{energy['unused_kwh']:.3f}"
        cells["house-hours out of band"] = f"{energy['house_hours_out_of_band']:.2f}"
    remarks = {
        "outside the voltage band": not figures["in_band"],
        "overloaded": (figures["max_loading"] or 0) > 1.001,
        "halted by its guard": figures["halted"],
        f"did not settle in {figures['rounds']:,} laps": not figures["settled"],
        figures["ended"]: not figures["settled"] and figures["ended"] != Ending.NOT_CONVERGED,
        "worse than no control": Code.WORSE in figures["warning_codes"],
        "curtails more than it saves": Code.WASTEFUL in figures["warning_codes"],
    }
    return cells | {"": ", ".join(text for text, applies in remarks.items() if applies)}


@app.command()
@with_scenario(Scope.UP_ONLY, "algorithm")
def compare(
    scenario: "Scenario",
    as_json: Json = False,
    engine: Engine = None,
    most_rounds: Annotated[
        int | None,
        option(Subject.FAULTS, "N", "Laps that a law gets to settle in. [default: 200]", min=1),
    ] = None,
) -> None:
    """Simulate every law that suits a grid, in one table.

    Ctrl-C gives the rows so far.

    Examples:
      # Every law on the built-in street
      gridring compare street
      # How long each takes over one shared power line
      gridring compare feeder.toml --link g3-shared
    """
    from orchestrator.runs.warnings import about_the_input
    from orchestrator.studies.campaigns.metrics import SETTLED
    from orchestrator.studies.compare import MOST_ROUNDS, compare, figures, prefers_direct

    direct = is_direct(engine) if engine else prefers_direct(scenario)
    table, skipped, stopped = {}, {}, False
    try:
        with showing_progress():
            entries = compare(scenario, direct, None, most_rounds or MOST_ROUNDS, workers=None)
            for name, trial, refusal in entries:
                if trial is None:
                    skipped[name] = refusal
                else:
                    table[name] = figures(trial)
    except KeyboardInterrupt:
        if not table:
            raise
        stopped = True
    warnings = [warning.text for warning in about_the_input(scenario)]
    warnings += ["stopped before every law had run"] * stopped
    if as_json:
        options = {"control": scenario.mode, "link": scenario.link}
        options["engine"] = "direct" if direct else "sim"
        print_json({**options, "algorithms": table, "skipped": skipped, "warnings": warnings})
        return
    curtails = scenario.mode == "curtail"
    rows = [{"algorithm": name} | _cells(f, curtails, direct) for name, f in table.items()]
    print_rows([list(rows[0]), *(list(row.values()) for row in rows)])
    if direct:
        print(
            f"\nControl {scenario.mode}, without frames: each law has converged before it is "
            "measured. --engine sim adds the time that it takes."
        )
    else:
        print(
            f"\nControl {scenario.mode}, link {scenario.link}. Steps, bytes and seconds count from "
            f"power-on until the loss stays within {SETTLED:.0%} of its final value."
        )
    for refusal in skipped.values():
        print(f"Skipped: {refusal}")
    for warning in warnings:
        print(f"Warning: {warning}")
