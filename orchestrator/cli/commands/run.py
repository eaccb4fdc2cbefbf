"""`gridring up` and `gridring sim`."""

import os
import sys
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from orchestrator.cli.app import app
from orchestrator.cli.options import Json, with_scenario
from orchestrator.cli.output import print_json, print_result
from orchestrator.errors import RunError

if TYPE_CHECKING:
    from orchestrator.runs.result import Result
    from orchestrator.scenario import Scenario

Out = Annotated[Path | None, Option(metavar="RUN_DIR", help="Where to write the run.")]


def _finish(result: "Result", out: Path | None, as_json: bool) -> None:
    if as_json:
        print_json({**result.to_json(), "run_dir": None if out is None else str(out)})
    else:
        print_result(result)
    if result.ended.startswith("gave up"):
        raise RunError(f"the run {result.ended}")


@app.command()
@with_scenario("clock_drift")
def up(
    scenario: "Scenario",
    until_converged: Annotated[
        bool, Option("--until-converged", help="Stop once nothing moves, as `sim` does.")
    ] = False,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run the testbed on real processes, until Ctrl-C unless it is bounded."""
    from orchestrator.cli.progress import show_progress
    from orchestrator.live.launcher import launch

    out = out or Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")
    stream = sys.stderr if as_json else sys.stdout
    print(
        f"{scenario.law.name} on {len(scenario.agents)} agents and the physics server; "
        f"run directory {out}; Ctrl-C stops it",
        file=stream,
        flush=True,
    )
    watchers = (partial(show_progress, stream=stream),)
    _finish(launch(scenario, out, until_converged=until_converged, watchers=watchers), out, as_json)


@app.command()
@with_scenario()
def sim(scenario: "Scenario", out: Out = None, as_json: Json = False) -> None:
    """Run the same agents in virtual time, until converged unless it is bounded."""
    from orchestrator.simulator import simulate

    _finish(simulate(scenario, out), out, as_json)
