"""Runs a plan to its end, feeding the workers with the cases that the journal lacks."""

import contextlib
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import NamedTuple

from orchestrator.console.tasks import showing_progress
from orchestrator.engines.workers import TASKS_PER_WORKER, Workers, open_workers
from orchestrator.studies.campaigns.batch import Batch, installed_version, run_batch
from orchestrator.studies.campaigns.case import Outcome, attachment_keys
from orchestrator.studies.campaigns.journal import Journal, open_journal
from orchestrator.studies.campaigns.plan import Plan
from orchestrator.studies.campaigns.tables import Summary, write_tables
from powerflow.progress import Task, task

LARGEST_BATCH = 64
TICK_S = 0.5
WORKER_DIED = "its worker died, perhaps for lack of memory"

# Called with the cases that have just finished, how many of them failed, and the workers.
Report = Callable[[int, int, int], None]
Pending = Future[list[Outcome]]


class Job(NamedTuple):
    seed: int
    points: list[int]
    deaths: int = 0

    def split(self, size: int) -> list["Job"]:
        starts = range(0, len(self.points), size)
        return [self._replace(points=self.points[i : i + size]) for i in starts]


class Dispatcher:
    """A job that loses its worker is run again. If that recurs, its cases run one at a time with
    nothing beside them, so that only a case that kills workers is recorded as failed.
    """

    def __init__(self, plan: Plan, journal: Journal, workers: Workers, report: Report) -> None:
        self._plan, self._journal, self._workers, self._report = plan, journal, workers, report
        self._fresh = self._missing()
        self._again: deque[Job] = deque()
        self._suspects: deque[Job] = deque()
        self._running: dict[Pending, Job] = {}
        self._done: SimpleQueue[Pending] = SimpleQueue()

    def run(self) -> None:
        while self._fill():
            try:
                pending = self._done.get(timeout=TICK_S)
            except Empty:
                self._report(0, 0, self._workers.count())
            else:
                self._settle(self._running.pop(pending), self._workers.result(pending))

    def _missing(self) -> Iterator[Job]:
        for seed in self._plan.seeds:
            finished = self._journal.finished(seed)
            points = [point for point in range(len(self._plan.points)) if point not in finished]
            yield from Job(seed, points).split(LARGEST_BATCH)

    def _fill(self) -> bool:
        """Return whether anything is running."""
        if self._suspects:
            if not self._running:
                self._submit(self._suspects.popleft())
            return True
        while len(self._running) < TASKS_PER_WORKER * max(self._workers.count(), 1):
            job = self._again.popleft() if self._again else next(self._fresh, None)
            if job is None:
                break
            self._submit(job)
        return bool(self._running)

    def _submit(self, job: Job) -> None:
        points = [self._plan.points[point] for point in job.points]
        files = self._plan.attachments
        needed = {key: files[key] for point in points for key in attachment_keys(point).values()}
        batch = Batch(job.seed, points, needed, installed_version())
        pending = self._workers.submit(run_batch, batch)
        self._running[pending] = job
        pending.add_done_callback(self._done.put)

    def _settle(self, job: Job, outcomes: list[Outcome] | None) -> None:
        if outcomes is None:
            job = job._replace(deaths=job.deaths + 1)
            if job.deaths == 1:
                self._again.append(job)
                return
            if job.deaths == 2:
                self._suspects += job.split(1)
                return
            outcomes = [Outcome(error=WORKER_DIED)]
        self._journal.add(job.seed, zip(job.points, outcomes, strict=False))
        self._again += job._replace(points=job.points[len(outcomes) :]).split(len(outcomes))
        failed = sum(outcome.error is not None for outcome in outcomes)
        self._report(len(outcomes), failed, self._workers.count())


@dataclass
class CaseCount:
    """Keeps the task that the console shows up to date."""

    progress: Task
    total: int  # without an earlier run's, which take none of this one's time
    failed: int
    finished: int = 0

    def advance(self, finished: int, failed: int, workers: int) -> None:
        self.finished += finished
        self.failed += failed
        words = [f"{self.finished:,} of {self.total:,} done"]
        if self.failed:
            words.append(f"{self.failed:,} failed")
        if not workers:
            words.append("waiting for workers")
        self.progress.detail = ", ".join(words)
        self.progress.share = self.finished / self.total if workers else None


def run_campaign(
    plan: Plan, folder: Path, workers: int | None, scheduler: str | None, retry_failed: bool
) -> Summary:
    """Carry on from wherever an earlier run stopped, and say so on standard error."""
    with open_journal(folder, plan) as journal:
        if retry_failed:
            journal.forget_failures()
        finished, failed = journal.counts()
        if finished:
            _say(f"resuming: {finished:,} of {plan.cases:,} cases are done")
        for version, count in journal.versions().items():
            if version != installed_version():
                where = "the column `gridring` of cases.csv says which"
                _say(f"gridring {version} ran {count:,} of them; {where}")
        if finished < plan.cases:
            with (
                open_workers(workers, scheduler, plan.cases) as pool,
                showing_progress(),
                task("cases") as progress,
            ):
                counts = CaseCount(progress, plan.cases - finished, failed)
                Dispatcher(plan, journal, pool, counts.advance).run()
            _say(f"took {timedelta(seconds=round(time.monotonic() - progress.began_s))}")
        return write_tables(folder, plan, journal)


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # a closed pipe must not stop the campaign
        print(text, file=sys.stderr)
