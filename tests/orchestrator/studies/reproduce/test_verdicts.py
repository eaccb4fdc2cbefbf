import math

import pyarrow
import pyarrow.parquet
import pytest
from scipy import stats

from orchestrator.errors import InputError
from orchestrator.studies.campaigns.metrics import Metrics
from orchestrator.studies.reproduce.claims import CBSC, ELC, VBSC
from orchestrator.studies.reproduce.experiments import BASE, example_grid
from orchestrator.studies.reproduce.results import Results
from orchestrator.studies.reproduce.verdicts import Claim, about, above, at_most, below, judge
from powerflow.formats.files import read_grid
from tests.testbeds import CASES

LOSSES_W = [90.0, 100.0, 130.0, 80.0]


@pytest.fixture
def results(tmp_path):
    """On every grid CBSC has half of ELC's loss, and VBSC has failed."""
    rows = [
        {**variant._asdict(), **BASE, **dict.fromkeys(Metrics._fields), "seed": seed}
        | {"loss_w": share and share * loss_w, "error": None if share else "no solution"}
        for seed, loss_w in enumerate(LOSSES_W)
        for variant, share in ((ELC, 1.0), (CBSC, 0.5), (VBSC, None))
    ]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), tmp_path / "cases.parquet")
    return Results(tmp_path)


def test_the_interval_of_a_mean_is_students(results):
    value, margin = results.estimate(lambda m: m(ELC))
    expected = stats.ttest_1samp(LOSSES_W, 0).confidence_interval()
    assert (value - margin, value + margin) == pytest.approx(tuple(expected))
    assert (results.grids, results.cases, results.failed) == (4, 12, 4)


def test_a_ratio_is_paired_by_grid(results):
    assert results.estimate(lambda m: m(CBSC) / m(ELC)) == pytest.approx((0.5, 0))


@pytest.mark.parametrize(
    ("span", "verdict"),
    [
        (about(0.6), "holds"),
        (about(0.7), "differs"),
        (about(-0.5), "differs"),
        (at_most(0.5), "holds"),
        (below(0.5), "differs"),
        (above(0.5), "differs"),
        (above(0.4), "holds"),
        (None, "cannot be compared"),
    ],
)
def test_the_verdict_follows_the_measurement(results, span, verdict):
    finding = judge(1, Claim("", "", "", lambda m: m(CBSC) / m(ELC), span, "why"), results)
    assert (finding.verdict, finding.measured) == (verdict, "0.500")
    assert finding.explanation == ("" if verdict == "holds" else "why")


def test_a_close_call_says_so(results):
    finding = judge(1, Claim("", "", "", lambda m: m(ELC), below(110)), results)
    assert (finding.verdict, finding.measured) == ("holds", "100 ± 34")
    assert "more grids" in finding.explanation


def test_failed_cases_give_no_verdict(results):
    claim = Claim("", "", "", lambda m: max(m(CBSC), m(VBSC)), below(math.inf))
    assert judge(1, claim, results)[5:9] == ("no data", None, None, "cannot be compared")


def test_a_folder_without_tables_is_refused(tmp_path):
    with pytest.raises(InputError, match="run gridring reproduce"):
        Results(tmp_path)


def test_the_example_grid_is_the_reference_case():
    assert example_grid() == read_grid(CASES / "paper-example.toml")
