"""What the commands that run a testbed share: its run directory, its live page and its result."""

import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from orchestrator.cli.help import OUTPUT, PAGE, option, switch
from orchestrator.console.output import print_json, print_result
from orchestrator.errors import RunError
from orchestrator.scenario.declaration import Subject

if TYPE_CHECKING:
    from orchestrator.engines.live.launcher import Watcher
    from orchestrator.runs.result import Result
    from orchestrator.scenario.model import Scenario

Out = Annotated[Path | None, option(OUTPUT, "RUN_DIR", "Where to write the run.")]
UntilConverged = Annotated[
    bool,
    switch(
        Subject.FAULTS, "--until-converged", "Stop once all agents are there and nothing moves."
    ),
]
PagePort = Annotated[
    int, option(PAGE, "N", "The live page's port; 0 takes a free one.", min=0, max=65535)
]
PageHost = Annotated[str, option(PAGE, "ADDRESS", "Where the live page listens.")]
PublicHost = Annotated[
    str | None, option(PAGE, "NAME[:PORT]", "How browsers reach the page, if not by --host.")
]
NoPage = Annotated[bool, switch(PAGE, "--no-page", "Serve no live page.")]


def new_run_dir() -> Path:
    return Path("runs", f"{time.strftime('%Y%m%d-%H%M%S')}-{os.getpid()}")


def watch(
    host: str, port: int, public_host: str | None, no_page: bool, as_json: bool
) -> "tuple[Callable[[str], None], tuple[Watcher, ...]]":
    """How to tell the user something, and what shows the run as it goes."""
    from orchestrator.console.progress import show_progress
    from orchestrator.dashboard.access import listen, public_address
    from orchestrator.dashboard.server import serve_page
    from orchestrator.engines.live.launcher import stay_small

    stream = sys.stderr if as_json else sys.stdout
    say = partial(print, file=stream, flush=True)
    watchers: tuple[Watcher, ...] = (partial(show_progress, stream=stream), stay_small)
    if not no_page:
        # A bad address is refused now, before anything is started or written.
        listen(host, port).close()
        public_address(host, port, public_host)
        page = partial(serve_page, host=host, port=port, public_url_host=public_host, announce=say)
        watchers = (page, *watchers)
    return say, watchers


def replay_length(scenario: "Scenario") -> str:
    """How long real processes will take over the scenario's profile."""
    profile, speedup = scenario.profile, scenario.plant_options.speedup
    assert profile is not None
    return (
        f"replaying {_span(profile.duration_s)} at {speedup:.5g} times real speed takes "
        f"{_span(profile.duration_s / speedup)}; --speedup and --start change that"
    )


def _span(length_s: float) -> str:
    for unit, unit_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if length_s >= 2 * unit_s:
            return f"{length_s / unit_s:.3g} {unit}"
    return f"{length_s:.3g} s"


def finish(run: Callable[[], "Result"], out: Path | None, as_json: bool) -> "Result":
    """Print the run's result, even if it was interrupted or could not be saved."""
    from orchestrator.engines.interrupt import Interrupted
    from orchestrator.runs.result import NotSaved

    failure = None
    try:
        result = run()
    except Interrupted as interrupt:
        result = interrupt.result
    except NotSaved as error:
        result, failure, out = error.result, error, None
    if as_json:
        print_json({**result.to_json(), "run_dir": None if out is None else str(out)})
    else:
        print_result(result)
    if failure or result.ending.gave_up:
        raise failure or RunError(f"the run {result.ended}")
    return result
