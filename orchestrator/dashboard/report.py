"""One HTML file that holds the page and a whole run, and needs nothing else."""

import json
from pathlib import Path

from orchestrator.check.checker import Judgement, check_run
from orchestrator.dashboard.bundle import bundle
from orchestrator.dashboard.feeder import FORMAT, Document, describe_feeder
from orchestrator.dashboard.replay import replay
from orchestrator.errors import InputError
from orchestrator.runs.directory import EVENTS, read_run
from orchestrator.runs.migration import read_with_snapshots
from powerflow.formats.atomic import replace_file

REPORT = "report.html"
OPENING = "<!doctype html>\n<!-- gridring report -->"
SHOWN_VIOLATIONS = 100


def write_report(folder: Path, path: Path, *, force: bool = False) -> Judgement:
    """An earlier report at `path` is replaced; any other file only with `force`."""
    run = read_run(folder)
    check_target(path, force)
    states, history, worst_s = replay(run.scenario, read_with_snapshots(folder, run.scenario))
    for state in states[:-1]:
        state["energy"] = None  # the page shows only that of the whole period
    judgement = check_run(folder)
    verdict = judgement.to_json()
    document = {
        "format": FORMAT,
        "name": folder.resolve().name,
        "driver": run.driver,
        "feeder": describe_feeder(run.scenario),
        "history": history,
        "worst_s": worst_s,
        "changes": [_changes(*pair) for pair in zip([{}, *states], states, strict=False)],
        "verdict": {
            **verdict,
            "violations": verdict["violations"][:SHOWN_VIOLATIONS],
            "violation_count": len(judgement.violations),
        },
    }
    try:
        data = json.dumps(document, separators=(",", ":"), allow_nan=False)
    except ValueError:
        raise InputError(f"{folder / EVENTS}: damaged: a number is not finite") from None
    try:
        replace_file(path, bundle(data).replace("<!doctype html>", OPENING, 1).encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return judgement


def _changes(before: Document, after: Document) -> Document:
    """Only what differs from the state before; within `nodes`, only the columns that differ."""
    return {
        key: _changes(before.get(key, {}), value) if key == "nodes" else value
        for key, value in after.items()
        if key not in before or before[key] != value
    }


def check_target(path: Path, force: bool) -> None:
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no directory {path.parent}")
    if not path.exists():
        return
    if not path.is_file():
        raise InputError(f"{path}: is not a file; give the report's own name")
    with path.open("rb") as file:
        if not force and file.read(len(OPENING)) != OPENING.encode():
            raise InputError(f"{path}: exists, and is not a report; use --force to replace it")
