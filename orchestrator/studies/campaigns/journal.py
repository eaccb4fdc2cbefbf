"""A campaign's folder, and the finished cases in it.

They are kept in SQLite. A transaction is there whole or not at all, whenever the process dies, and
the primary key lets no case in twice.

Any version of gridring may carry on in the folder, so each case records the version that ran it,
and its metrics by name. In format 1 the manifest gave one version and one order of metrics for all
the cases; such a folder is migrated as it is opened.
"""

import contextlib
import fcntl
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.errors import InputError, RunError
from orchestrator.runs.directory import read_document, write_json
from orchestrator.studies.campaigns.batch import installed_version
from orchestrator.studies.campaigns.case import Outcome
from orchestrator.studies.campaigns.metrics import Metrics
from orchestrator.studies.campaigns.plan import Plan

FORMAT = 2
MANIFEST, DATABASE = "campaign.json", "journal.sqlite"
DIFFERENCES = {
    "seed": "another first seed",
    "points": "other options",
    "files": "other contents in a file that it names",
}


class Case(NamedTuple):
    seed: int
    point: int
    outcome: Outcome
    version: str  # of the gridring that ran it


class Journal:
    """Points are known by their position in the plan."""

    def __init__(self, database: sqlite3.Connection, plan: Plan) -> None:
        self._database = database
        self._seeds = (plan.seeds[0], plan.seeds[-1])

    def add(self, seed: int, outcomes: Iterable[tuple[int, Outcome]]) -> None:
        """The version is ours, since a worker that has another refuses the batch."""
        rows = [
            (seed, point, outcome.error is not None, _to_json(outcome), installed_version())
            for point, outcome in outcomes
        ]
        with self._database:
            self._database.executemany("INSERT INTO cases VALUES (?, ?, ?, ?, ?)", rows)

    def finished(self, seed: int) -> set[int]:
        rows = self._database.execute("SELECT point FROM cases WHERE seed = ?", (seed,))
        return {point for (point,) in rows}

    def counts(self) -> tuple[int, int]:
        """How many of the plan's cases are finished, and how many of those failed."""
        query = "SELECT count(*), total(failed) FROM cases WHERE seed BETWEEN ? AND ?"
        finished, failed = self._database.execute(query, self._seeds).fetchone()
        return finished, int(failed)

    def versions(self) -> dict[str, int]:
        """How many of the plan's cases each version of gridring has run."""
        query = "SELECT gridring, count(*) FROM cases WHERE seed BETWEEN ? AND ? GROUP BY 1"
        return dict(self._database.execute(query, self._seeds))

    def forget_failures(self) -> None:
        with self._database:
            self._database.execute("DELETE FROM cases WHERE failed")

    def __iter__(self) -> Iterator[Case]:
        """By seed and then by point, however they arrived."""
        query = (
            "SELECT seed, point, outcome, gridring FROM cases"
            " WHERE seed BETWEEN ? AND ? ORDER BY 1, 2"
        )
        for seed, point, text, version in self._database.execute(query, self._seeds):
            yield Case(seed, point, _from_json(text), version)


def _to_json(outcome: Outcome) -> str:
    ran_on, metrics, curve_w, error = outcome
    return json.dumps([ran_on, metrics and metrics._asdict(), curve_w, error])


def _from_json(text: str) -> Outcome:
    """A metric that the case's version lacked is None, and one that ours lacks is left out."""
    ran_on, named, curve_w, error = json.loads(text)
    return Outcome(ran_on, named and Metrics._make(map(named.get, Metrics._fields)), curve_w, error)


@contextlib.contextmanager
def open_journal(folder: Path, plan: Plan) -> Iterator[Journal]:
    """Start the folder, or carry on in it if it holds this very campaign."""
    with _locked(folder):
        manifest = _claim(folder, plan)
        try:
            with contextlib.closing(sqlite3.connect(folder / DATABASE)) as database:
                # With one writer the log needs no shared memory, so a network disk will do.
                database.executescript(
                    "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;"
                    "PRAGMA synchronous = NORMAL;"
                    "CREATE TABLE IF NOT EXISTS cases (seed INTEGER, point INTEGER,"
                    " failed INTEGER, outcome TEXT, gridring TEXT, PRIMARY KEY (seed, point));"
                )
                if manifest.get("format") == 1:
                    _migrate(database, folder / MANIFEST, manifest)
                yield Journal(database, plan)
        except sqlite3.OperationalError as error:
            raise RunError(f"{folder / DATABASE}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{folder / DATABASE}: damaged: {error}") from None


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"{folder}: cannot write a campaign there: {error.strerror}") from None
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another campaign is running there") from None
        except OSError:
            pass  # NFS cannot lock a folder; the database's own lock still keeps others out
        yield
    finally:
        os.close(descriptor)


def _claim(folder: Path, plan: Plan) -> dict[str, Any]:
    """Returns the manifest. Its `gridring` is the version that began the campaign."""
    path = folder / MANIFEST
    ours = {"format": FORMAT, "gridring": installed_version(), **plan.identity}
    if not path.exists():
        if any(not entry.name.startswith(".") for entry in folder.iterdir()):
            raise InputError(f"{folder}: is not empty and holds no campaign; choose another --out")
        write_json(path, ours)
        return ours
    theirs = read_document(path, FORMAT)
    for key, difference in DIFFERENCES.items():
        if theirs.get(key) != ours[key]:
            raise InputError(f"{folder}: holds a campaign with {difference}; choose another --out")
    return theirs


def _migrate(database: sqlite3.Connection, path: Path, manifest: dict[str, Any]) -> None:
    """The cases change in one transaction, and then the manifest, so it may stop at any point."""
    version, names = manifest.get("gridring"), manifest.pop("metrics", None)
    if not isinstance(version, str) or not isinstance(names, list):
        raise InputError(f"{path}: damaged: it needs a gridring version and a list of metrics")

    columns = [name for _, name, *_ in database.execute("PRAGMA table_info(cases)")]
    if "gridring" not in columns:
        with database:
            database.execute("BEGIN")  # sqlite3 begins none by itself before ALTER
            database.execute("ALTER TABLE cases ADD COLUMN gridring TEXT")
            for (row,) in database.execute("SELECT rowid FROM cases").fetchall():
                query = "SELECT outcome FROM cases WHERE rowid = ?"
                (text,) = database.execute(query, [row]).fetchone()
                try:
                    ran_on, values, *rest = json.loads(text)
                    named = values and dict(zip(names, values, strict=True))
                except (TypeError, ValueError):
                    raise InputError(f"{path}: damaged: its metrics do not fit the cases") from None
                query = "UPDATE cases SET outcome = ?, gridring = ? WHERE rowid = ?"
                database.execute(query, [json.dumps([ran_on, named, *rest]), version, row])
    write_json(path, manifest | {"format": FORMAT})
