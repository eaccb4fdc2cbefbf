"""Runs the laws of a comparison, in this process or on all cores.

Each law is a generator that yields the runs that it needs next and is sent their trials. What it
asks for depends on those trials alone, so the result is the same whatever the workers.
"""

from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from agent.laws.registry import find_law, law_names
from orchestrator.engines.direct import obstacle
from orchestrator.engines.direct.engine import refuse_obstacle
from orchestrator.engines.workers import LocalWorkers, local_cores
from orchestrator.errors import InputError, RunError
from orchestrator.runs.result import NotSaved
from orchestrator.scenario.conversions import law_name
from orchestrator.scenario.declaration import as_input_error
from orchestrator.scenario.model import Scenario
from orchestrator.studies.campaigns.metrics import Trial
from orchestrator.studies.campaigns.options import Method
from orchestrator.studies.campaigns.trial import run_trial
from orchestrator.studies.compare.best_tap import (
    TAPS,
    Score,
    best_of,
    hardest_rows,
    next_taps,
    score,
)
from orchestrator.studies.compare.rows import figures
from powerflow.errors import NotConverged
from powerflow.model.profile import Profile
from powerflow.model.taps import with_tap
from powerflow.progress import task

MOST_ROUNDS = 200  # so that one law that creeps cannot hold up the rest
FEW_NODES = 50  # one moment of a smaller grid takes less time than starting a worker


class Entry(NamedTuple):
    algorithm: str
    trial: Trial | None
    refusal: str | None
    folder: Path | None = None
    tap: int | None = None  # if it was searched for
    taps_tried: tuple[int, ...] = ()  # in whole runs; the others were ruled out
    as_found: tuple[Trial, Path | None] | None = None  # of no control, if its best tap is not 0


class Job(NamedTuple):
    scenario: Scenario
    method: Method
    workers: int | None
    tap: int | None = None
    out: Path | None = None


Outcome = Trial | Exception
Study = Generator[list[Job], list[Outcome], Entry]


def prefers_direct(scenario: Scenario) -> bool:
    """Frames for every law through a street's whole day would take the best part of an hour."""
    return scenario.profile is not None and not scenario.grid.balanced and not obstacle(scenario)


def compare(
    scenario: Scenario,
    direct: bool = False,
    algorithms: Iterable[Any] | None = None,
    most_rounds: int = MOST_ROUNDS,
    workers: int | None = 1,
    *,
    best_tap: bool = False,
    out: Path | None = None,
) -> Generator[Entry, None, None]:
    """The scenario's control mode holds for all. `algorithms` are names, or classes of laws.

    Entries come in that order. Every whole run gets a run directory in `out`.
    """
    if direct:
        refuse_obstacle(scenario)
    variants, refusals = _variants(scenario, algorithms)
    yield from (Entry(name, None, refusal) for name, refusal in refusals.items())
    method, cores = Method("direct" if direct else "sim", most_rounds=most_rounds), 1
    long = scenario.profile is not None or len(scenario.grid.ids) > FEW_NODES
    # A law that was defined in a notebook's cell is known only in this process.
    if long and (best_tap or len(variants) > 1) and variants.keys() <= {*law_names()}:
        cores = workers or local_cores()
        workers = max(cores // len(variants), 1)  # what is left over shares out a run's rows
    hardest = hardest_rows(scenario) if best_tap and direct else None
    studies = {}
    for name, variant in variants.items():
        job = Job(variant, method, workers, out=out and out / name)
        studies[name] = _at_best_tap(job, hardest) if best_tap else _as_given(job)
    yield from _in_turn(studies) if cores == 1 else _side_by_side(studies, cores)


def _variants(
    scenario: Scenario, algorithms: Iterable[Any] | None
) -> tuple[dict[str, Scenario], dict[str, str]]:
    """The scenario under each law that can run, and why the others cannot. A named one must."""
    with as_input_error():
        given = [algorithms] if isinstance(algorithms, str | type) else algorithms or ()
        named = [find_law(law_name(law)).name for law in given]
    if named and scenario.parameters:  # refuses a parameter that none of them knows
        replace(scenario, algorithm=named[0], control=scenario.mode, other_algorithms=tuple(named))
    variants, refusals = {}, {}
    for name in named or [*law_names(), scenario.law.name]:
        try:
            variants[name] = scenario.with_law(name)
        except InputError as error:
            if named:
                raise
            refusals[name] = str(error)
    return variants, refusals


def _run(job: Job) -> Outcome:
    """At some taps a grid may have no solution, which is no reason to give up the others."""
    scenario = job.scenario
    if job.tap:
        scenario = replace(scenario, grid=with_tap(scenario.grid, job.tap))
    try:
        return run_trial(scenario, job.method, job.workers, job.out)
    except NotSaved as error:
        raise RunError(str(error)) from None
    except (NotConverged, RunError) as error:
        return error


def _as_given(job: Job) -> Study:
    (outcome,) = yield [job]
    if isinstance(outcome, Exception):
        raise outcome
    return Entry(job.scenario.law.name, outcome, None, job.out)


def _at_best_tap(job: Job, hardest: Profile | None) -> Study:
    def at(tap: int) -> Job:
        return job._replace(tap=tap, out=job.out and job.out / f"tap{tap:+}")

    def scores(runs: Mapping[int, Outcome]) -> dict[int, Score]:
        return {
            tap: score(job.scenario, figures(run)) if isinstance(run, Trial) else Score()
            for tap, run in runs.items()
        }

    law, least, runs = job.scenario.law, dict[int, Score](), dict[int, Outcome]()
    if hardest is not None:
        sample = job._replace(scenario=replace(job.scenario, profile=hardest), out=None)
        samples = zip(TAPS, (yield [sample._replace(tap=tap) for tap in TAPS]), strict=True)
        least = scores({t: s for t, s in samples if isinstance(s, Trial) and s.result.converged})
    while taps := next_taps(law, scores(runs), least):
        runs |= zip(taps, (yield list(map(at, taps))), strict=True)
    tap, unmoved = best_of(scores(runs)), runs.get(0)
    if isinstance(best := runs[tap], Exception):
        raise best
    as_found = (unmoved, at(0).out) if tap and isinstance(unmoved, Trial) and not law.acts else None
    return Entry(law.name, best, None, at(tap).out, tap, tuple(sorted(runs)), as_found)


def _advance(study: Study, outcomes: list[Outcome]) -> list[Job] | Entry:
    try:
        return study.send(outcomes) if outcomes else next(study)
    except StopIteration as end:
        entry: Entry = end.value
        return entry


def _at(jobs: list[Job]) -> str:
    taps = " and ".join(str(job.tap) for job in jobs if job.tap is not None)
    return " at every tap" if len(jobs) == len(TAPS) else f" at tap {taps}" if taps else ""


def _in_turn(studies: Mapping[str, Study]) -> Iterator[Entry]:
    for number, study in enumerate(studies.values(), 1):
        step = _advance(study, [])
        while not isinstance(step, Entry):
            # Laws differ too much in speed for one to tell how long the rest will take.
            with task(f"law {number} of {len(studies)}{_at(step)}"):
                step = _advance(study, list(map(_run, step)))
        yield step


def _side_by_side(studies: Mapping[str, Study], cores: int) -> Iterator[Entry]:
    done: dict[str, Entry] = {}
    running: dict[str, tuple[str, list[Future[Outcome]]]] = {}
    unreported = list(studies)
    with closing(LocalWorkers(cores)) as pool, task("comparing") as progress:

        def advance(name: str, futures: list[Future[Outcome]]) -> None:
            outcomes = [outcome for f in futures if (outcome := pool.result(f)) is not None]
            if len(outcomes) < len(futures):
                raise RunError("a worker died, perhaps for lack of memory; try fewer --workers")
            if isinstance(step := _advance(studies[name], outcomes), Entry):
                done[name] = step
            else:
                running[name] = name + _at(step), [pool.submit(_run, job) for job in step]

        try:
            for name in studies:
                advance(name, [])
            while running:
                busy = [what for what, f in running.values() if any(map(Future.running, f))]
                progress.detail = ", ".join([f"{len(done)} of {len(studies)} laws done", *busy])
                waiting = [f for _, futures in running.values() for f in futures if not f.done()]
                wait(waiting, 1.0, FIRST_COMPLETED)
                for name in [name for name, (_, f) in running.items() if all(map(Future.done, f))]:
                    advance(name, running.pop(name)[1])
                while unreported and unreported[0] in done:
                    yield done[unreported.pop(0)]
        except (KeyboardInterrupt, RunError):
            yield from (done[name] for name in unreported if name in done)
            raise
