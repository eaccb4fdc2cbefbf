"""Writes the journal out as tidy tables, each as CSV and Parquet, without holding it in memory."""

import contextlib
import csv
import typing
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow
import pyarrow.parquet

from orchestrator.runs.directory import spreadsheet_text
from orchestrator.scenario.declaration import scalar_kind
from orchestrator.studies.campaigns.journal import Journal
from orchestrator.studies.campaigns.metrics import NUMBERS, Metrics
from orchestrator.studies.campaigns.options import Point, Value, kind_of
from orchestrator.studies.campaigns.plan import Plan
from orchestrator.studies.campaigns.statistics import Estimate, Moments

FORMAT = 1
CASES, SUMMARY, CURVES = "cases", "summary", "curves"
OWN_COLUMNS = ("seed", "ran_on", "error", "gridring", "metric", "failed", "step")
ROWS_PER_GROUP = 4096
SHOWN_FAILURES = 5
ARROW_TYPES = {bool: "bool", int: "int64", float: "float64", str: "string"}

Columns = dict[str, type | None]


class Failure(NamedTuple):
    seed: int
    point: Point
    error: str


class Summary(NamedTuple):
    estimates: list[dict[str, Estimate]]  # for each point, by metric
    failed: int
    first_failures: list[Failure]
    unconverged: int
    limits: list[Counter[str]]  # for each point: in how many cases each one bound or broke


def _columns_of(record: type) -> Columns:
    return {name: scalar_kind(hint) for name, hint in typing.get_type_hints(record).items()}


@contextlib.contextmanager
def _table(
    folder: Path, name: str, columns: Columns
) -> Iterator[Callable[[Sequence[Value]], None]]:
    """Yield a function that adds a row. The files take their names only once they are whole."""
    fields = [(column, ARROW_TYPES[kind or str]) for column, kind in columns.items()]
    schema = pyarrow.schema(fields, metadata={"gridring.format": str(FORMAT)})
    text_path, parquet_path = folder / f".{name}.csv", folder / f".{name}.parquet"
    rows: list[Sequence[Value]] = []
    with (
        text_path.open("w", encoding="utf-8", newline="") as file,
        pyarrow.parquet.ParquetWriter(parquet_path, schema) as parquet,
    ):
        text = csv.writer(file, lineterminator="\n")
        text.writerow(columns)

        def flush() -> None:
            if rows:
                parquet.write_table(pyarrow.table(list(zip(*rows, strict=True)), schema=schema))
                rows.clear()

        def add(row: Sequence[Value]) -> None:
            text.writerow([spreadsheet_text(v) if type(v) is str and v else v for v in row])
            rows.append(row)
            if len(rows) == ROWS_PER_GROUP:
                flush()

        yield add
        flush()
    for path in (text_path, parquet_path):
        path.replace(folder / path.name[1:])


def write_tables(folder: Path, plan: Plan, journal: Journal) -> Summary:
    options: Columns = {name: kind_of(name, plan.points) for name in plan.points[0]}
    moments = [[Moments() for _ in NUMBERS] for _ in plan.points]
    curves: dict[tuple[int, int], Moments] = defaultdict(Moments)
    failed: Counter[int] = Counter()
    failures: list[Failure] = []
    limits = [Counter[str]() for _ in plan.points]
    unconverged, blank = 0, [None] * len(Metrics._fields)

    # A scenario's option `rounds` is a bound, and the metric of that name is what was run.
    taken = {*Metrics._fields, *Estimate._fields, *OWN_COLUMNS}
    options = {f"{k}_asked" if k in taken else k: kind for k, kind in options.items()}
    columns = options | {"seed": int, "ran_on": str} | _columns_of(Metrics)
    columns |= {"error": str, "gridring": str}
    with _table(folder, CASES, columns) as add:
        for seed, point, (ran_on, metrics, curve_w, error), version in journal:
            add([*plan.points[point].values(), seed, ran_on, *(metrics or blank), error, version])
            if metrics is None:
                failed[point] += 1
                if len(failures) < SHOWN_FAILURES:
                    failures.append(Failure(seed, plan.points[point], error or ""))
                continue
            limits[point].update((metrics.hosting_limit or metrics.broken_limits or "").split())
            unconverged += not metrics.converged
            for running, name in zip(moments[point], NUMBERS, strict=True):
                if (value := getattr(metrics, name)) is not None:
                    running.add(value)
            for step, loss_w in enumerate(curve_w):
                curves[point, step].add(loss_w)

    estimates = [
        {name: running.estimate() for name, running in zip(NUMBERS, row, strict=True)}
        for row in moments
    ]
    columns = options | {"metric": str, "failed": int} | _columns_of(Estimate)
    with _table(folder, SUMMARY, columns) as add:
        for point, by_metric in enumerate(estimates):
            for metric, estimate in by_metric.items():
                if estimate.n or failed[point] == len(plan.seeds):
                    add([*plan.points[point].values(), metric, failed[point], *estimate])
    if curves:
        with _table(folder, CURVES, options | {"step": int} | _columns_of(Estimate)) as add:
            for point, step in sorted(curves):
                add([*plan.points[point].values(), step, *curves[point, step].estimate()])
    return Summary(estimates, failed.total(), failures, unconverged, limits)
