"""`gridring explore`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument

from orchestrator.cli.app import app
from orchestrator.cli.help import option
from orchestrator.cli.options import Json, Scheduler, Workers
from orchestrator.cli.scenario_flags import flag
from orchestrator.console.output import print_json
from orchestrator.console.tasks import showing_progress
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Subject

if TYPE_CHECKING:
    from orchestrator.check.explore.search import Case, Exploration


@app.command()
def explore(
    grid: Annotated[
        str | None,
        Argument(
            metavar="SKETCH",
            help="A small grid, such as 'pcc-a-b* a-c', where * marks a generator.",
            show_default="one of three agents, and one of four",
        ),
    ] = None,
    faults: Annotated[
        int | None, option("Search", "N", "Mishaps in one run.", min=0, max=5, show_default="1")
    ] = None,
    algorithm: Annotated[str | None, option(Subject.CONTROL, "NAME", "The control law.")] = None,
    settings: Annotated[list[str] | None, flag("parameters")] = None,
    link: Annotated[
        str | None, option(Subject.LINK, "LINK", "A profile or netem's words, as for `sim`.")
    ] = None,
    laps: Annotated[
        int | None,
        option("Search", "N", "The first strikes within N laps of power-on.", min=1, max=3),
    ] = None,
    depth: Annotated[
        int | None,
        option("Search", "N", "A later one strikes within N inputs of the one before.", min=1),
    ] = None,
    replay: Annotated[
        Path | None, option("Search", "FILE", "Play a transcript, in place of a search.")
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Try every way for a few mishaps to strike a few agents. Exits 1 on a violation.

    Examples:
      # The usual search
      gridring explore
      # One mishap among three agents on a shared line
      gridring explore 'pcc-a*-b*' --faults 1 --link g3-shared
      # Play a failing run that a search printed
      gridring explore --replay failure.txt
    """
    from orchestrator.check.explore import search
    from orchestrator.engines.workers import check_workers
    from orchestrator.scenario.conversions import read_parameters

    check_workers(workers, scheduler)
    given: dict[str, Any] = {"faults": faults, "algorithm": algorithm, "link": link}
    given["parameters"] = read_parameters(settings) or None
    given = {k: v for k, v in (given | {"laps": laps, "depth": depth}).items() if v is not None}
    if replay is not None:
        if grid or given:
            raise InputError("a transcript names its own grid and mishaps, so --replay goes alone")
        raise typer.Exit(0 if _replay(replay, as_json) else 1)
    cases = search.USUAL_CASES if grid is None else [search.Case(grid)]
    cases = [case._replace(**given) for case in cases]
    with showing_progress():
        explorations = list(search.explore(cases, workers, scheduler))
    reports = list(map(_report, cases, explorations))
    for case, report in () if as_json else zip(cases, reports, strict=True):
        _print_report(case, report)
    passed = not any(report["violations"] for report in reports)
    if as_json:
        print_json(
            {"passed": passed, "states": sum(r["states"] for r in reports), "cases": reports}
        )
    raise typer.Exit(0 if passed else 1)


def _report(case: "Case", found: "Exploration") -> dict[str, Any]:
    from orchestrator.check.explore.transcript import Player, commands_for

    report = {**case._asdict(), "runs": found.runs, "states": found.states}
    if found.failure is None:
        return report | {"violations": [], "transcript": None}
    law = " ".join([case.algorithm, *(f"{k}={v}" for k, v in (case.parameters or {}).items())])
    commands = commands_for(case.grid, law, case.link, found.failure.schedule)
    return report | {
        "violations": [violation._asdict() for violation in found.failure.violations],
        "transcript": "\n".join(Player().play(commands)),
    }


def _print_report(case: "Case", report: dict[str, Any]) -> None:
    runs = "; ".join(f"{count:,}" for count in report["runs"])
    mishaps = "; ".join(map(str, range(len(report["runs"]))))
    print(f"# {case}")
    print(f"#   {report['states']:,} states. Runs with {mishaps} mishaps: {runs}")
    if report["transcript"] is None:
        print("#   no violation")
    else:
        print("#   This run fails. Save it, and play it with: gridring explore --replay FILE")
        print(report["transcript"])


def _replay(path: Path, as_json: bool) -> bool:
    from orchestrator.check.explore.transcript import LIMIT_BYTES, Player
    from powerflow.formats.text import read_text

    player, lines = Player(), read_text(path, limit_bytes=LIMIT_BYTES).splitlines()
    try:
        text = "\n".join(player.play(lines))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if as_json:
        violations = [violation._asdict() for violation in player.violations]
        print_json({"passed": not violations, "violations": violations, "transcript": text})
    else:
        print(text)
    return not player.violations
