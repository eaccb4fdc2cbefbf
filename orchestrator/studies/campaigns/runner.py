"""Runs a plan to its end, from wherever an earlier run stopped."""

import contextlib
from pathlib import Path
from typing import TextIO

from orchestrator.engines.workers import open_workers
from orchestrator.studies.campaigns.batch import installed_version
from orchestrator.studies.campaigns.dispatch import Dispatcher
from orchestrator.studies.campaigns.journal import open_journal
from orchestrator.studies.campaigns.plan import Plan
from orchestrator.studies.campaigns.progress import ProgressBar
from orchestrator.studies.campaigns.tables import Summary, write_tables


def run_campaign(
    plan: Plan,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: TextIO | None = None,
) -> Summary:
    """Use the Dask cluster at `scheduler`, or else `workers` local processes: one for each core."""
    with open_journal(folder, plan) as journal:
        if retry_failed:
            journal.forget_failures()
        finished, failed = journal.counts()
        if finished and progress is not None:
            print(f"resuming: {finished:,} of {plan.cases:,} cases are done", file=progress)
            for version, count in journal.versions().items():
                if version != installed_version():
                    print(
                        f"gridring {version} ran {count:,} of them; "
                        "the column `gridring` of cases.csv says which",
                        file=progress,
                    )
        if finished < plan.cases:
            with (
                open_workers(workers, scheduler, plan.cases) as pool,
                contextlib.closing(ProgressBar(progress, plan.cases, finished, failed)) as bar,
            ):
                Dispatcher(plan, journal, pool, bar.advance).run()
        return write_tables(folder, plan, journal)
