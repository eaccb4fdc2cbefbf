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
    port: Annotated[
        int, Option(metavar="N", min=0, max=65535, help="The live page's port; 0 takes a free one.")
    ] = 0,
    host: Annotated[
        str, Option(metavar="ADDRESS", help="Where the live page listens.")
    ] = "127.0.0.1",
    public_host: Annotated[
        str | None,
        Option(metavar="NAME[:PORT]", help="How browsers reach the page, if not by --host."),
    ] = None,
    no_page: Annotated[bool, Option("--no-page", help="Serve no live page.")] = False,
    as_json: Json = False,
) -> None:
    """Run the testbed on real processes, until Ctrl-C unless it is bounded."""
    from orchestrator.cli.progress import show_progress
    from orchestrator.dashboard.access import listen, public_address
    from orchestrator.dashboard.server import serve_page
    from orchestrator.live.launcher import Watcher, launch

    out = out or Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")
    stream = sys.stderr if as_json else sys.stdout
    say = partial(print, file=stream, flush=True)
    watchers: tuple[Watcher, ...] = (partial(show_progress, stream=stream),)
    if not no_page:
        # A bad address is refused now, before anything is started or written.
        listen(host, port).close()
        public_address(host, port, public_host)
        page = partial(serve_page, host=host, port=port, public_url_host=public_host, announce=say)
        watchers = (page, *watchers)
    say(
        f"{scenario.law.name} on {len(scenario.agents)} agents and the physics server; "
        f"run directory {out}; Ctrl-C stops it"
    )
    _finish(launch(scenario, out, until_converged=until_converged, watchers=watchers), out, as_json)


@app.command()
@with_scenario()
def sim(scenario: "Scenario", out: Out = None, as_json: Json = False) -> None:
    """Run the same agents in virtual time, until converged unless it is bounded."""
    from orchestrator.simulator import simulate

    _finish(simulate(scenario, out), out, as_json)
