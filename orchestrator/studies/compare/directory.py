"""A comparison that is kept: comparison.json, and beside it a run directory for each law."""

import contextlib
import shutil
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError, RunError
from orchestrator.runs.directory import cannot_write, write_json

FORMAT, COMPARISON = 1, "comparison.json"
AS_FOUND = "as-found"  # the run with neither control nor a change of tap
TRIALS = ".trials"  # where runs stay until their law's tap is chosen


@contextlib.contextmanager
def creating(folder: Path) -> Iterator[Path]:
    """Claim a new or empty directory, and give the place for trials, which goes at the end."""
    made = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if taken := min(folder.iterdir(), default=None):
            raise InputError(f"{folder}: already holds {taken.name}; choose another --out")
        (folder / TRIALS).mkdir()  # of two that race, one stops here
    except OSError as error:
        raise InputError(f"{folder}: cannot write a comparison there: {error.strerror}") from None
    try:
        yield folder / TRIALS
    finally:
        shutil.rmtree(folder / TRIALS, ignore_errors=True)
        if made and not any(folder.iterdir()):
            folder.rmdir()


def save(folder: Path, comparison: dict[str, Any], new_runs: dict[str, Any]) -> None:
    """Call as each law finishes, so that the directory is whole whatever ends the rest."""
    header = {"format": FORMAT, "gridring": version("gridring")}
    try:
        for law, run in new_runs.items():
            run.rename(folder / law)
        write_json(folder / COMPARISON, header | comparison)
    except OSError as error:
        raise RunError(cannot_write(folder / COMPARISON, error)) from None
