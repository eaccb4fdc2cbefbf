"""The run directory: what was run, and everything that happened.

The scenario and the grid are written once, at the start. The event log and the table of steps are
only appended to, so a run that was killed can still be read. The other JSON files are replaced
whole. Once the log is very large, routine events are left out of it.
"""

import contextlib
import csv
import errno
import json
import shutil
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from agent.devices.reports import Metered, Running, Wrote
from agent.errors import ConfigError
from agent.model.documents import check_format
from agent.model.events import Lapped, Passed, Stepped, Took, Traffic
from orchestrator.errors import InputError, RunError
from orchestrator.physics.events import Applied, Averaged, Beat, Output, Snapshot, Solved
from orchestrator.runs.records import Gap, Record, RecordFormat
from orchestrator.runs.result import NotSaved, Result
from orchestrator.runs.state import RunState
from orchestrator.runs.steps import STEP_COLUMNS, step_row
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.stored import scenario_from_json, scenario_to_json
from powerflow.formats import native
from powerflow.formats.atomic import replace_file
from powerflow.formats.files import read_grid
from powerflow.formats.text import read_text

FORMAT = 2  # a log in format 1 has no snapshots; see `migration.py`
RUN, GRID, EVENTS, STEPS = "run.json", "grid.toml", "events.jsonl", "steps.csv"
STATUS, RESULT, TESTBED, LOGS = "status.json", "result.json", "testbed", "logs"
FULL_LOG_BYTES = 2**30  # past this, only faults and changes of membership are logged
LONGEST_LINE_BYTES = 2**24
DOCUMENT_BYTES = 2**26

ROUTINE = (
    *(Took, Passed, Stepped, Lapped, Applied, Solved, Output, Snapshot, Averaged),
    *(Traffic, Beat, Metered, Wrote, Running),
)


class Run(NamedTuple):
    driver: str  # "sim", "direct", "up" or "lab"
    scenario: Scenario
    network: str | None = None  # its name, unless it was the built-in solver


class DiskFull(RunError):
    """The message names the file."""


def cannot_write(path: object, error: OSError) -> str:
    return f"{path}: cannot be written: {error.strerror}"


def spreadsheet_text(text: str) -> str:
    """A cell that starts like a formula gets a leading apostrophe, which keeps it text."""
    return "'" + text if text.lstrip()[:1] in tuple("=+-@") else text


def write_json(path: Path, document: dict[str, Any]) -> None:
    """A reader sees the old file or the new one, never half of either."""
    replace_file(path, (json.dumps(document, indent=1) + "\n").encode())


def read_json(folder: Path, name: str) -> dict[str, Any]:
    if not (folder / RUN).is_file():
        raise InputError(f"{folder}: not a run directory: it has no {RUN}")
    return read_document(folder / name, FORMAT)


def read_document(path: Path, newest_format: int) -> dict[str, Any]:
    try:
        document = json.loads(read_text(path, limit_bytes=DOCUMENT_BYTES))
        if not isinstance(document, dict):
            raise ValueError("expected an object")
        check_format(document, newest_format)
    except (ValueError, RecursionError, ConfigError) as error:
        raise InputError(f"{path}: {error}") from None
    return document


def read_run(folder: Path) -> Run:
    document = read_json(folder, RUN)
    try:
        grid = read_grid(folder / GRID)
        grid = replace(grid, notes=tuple(map(str, document.get("notes", grid.notes))))
        scenario = scenario_from_json(document["scenario"], grid)
        return Run(document["driver"], scenario, document.get("network"))
    except (KeyError, TypeError, ValueError, ConfigError, InputError) as error:
        raise InputError(f"{folder / RUN}: damaged: {error}") from None


def read_records(folder: Path, scenario: Scenario) -> Iterator[Record]:
    """In the order written. A last line that was cut short, as by a kill, is left out."""
    path, form = folder / EVENTS, RecordFormat(scenario.grid.ids)
    try:
        with path.open("rb") as file:
            for number, line in enumerate(iter(lambda: file.readline(LONGEST_LINE_BYTES), b""), 1):
                try:
                    if line.strip():
                        yield form.from_json(json.loads(line))
                except (KeyError, TypeError, ValueError, RecursionError, InputError) as error:
                    if line.endswith(b"\n") or file.read(1):
                        raise InputError(f"{path}: line {number}: damaged: {error!r}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def create_run(folder: Path, run: Run) -> Callable[[], None]:
    """Start a run directory, and return the way to remove it. It never overwrites anything."""
    from importlib.metadata import version

    scenario = run.scenario
    names = (RUN, GRID, EVENTS, STEPS, STATUS, RESULT, TESTBED, LOGS)
    header = {"format": FORMAT, "gridring": version("gridring"), "driver": run.driver}
    header |= {"network": run.network} if run.network else {}
    document = {**header, "scenario": scenario_to_json(scenario), "notes": scenario.grid.notes}
    made: list[Path] = []

    def discard() -> None:
        with contextlib.suppress(OSError):
            for path in (folder / name for name in names):
                shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
            for directory in made:
                directory.rmdir()

    path = folder / EVENTS
    try:
        if taken := [name for name in names if (folder / name).exists()]:
            raise InputError(f"{folder}: already holds {taken[0]}; choose another --out")
        made += [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)  # of two runs that race, one stops here
        with undone_on_failure(discard):
            replace_file(path := folder / GRID, native.dumps(scenario.grid).encode())
            write_json(path := folder / RUN, document)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise DiskFull(cannot_write(path, error)) from None
        raise InputError(f"{folder}: cannot write a run there: {error.strerror}") from None
    return discard


@contextlib.contextmanager
def undone_on_failure(undo: Callable[[], None]) -> Iterator[None]:
    try:
        yield
    except BaseException:
        undo()
        raise


class RunWriter:
    """Appends to the event log and the table of steps.

    A write that fails, as on a full disk, must not cost the run. The first such `failure` is kept,
    and nothing is appended after it.
    """

    def __init__(self, folder: Path, run_state: RunState) -> None:
        self.folder, self._run_state = folder, run_state
        self.failure: str | None = None
        self._form = RecordFormat(run_state.scenario.grid.ids)
        self._events = (folder / EVENTS).open("a", encoding="utf-8")
        self._steps = (folder / STEPS).open("a", encoding="utf-8", newline="")
        self._table = csv.writer(self._steps, lineterminator="\n")
        self._bytes = self._events.tell()
        if not self._steps.tell():
            self._table.writerow(STEP_COLUMNS)

    def write(self, record: Record) -> None:
        """Call after the run state has added the record."""
        full = self._bytes > FULL_LOG_BYTES
        if self.failure or (full and isinstance(record.event, ROUTINE)):
            return
        self._try(EVENTS, self._log, record)
        if not full and self._bytes > FULL_LOG_BYTES:
            self._try(EVENTS, self._log, Record(record.time_s, None, Gap(0)))
        if row := step_row(self._run_state, record):
            cells = (spreadsheet_text(c) if isinstance(c, str) else c for c in row)
            self._try(STEPS, self._table.writerow, cells)

    def save(self, name: str, document: dict[str, Any]) -> None:
        self._try(name, write_json, self.folder / name, document)

    def conclude(self, result: Result) -> Result:
        """Save the result, and raise NotSaved if any part of the run was not."""
        self.save(RESULT, result.to_json())
        if self.failure:
            raise NotSaved(self.failure, result)
        return result

    def flush(self) -> None:
        self._try(EVENTS, self._events.flush)
        self._try(STEPS, self._steps.flush)

    def close(self) -> None:
        self._try(EVENTS, self._events.close)
        self._try(STEPS, self._steps.close)

    def _try(self, name: str, action: Callable[..., object], *arguments: object) -> None:
        try:
            action(*arguments)
        except OSError as error:
            self.failure = self.failure or cannot_write(self.folder / name, error)

    def _log(self, record: Record) -> None:
        line = json.dumps(self._form.to_json(record), separators=(",", ":"))
        self._bytes += self._events.write(line + "\n")
