"""`gridring check` and `gridring fuzz`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.app import app
from orchestrator.cli.help import OUTPUT, option
from orchestrator.cli.options import Json, RunDir, Scheduler, Workers
from orchestrator.console.output import print_json
from orchestrator.errors import InputError

SHOWN_VIOLATIONS = 20


@app.command()
def check(run_dir: RunDir, as_json: Json = False) -> None:
    """Test a run's events against the protocol's promises. Exits 1 on a violation.

    Examples:
      # List any violations
      gridring check runs/first
      # The verdict, for a script
      gridring check runs/first --json
    """
    from orchestrator.check.checker import check_run

    judgement = check_run(run_dir)
    if as_json:
        print_json(judgement.to_json())
    else:
        for rule, time_s, text in judgement.violations[:SHOWN_VIOLATIONS]:
            print(f"{time_s:9.3f} s  {rule}: {text}")
        for note in judgement.unchecked:
            print(f"not checked: {note}")
        if "one-ring" in judgement.judged and judgement.settled_after_s is not None:
            print(
                f"the rings settled {judgement.settled_after_s:.1f} s after the last fault or "
                f"start; the bound is {judgement.bound_s:.1f} s"
            )
        count = len(judgement.violations)
        print(f"{count or 'no'} violation{'s' * (count > 1)} in {judgement.records:,} events")
    raise typer.Exit(0 if judgement.passed else 1)


@app.command()
def fuzz(
    seeds: Annotated[int, option("Seeds", "N", "How many seeds to run.", min=1)] = 100,
    first: Annotated[int, option("Seeds", "SEED", "The first seed.", min=0)] = 0,
    workers: Workers = None,
    out: Annotated[Path | None, option(OUTPUT, "RUN_DIR", "Keep the run of a single seed.")] = None,
    as_json: Json = False,
    scheduler: Scheduler = None,
) -> None:
    """Simulate seeded storms of faults, and check every run. Exits 1 on a violation.

    Examples:
      # Twenty storms
      gridring fuzz --seeds 20
      # Replay seed 7, and keep its run
      gridring fuzz --first 7 --seeds 1 --out runs/seed-7
    """
    from rich.console import Console
    from rich.progress import track

    from orchestrator.check.fuzz import Tally, replay_command, run_trial, run_trials
    from orchestrator.engines.workers import check_workers

    check_workers(workers, scheduler)
    if out is not None and seeds != 1:
        raise InputError("--out keeps one run, so it needs --seeds 1")
    chosen = range(first, first + seeds)
    trials = [run_trial(first, out)] if out else run_trials(chosen, workers, scheduler)
    tally = Tally()
    hidden = not sys.stderr.isatty()
    for trial in track(trials, "seeds", seeds, console=Console(stderr=True), disable=hidden):
        tally.add(trial)
        if trial.violations:
            rule, time_s, text = trial.violations[0]
            print(
                f"seed {trial.seed} ({trial.algorithm}) at {time_s:.3f} s, {rule}: {text}\n"
                f"  replay: {replay_command(trial.seed)}",
                file=sys.stderr if as_json else sys.stdout,
                flush=True,
            )
    if as_json:
        print_json(vars(tally))
    else:
        print(
            f"{seeds - len(tally.failed):,} of {seeds:,} seeds passed, through "
            f"{tally.faults:,} faults and {tally.recoveries:,} recoveries; "
            f"{tally.partly_checked:,} were only partly checked"
        )
        print("seeds that put each rule to the test:")
        for rule, count in tally.judged.items():
            print(f"  {rule:15}{count:9,}")
        print(f"the slowest rings to settle took {tally.share_of_bound:.0%} of their bound")
    raise typer.Exit(1 if tally.failed else 0)
