"""`gridring compare`."""

from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, option, switch
from orchestrator.cli.options import Engine, Json, Workers, is_direct
from orchestrator.cli.scenario_flags import flag, with_scenario
from orchestrator.console.output import power, print_json, print_rows, volts
from orchestrator.console.tasks import showing_progress
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Scope, Subject, as_input_error

if TYPE_CHECKING:
    from agent.model.ratings import Control
    from orchestrator.scenario.model import Scenario

WIDEST = 120


def _cells(row: dict[str, Any], scenario: "Scenario", direct: bool) -> dict[str, str]:
    """By their columns' headings. Over a profile, the last instant would say nothing."""
    from orchestrator.scenario.band import breaches_at_buses_v
    from orchestrator.scenario.start import clock
    from orchestrator.studies.compare.rows import overall, remarks

    whole, cells = overall(row), {"tap": str(row["tap"])}
    cells["limits"] = "held" if row["holds_limits"] else "broken" if row["broken_limits"] else "-"
    cells["volts"] = volts(whole["min_load_v"], whole["max_load_v"])
    cells["loading"] = f"{whole['max_loading']:.1%}" if whole["max_loading"] else "-"
    if scenario.profile:
        cells["kWh lost"] = f"{whole['lost_kwh']:.3f}"
        cells["kWh curtailed"] = f"{whole['unused_kwh']:.3f}"
    else:
        cells["loss"] = power(row["loss_w"])
        cells["curtailed"] = power(row["unused_w"]) if scenario.mode == "curtail" else "-"
        # A law that breaks the limits can beat the optimum, which holds them.
        unfair = row["gap"] is None or (row["gap"] < 0 and row["broken_limits"])
        cells["above optimum"] = "-" if unfair else f"{round(row['gap'], 4) + 0:.2%}"
        if not direct:
            cells["steps"], cells["bytes sent"] = str(row["steps"]), f"{row['bytes_sent']:,}"
            cells["seconds"] = f"{row['time_s']:.2f}"
    cells["worst house"] = f"{row['worst_house_share']:.1%}" if row["worst_house"] else "-"
    cells["Jain"] = f"{row['jain_index']:.3f}" if row["worst_house"] else "-"
    if scenario.profile:
        cells["house-hours outside"] = f"{whole['house_hours_out_of_band']:.2f}"
        places = {"min_load": "lowest volts", "max_load": "highest volts"}
        for key, heading in (places | {"max_loading": "highest loading"}).items():
            at = whole[f"{key}_at"] if whole.get(key) != 0 else None  # 0: nothing has a rating
            when = at and f"{clock(scenario.profile.start, at['time_s'])} {at['node']}"
            cells[f"{heading} at"] = when or "-"
    buses_v = breaches_at_buses_v(scenario.band_pu, whole).values()
    buses = [f"{bus_v:.1f} V at a bus with no house" for bus_v in buses_v]
    return cells | {"remarks": ", ".join(buses + remarks(row))}


def _print_table(rows: dict[str, dict[str, str]]) -> None:
    """Empty columns are left out, and those that do not fit go to another table below."""
    names, tables, room = ["algorithm", *rows], list[list[list[str]]](), 0
    for heading in next(iter(rows.values())):
        column = [heading, *(cells[heading] for cells in rows.values())]
        if {*column[1:]} <= ({"0"} if heading == "tap" else {"", "-"}):
            continue
        width = 2 + max(map(len, column))
        if width > room or heading == "lowest volts at":  # the times and places stay together
            tables.append([names])
            room = WIDEST - max(map(len, names))
        tables[-1].append(column)
        room -= width
    for columns in tables:
        print_rows(list(zip(*columns, strict=True)))
        print()


def _print(comparison: dict[str, Any], scenario: "Scenario") -> None:
    from orchestrator.studies.campaigns.metrics import SETTLED

    rows, direct = comparison["algorithms"], comparison["engine"] == "direct"
    _print_table({name: _cells(row, scenario, direct) for name, row in rows.items()})
    band, taps = comparison["voltage_band_v"], comparison["taps_searched"]
    worst = " Volts and loading are the worst of the whole profile." * bool(scenario.profile)
    print(f"The voltage band is {volts(*band) if band else 'none'}.{worst}")
    if taps:
        print(f"Each law has its best tap from {taps[0]} to {taps[-1]:+}, in steps of 2.5%.")
    if any(row["worst_house"] for row in rows.values()):
        print("The worst house loses that share of its sun. Jain's index is 1 if all lose alike.")
    if direct:
        print(
            f"Control {scenario.mode}, without frames: each law has converged before it is "
            "measured. --engine sim adds the time that it takes."
        )
    else:
        print(f"Control {scenario.mode}, link {scenario.link}.")
    if not direct and not scenario.profile:
        print(
            f"Steps, bytes and seconds count from power-on until the loss stays within "
            f"{SETTLED:.0%} of its final value."
        )
    for refusal in comparison["skipped"].values():
        print(f"Skipped: {refusal}")
    for warning in comparison["warnings"]:
        print(f"Warning: {warning}")


def _in_a_shared_mode(scenario: "Scenario", names: list[str]) -> "Scenario":
    """The usual control mode, unless one of these laws lacks it and they all have another."""
    from agent.laws.registry import find_law

    with as_input_error():
        laws = list(map(find_law, names))
    modes: tuple[Control, ...] = (scenario.mode, "q", "curtail")
    mode = next((m for m in modes if all(law.control_under(m) for law in laws)), scenario.mode)
    return scenario if mode == scenario.mode else replace(scenario, control=mode)


@app.command()
@with_scenario(Scope.UP_ONLY, "algorithm", "parameters")
def compare(
    scenario: "Scenario",
    context: Context,
    algorithms: Annotated[
        list[str] | None,
        option(Subject.CONTROL, "A,B", "The laws. [default: all that suit]", "--algorithm"),
    ] = None,
    parameters: Annotated[list[str] | None, flag("parameters")] = None,
    best_tap: Annotated[
        bool, switch(Subject.GRID, "--best-tap", "Give each law its best tap, from -4 to +4.")
    ] = False,
    out: Annotated[
        Path | None, option(OUTPUT, "DIR", "Keep the comparison, for `gridring report`.")
    ] = None,
    as_json: Json = False,
    engine: Engine = None,
    workers: Workers = None,
    most_rounds: Annotated[
        int | None,
        option(Subject.FAULTS, "N", "Laps that a law gets to settle in. [default: 200]", min=1),
    ] = None,
) -> None:
    """Simulate several laws on one grid, in one table.

    Ctrl-C gives the rows so far.

    Examples:
      # Every law on the built-in street
      gridring compare street
      # Two remedies, each at its best tap, kept for a report
      gridring compare street --algorithm none,exact --best-tap --out study
      # How long each takes over one shared power line
      gridring compare feeder.toml --link g3-shared
    """
    from agent.laws.registry import law_names
    from orchestrator.runs.warnings import about_the_input
    from orchestrator.scenario.band import band_v
    from orchestrator.scenario.conversions import read_parameters
    from orchestrator.studies import compare as study
    from orchestrator.studies.compare.best_tap import TAPS
    from orchestrator.studies.compare.directory import AS_FOUND, creating, save

    flags = context.params
    if best_tap and flags["tap"]:
        raise InputError("--best-tap chooses the tap, so it cannot go with --tap")
    names = [name for text in algorithms or () for name in text.lower().replace(",", " ").split()]
    if algorithms and not names:
        raise InputError("--algorithm is empty; name some laws, such as none,exact")
    if flags["control"] is None:
        scenario = _in_a_shared_mode(scenario, names)
    if parameters:  # only the laws that run have a say in them
        laws = tuple(names or law_names())
        scenario = replace(scenario, parameters=read_parameters(parameters), other_algorithms=laws)
    direct = is_direct(engine) if engine else study.prefers_direct(scenario)
    warnings = [warning.text for warning in about_the_input(scenario)]
    comparison: dict[str, Any] = {
        "feeder": flags["grid"] and "/".join(Path(flags["grid"]).parts[-2:]).lstrip("/"),
        "control": scenario.mode,
        "link": scenario.link,
        "engine": "direct" if direct else "sim",
        "voltage_band_v": band_v(scenario.grid, scenario.band_pu),
        "taps_searched": list(TAPS) if best_tap else None,
        "finished": False,
        "as_found": None,
        "algorithms": {},
        "skipped": {},
        "warnings": warnings,
    }
    try:
        with creating(out) if out else nullcontext() as trials, showing_progress():
            options = names, most_rounds or study.MOST_ROUNDS, workers
            entries = study.compare(scenario, direct, *options, best_tap=best_tap, out=trials)
            with closing(entries):
                for entry in entries:
                    if entry.trial is None:
                        comparison["skipped"][entry.algorithm] = entry.refusal
                        continue
                    tap = flags["tap"] if entry.tap is None else entry.tap
                    taps = {"tap": tap, "taps_tried": list(entry.taps_tried or [tap])}
                    comparison["algorithms"][entry.algorithm] = study.figures(entry.trial) | taps
                    runs = {entry.algorithm: entry.folder}
                    if entry.as_found:
                        trial, runs[AS_FOUND] = entry.as_found
                        comparison["as_found"] = study.figures(trial) | {"tap": 0}
                    if out:
                        save(out, comparison, runs)
            comparison["finished"] = True
            if out:
                save(out, comparison, {})
    except KeyboardInterrupt:
        if not comparison["algorithms"]:
            raise
        warnings.append("stopped before every law had run")
    if as_json:
        print_json(comparison)
        return
    _print(comparison, scenario)
    if out:
        print(f"Kept in {out}, which `gridring report` turns into one page.")
