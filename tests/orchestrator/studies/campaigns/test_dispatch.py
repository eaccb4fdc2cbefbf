"""The journal, the dispatcher and the tables, with workers that run in this process."""

import csv
import io
import shutil
from concurrent.futures import Future
from contextlib import nullcontext

import pyarrow.parquet
import pytest
from scipy import stats

from orchestrator.console.tasks import describe
from orchestrator.errors import InputError
from orchestrator.studies.campaigns import dispatch
from orchestrator.studies.campaigns.dispatch import WORKER_DIED, CaseCount, Dispatcher
from orchestrator.studies.campaigns.journal import DATABASE, open_journal
from orchestrator.studies.campaigns.plan import make_plan
from orchestrator.studies.campaigns.tables import write_tables
from powerflow.progress import Task
from tests.testbeds import CASES

SWEEP = {"nodes": [6], "algorithm": ["elc", "cbsc", "cbsc-ec"], "curve_steps": [3]}


class Inline:
    def __init__(self, at_a_time=64, dies=lambda batch: False):
        self.ran, self._at_a_time, self._dies = [], at_a_time, dies

    def count(self):
        return 3

    def submit(self, run_batch, batch):
        pending, outcomes = Future(), None
        if not self._dies(batch):
            outcomes = run_batch(batch._replace(points=batch.points[: self._at_a_time]))
            self.ran += [batch.seed] * len(outcomes)
        pending.set_result(outcomes)
        return pending

    def result(self, pending):
        return pending.result()


def run(plan, folder, workers=None):
    with open_journal(folder, plan) as journal:
        Dispatcher(plan, journal, workers or Inline(), lambda *progress: None).run()
        return write_tables(folder, plan, journal)


def rows(folder, name):
    return pyarrow.parquet.read_table(folder / f"{name}.parquet").to_pylist()


def tables(folder):
    return {p.name: p.read_bytes() for p in folder.iterdir() if p.suffix in (".csv", ".parquet")}


def test_the_summary_has_students_interval_of_the_cases(tmp_path):
    run(make_plan([SWEEP], 7), tmp_path)
    losses_w = [row["loss_w"] for row in rows(tmp_path, "cases") if row["algorithm"] == "cbsc"]
    summary = {(row["algorithm"], row["metric"]): row for row in rows(tmp_path, "summary")}
    row, expected = summary["cbsc", "loss_w"], stats.ttest_1samp(losses_w, 0).confidence_interval()
    assert (row["n"], row["mean"]) == (7, pytest.approx(stats.tmean(losses_w)))
    assert (row["ci95_low"], row["ci95_high"]) == pytest.approx(tuple(expected))
    curve = [step["mean"] for step in rows(tmp_path, "curves") if step["algorithm"] == "cbsc"]
    assert curve[::3] == pytest.approx([summary["cbsc", "initial_loss_w"]["mean"], row["mean"]])


@pytest.mark.parametrize("name", ["cases", "summary", "curves"])
def test_csv_and_parquet_hold_the_same(tmp_path, name):
    run(make_plan([SWEEP | {"rounds": [2]}], 2), tmp_path)
    as_text = [{k: "" if v is None else str(v) for k, v in r.items()} for r in rows(tmp_path, name)]
    assert list(csv.DictReader(io.StringIO((tmp_path / f"{name}.csv").read_text()))) == as_text


def test_more_grids_run_only_what_is_new_and_slicing_changes_nothing(tmp_path):
    run(make_plan([SWEEP], 5), tmp_path / "whole")
    run(make_plan([SWEEP], 3), tmp_path / "grown")
    run(make_plan([SWEEP], 5), tmp_path / "grown", workers := Inline(at_a_time=1))
    assert sorted(workers.ran) == [3, 3, 3, 4, 4, 4]
    assert tables(tmp_path / "grown") == tables(tmp_path / "whole")


def test_a_failed_case_keeps_its_seed_and_stops_nothing(tmp_path):
    sweep = {"nodes": [5], "load_model": ["power"], "load_scale": [1e4, 1.0]}
    summary = run(make_plan([sweep], 2, seed=40), tmp_path)
    assert [(row["seed"], row["error"] is None) for row in rows(tmp_path, "cases")] == [
        *((40, False), (40, True), (41, False), (41, True))
    ]
    assert (summary.failed, [failure.seed for failure in summary.first_failures]) == (2, [40, 41])
    losses = [row for row in rows(tmp_path, "summary") if row["metric"] == "loss_w"]
    assert [(row["failed"], row["n"]) for row in losses] == [(2, 0), (0, 2)]


def test_only_the_case_that_kills_workers_fails_and_it_can_be_retried(tmp_path):
    def poisoned(batch):
        return batch.seed == 1 and any(point["algorithm"] == "cbsc" for point in batch.points)

    plan = make_plan([SWEEP], 3)
    (failure,) = run(plan, tmp_path, Inline(dies=poisoned)).first_failures
    assert (failure.seed, failure.point["algorithm"], failure.error) == (1, "cbsc", WORKER_DIED)
    with open_journal(tmp_path, plan) as journal:
        journal.forget_failures()
    assert (run(plan, tmp_path, workers := Inline()).failed, workers.ran) == (0, [1])


def test_a_feeders_name_stays_text_and_its_contents_are_watched(tmp_path):
    shutil.copy(CASES / "junction.toml", tmp_path / "=1+1")
    run(make_plan([{"feeder": ["=1+1"]}], 1, folder=tmp_path), tmp_path / "out")
    assert ",'=1+1," in (tmp_path / "out" / "cases.csv").read_text()
    shutil.copy(CASES / "paper-example.toml", tmp_path / "=1+1")
    with pytest.raises(InputError, match="other contents in a file"):
        run(make_plan([{"feeder": ["=1+1"]}], 1, folder=tmp_path), tmp_path / "out")


def test_nothing_is_overwritten(tmp_path):
    plan = make_plan([SWEEP], 1)
    run(plan, tmp_path / "out")
    before = tables(tmp_path / "out")
    with pytest.raises(InputError, match="other options"):
        run(make_plan([SWEEP | {"nodes": [7]}], 1), tmp_path / "out")
    with pytest.raises(InputError, match="another first seed"):
        run(make_plan([SWEEP], 1, seed=1), tmp_path / "out")
    with pytest.raises(InputError, match="not empty and holds no campaign"):
        run(plan, tmp_path)
    with open_journal(tmp_path / "out", plan), pytest.raises(InputError, match="is running there"):
        run(plan, tmp_path / "out")
    (tmp_path / "out" / DATABASE).write_text("not a database" * 100)
    with pytest.raises(InputError, match="damaged"):
        run(plan, tmp_path / "out")
    assert tables(tmp_path / "out") == before


def test_the_line_has_the_cases_the_failures_and_the_time_left():
    counts = CaseCount(Task("cases", began_s=0), total=500, failed=0)
    counts.advance(finished=0, failed=0, workers=0)
    assert "waiting for workers" in describe([counts.progress], 1)
    counts.advance(finished=100, failed=2, workers=2)
    line = describe([counts.progress], 30)
    assert line == "cases: 100 of 500 done, 2 failed, 20%, about 2 min left"


def test_the_time_left_ignores_cases_from_an_earlier_run(tmp_path, monkeypatch):
    run(make_plan([SWEEP], 2), tmp_path)
    progress = Task("cases")
    monkeypatch.setattr(dispatch, "task", lambda label: nullcontext(progress))
    monkeypatch.setattr(dispatch, "open_workers", lambda *where: nullcontext(Inline()))
    dispatch.run_campaign(make_plan([SWEEP], 3), tmp_path, None, None, retry_failed=False)
    assert (progress.detail, progress.share) == ("3 of 3 done", 1)
