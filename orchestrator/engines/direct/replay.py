"""A whole run of the direct engine, with its result in the simulator's form.

A profile is cut into *spans* of rows, which can run side by side. In each, the laws start afresh
and then go from row to row. The cuts depend only on the profile, so the result is the same whatever
the workers.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agent.laws.registry import law_names
from agent.model.events import Notice
from orchestrator.engines.direct.engine import ROW_STILL, refuse_obstacle, run_frameless
from orchestrator.engines.direct.rows import Row, fill_idle_rows, totals_of
from orchestrator.engines.interrupt import Interrupted, on_interrupt
from orchestrator.engines.workers import in_order, open_workers
from orchestrator.errors import InputError
from orchestrator.physics.events import Applied, InBand, OutOfBand, Period
from orchestrator.runs.records import Record
from orchestrator.runs.result import Result, summarise
from orchestrator.runs.state import RunState
from orchestrator.runs.stop_condition import MOST_ROUNDS
from orchestrator.scenario.model import Scenario
from powerflow.errors import NotConverged
from powerflow.model.checks import store
from powerflow.model.profile import Profile
from powerflow.progress import task
from powerflow.solver.tree import Reals

SPAN_ROWS = 96


class Span(NamedTuple):
    scenario: Scenario  # its profile has one more row, if there is one, to say when the last ends
    rows: int
    most_rounds: int


class Replayed(NamedTuple):
    table: Reals  # a line for each `Row`
    unused_kwh: dict[str, float]  # by house
    steps: int
    rings: int
    ending: list[Record]  # they give the state in which the span ends


def run_direct(
    scenario: Scenario,
    most_rounds: int = MOST_ROUNDS,
    *,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Result:
    """Run the laws without frames. No time passes. At Ctrl-C, `Interrupted` has the result so far.

    A profile's rows go to that many local processes, with None one for each core, or to the Dask
    cluster at `scheduler`.
    """
    refuse_obstacle(scenario)
    if scheduler and scenario.law.name not in law_names():
        raise InputError(
            f"a cluster's workers cannot know the law {scenario.law.name!r}, which was defined in "
            "this process; install it as a package, or leave the scheduler out"
        )
    run_state, stop = RunState(scenario), threading.Event()
    with on_interrupt(stop.set):
        if scenario.profile is None:
            run = run_frameless(
                scenario, most_rounds=most_rounds, listener=run_state.add, stop=stop
            )
            ended = "converged" if run.converged else "gave up: it did not converge"
            ended, rows = "rounds" if scenario.rounds else ended, None
            figures = run.steps, run.rounds, run.rings, run.converged
        else:
            spans = partial(_replay_spans, most_rounds, workers, scheduler, stop)
            rows, steps, rings = _replay(run_state, scenario.profile, spans)
            column = dict(zip(Row._fields, rows.T, strict=True))
            figures = steps, int(column["rounds"].sum()), rings, bool(column["settled"].all())
            ended = "profile"
    result = summarise(run_state, rows=rows)
    store(
        result,
        voltage_violations=[v for v in result.voltage_violations if v["until_s"] is None],
        ended="stopped" if stop.is_set() else ended,
        **dict(zip(("steps", "rounds", "rings", "converged"), figures, strict=True)),
    )
    if stop.is_set():
        raise Interrupted(result)
    return result


def _replay(
    run_state: RunState, profile: Profile, spans: Callable[[Scenario, range], Iterator[Replayed]]
) -> tuple[Reals, int, int]:
    """Bring the run state to the profile's end. Returns the table, the steps and the rings."""
    scenario, length = run_state.scenario, len(profile.times_s)
    table, starts = np.empty((length, len(Row._fields))), range(0, length - 1, SPAN_ROWS)
    if not scenario.law.acts and len(starts) > 1:
        with contextlib.suppress(NotConverged):  # row by row, the others still count
            fill_idle_rows(table[: length - 2], scenario, profile)
            starts = range(length - 2, length - 1)  # the shortest span gives the final state
    done, steps, unused_kwh = starts[0], 0, dict[str, float]()
    with task(f"{scenario.law.name}, rows") as progress:
        for span in spans(scenario, starts):
            table[done : done + len(span.table)] = span.table
            done, steps = done + len(span.table), steps + span.steps
            for name, kwh in span.unused_kwh.items():
                unused_kwh[name] = unused_kwh.get(name, 0.0) + kwh
            for record in span.ending:
                run_state.add(record)
            progress.share = done / length
    run_state.add(Record(0.0, None, Period(done if done == length else done - 1)))
    run_state.energy.adopt(totals_of(table[:done], profile.lengths_s), unused_kwh)
    return table[:done], steps, span.rings


def _replay_spans(
    most_rounds: int,
    workers: int | None,
    scheduler: str | None,
    stop: threading.Event,
    scenario: Scenario,
    starts: range,
) -> Iterator[Replayed]:
    """Each span's outcome in order, and at least the first."""
    profile = scenario.profile
    assert profile is not None

    def span(start: int) -> Span:
        end = len(profile.times_s) if start == starts[-1] else start + SPAN_ROWS
        part = replace(scenario, profile=profile.between(start, end + 1))
        return Span(part, end - start, most_rounds)

    # A law that was defined in a notebook's cell is known only in this process.
    alone = scenario.law.name not in law_names() or workers == 1 or len(starts) == 1
    with contextlib.ExitStack() as stack:
        outcomes: Iterator[Replayed] = map(partial(replay_span, stop=stop), map(span, starts))
        if scheduler or not alone:
            pool = stack.enter_context(open_workers(workers, scheduler, len(starts)))
            outcomes = in_order(pool, replay_span, map(span, starts))
        for outcome in outcomes:
            yield outcome
            if stop.is_set():
                return


def replay_span(span: Span, stop: threading.Event | None = None) -> Replayed:
    latest: dict[object, Record] = {}

    def keep(record: Record) -> None:
        if not isinstance(record.event, Period):
            latest.pop(subject := _subject(record), None)
            latest[subject] = record

    run = run_frameless(
        span.scenario,
        most_rounds=span.most_rounds,
        tolerance=ROW_STILL,
        listener=keep,
        stop=stop,
        rows=span.rows,
    )
    unused_kwh = run.energy["unused_kwh_by_house"] if run.energy else {}
    return Replayed(np.array(run.rows), unused_kwh, run.steps, run.rings, list(latest.values()))


def _subject(record: Record) -> object:
    """A record takes the place of an earlier one on the same subject."""
    match record.event:
        case Applied(generator):
            return Applied, generator
        case OutOfBand(bus) | InBand(bus):
            return OutOfBand, bus
        case Notice(topic):
            return record.node, topic
    return type(record.event)
