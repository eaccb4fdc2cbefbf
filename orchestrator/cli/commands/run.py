"""`gridring up` and `gridring sim`."""

import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, option
from orchestrator.cli.live import (
    NoPage,
    Out,
    PageHost,
    PagePort,
    PublicHost,
    UntilConverged,
    finish,
    new_run_dir,
    replay_length,
    watch,
)
from orchestrator.cli.options import Engine, Json, Scheduler, Workers, is_direct
from orchestrator.cli.scenario_flags import with_scenario
from orchestrator.console.tasks import showing_progress
from orchestrator.engines.live.interpreters import servers_standing_by
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Scope

if TYPE_CHECKING:
    from orchestrator.runs.result import Result
    from orchestrator.scenario.model import Scenario


@app.command()
@servers_standing_by()
@with_scenario(Scope.SIM_ONLY)
def up(
    scenario: "Scenario",
    until_converged: UntilConverged = False,
    out: Out = None,
    port: PagePort = 0,
    host: PageHost = "127.0.0.1",
    public_host: PublicHost = None,
    no_page: NoPage = False,
    as_json: Json = False,
) -> None:
    """Run the testbed on real processes, with a live page.

    It prints the page's address, and goes on until Ctrl-C unless it is given a length.

    Examples:
      # 30 nodes, until Ctrl-C
      gridring up
      # A sunny day on the street, in five minutes
      gridring up street --profile day --speedup 288
      # A run that `status` and `fault` can name
      gridring up feeder.toml --link g3 --out runs/live
    """
    from orchestrator.engines.live.launcher import launch

    out = out or new_run_dir()
    say, watchers = watch(host, port, public_host, no_page, as_json)
    say(
        f"{scenario.law.name} on {len(scenario.agents)} agents and the physics server; "
        f"run directory {out}; Ctrl-C stops it"
    )
    if scenario.profile is not None:
        say(replay_length(scenario))
    run = partial(launch, scenario, out, until_converged=until_converged, watchers=watchers)
    finish(run, out, as_json)


@app.command()
@with_scenario(Scope.UP_ONLY)
def sim(
    scenario: "Scenario",
    out: Out = None,
    as_json: Json = False,
    engine: Engine = None,
    table: Annotated[
        Path | None,
        option(OUTPUT, "FILE", "With --engine direct: write each row of the profile as CSV."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Simulate the testbed in virtual time.

    The agents are those of `up`. The run ends once it has converged, unless it is given a length.

    Examples:
      # Hold the built-in street's voltage at noon
      gridring sim street
      # A poor link, with a minute of random faults
      gridring sim --link "g3 loss 20%" --chaos 60
      # A feeder of your own, kept for `report`
      gridring sim feeder.toml --algorithm cbsc --out runs/first
    """
    from orchestrator.engines.direct import run_direct
    from orchestrator.engines.sim.simulator import simulate
    from orchestrator.engines.workers import check_workers

    direct = is_direct(engine)
    for flag, value in (("--table", table), ("--workers", workers), ("--scheduler", scheduler)):
        if value is not None and not (direct and scenario.profile):
            raise InputError(f"{flag} needs --engine direct and a --profile")
    if table is not None and (table.is_dir() or not os.access(table.absolute().parent, os.W_OK)):
        raise InputError(f"--table {table}: cannot write a file there")

    @showing_progress()
    def run() -> "Result":
        if not direct:
            return simulate(scenario, out, keep_steps=False)
        check_workers(workers, scheduler)
        return run_direct(scenario, workers=workers, scheduler=scheduler, out=out)

    result = finish(run, out, as_json)
    if table is not None and result.details is not None:
        from orchestrator.engines.direct.rows import as_csv
        from powerflow.formats.atomic import write_whole

        write_whole(table, as_csv(result.details.rows, result.details.times_s))
