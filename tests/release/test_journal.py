"""The migration of a campaign folder that gridring 0.1.0 began."""

import contextlib
import json
import sqlite3

import pytest

from orchestrator.errors import InputError
from orchestrator.studies.campaigns.file import read_campaign
from orchestrator.studies.campaigns.journal import DATABASE, MANIFEST, open_journal

pytestmark = pytest.mark.parametrize("release", ["0.1.0"])


def cases(written):
    plan = read_campaign(written.parent / "campaign.toml")
    with open_journal(written / "campaign", plan) as journal:
        return list(journal)


@contextlib.contextmanager
def manifest_of(written):
    path = written / "campaign" / MANIFEST
    manifest = json.loads(path.read_text())
    yield manifest
    path.write_text(json.dumps(manifest))


def test_a_migration_that_stopped_before_the_manifest_is_finished(written):
    path = written / "campaign" / MANIFEST
    old, first = path.read_text(), cases(written)
    assert {case.version for case in first} == {"0.1.0"}
    path.write_text(old)
    assert cases(written) == first
    assert json.loads(path.read_text())["format"] == 2
    assert cases(written) == first


def test_metrics_are_matched_by_name(written):
    with manifest_of(written) as manifest:
        manifest["metrics"][:3] = ["loss_w", "initial_loss_w", "unheard_of"]
    metrics = cases(written)[0].outcome.metrics
    assert (metrics.initial_loss_w, metrics.loss_w) == pytest.approx((28.507582, 61.129581))
    assert metrics.loss_ratio is None


@pytest.mark.parametrize("metrics", [None, ["loss_w"]])
def test_a_migration_that_fails_changes_nothing(written, metrics):
    def dump():
        with contextlib.closing(sqlite3.connect(written / "campaign" / DATABASE)) as database:
            return list(database.iterdump())

    before = dump()
    with manifest_of(written) as manifest:
        manifest["metrics"] = metrics
    with pytest.raises(InputError, match="damaged"):
        cases(written)
    assert dump() == before
