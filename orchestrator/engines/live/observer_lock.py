"""An observer's hold on a run's event log: whether it lasts, and how the next one takes over.

The observer locks the log for as long as it lives, so its death shows even if it could not say so.
Windows has no such lock, but may look at a run in Linux containers. There an observer counts as
alive while it keeps rewriting the status.
"""

import json
import os
import time
from pathlib import Path
from typing import BinaryIO

from orchestrator.runs.directory import EVENTS, LONGEST_LINE_BYTES, STATUS, read_json
from orchestrator.runs.endings import Ending

STALE_S = 10.0  # the observer rewrites the status at least once a second
INTERRUPTIONS = (Ending.STOPPED, Ending.FAILED)  # endings of the observer, not of the run


def lock_run(folder: Path) -> BinaryIO:
    """The lock lasts until the file is closed."""
    import fcntl

    log = (folder / EVENTS).open("rb")
    fcntl.flock(log, fcntl.LOCK_EX)
    return log


def is_observed(folder: Path) -> bool:
    try:
        import fcntl
    except ModuleNotFoundError:
        return _status_is_fresh(folder)
    try:
        with (folder / EVENTS).open("rb") as log:
            fcntl.flock(log, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    return False


def _status_is_fresh(folder: Path) -> bool:
    try:
        age_s = time.time() - (folder / STATUS).stat().st_mtime
    except OSError:
        return False
    return age_s < STALE_S and bool(read_json(folder, STATUS).get("running"))


def reopen(folder: Path) -> bool:
    """Drop a last line that was cut short, or that ends only the observer's watch.

    Returns False, and changes nothing, if the run has reached its bound.
    """
    with (folder / EVENTS).open("r+b") as log:
        start = log.seek(max(log.seek(0, os.SEEK_END) - LONGEST_LINE_BYTES, 0))
        tail = log.read()
        end = tail.rfind(b"\n") + 1
        last = tail.rfind(b"\n", 0, max(end - 1, 0)) + 1
        try:
            record = json.loads(tail[last:end])
        except ValueError:
            record = None  # empty; or damaged, which the replay will report with its line
        if isinstance(record, dict) and record.get("event") == "ended":
            if record.get("why") not in INTERRUPTIONS:
                return False
            end = last
        log.truncate(start + end)
    return True
