"""whole-log: a finished run's log has its end, and all that the run's last status counted.

The log of a run that was killed, or is still going, may stop anywhere.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

from agent.model.events import Stepped
from orchestrator.check.rule import Violation
from orchestrator.runs.directory import EVENTS, RESULT, STATUS, read_json
from orchestrator.runs.records import Ended, Gap, Iterated, Record


class WholeLog:
    def __init__(self, folder: Path) -> None:
        """Make it before the log is read, since the run may finish meanwhile."""
        self._status = read_json(folder, STATUS) if (folder / STATUS).exists() else {}
        # An observer that starts again leaves its earlier result behind, so the status decides.
        self._finished = not self._status.get("running", not (folder / RESULT).exists())
        self._counts = {"events": 0, "steps": 0}  # up to 0.2.0, a status counts only steps
        self._ended, self._time_s = False, 0.0

    def count(self, records: Iterable[Record]) -> Iterator[Record]:
        for record in records:
            self._time_s, _, event = record
            self._counts["events"] += 1
            self._counts["steps"] += type(event) is Stepped
            if type(event) is Iterated:
                self._counts["steps"] = event.steps
            self._ended |= type(event) is Ended
            if type(event) is Gap and not event.batches:  # a full log leaves routine events out
                self._status = {}
            yield record

    def violations(self) -> list[Violation]:
        signs = ["no end"] * (not self._ended)
        for what, count in self._counts.items():
            if count != self._status.get(what, count):
                signs.append(f"{count:,} of {self._status[what]} {what}")
        text = f"the log is incomplete: the run finished, but {EVENTS} has {' and '.join(signs)}"
        return [Violation("whole-log", self._time_s, text)] if self._finished and signs else []
