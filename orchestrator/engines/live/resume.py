"""Makes a run's event log fit to be continued by an observer that has restarted."""

import json
import os
from pathlib import Path

from orchestrator.runs.directory import EVENTS, LONGEST_LINE_BYTES
from orchestrator.runs.endings import Ending

INTERRUPTIONS = (Ending.STOPPED, Ending.FAILED)  # endings of the observer, not of the run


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
