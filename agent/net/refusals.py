"""Counts what a transport refuses, by cause, and says so without filling the log."""

from collections import Counter
from collections.abc import Callable


class Refusals:
    def __init__(self, tell: Callable[[str], None]) -> None:
        self.dropped = 0  # of what has arrived, for any cause
        self._tell, self._counts = tell, Counter[str]()

    def note(self, what: str, cause: str, always: bool = False) -> None:
        """Each cause is told the 1st, 2nd, 4th time and so on."""
        self._counts[cause] += 1
        if always or self._counts[cause].bit_count() == 1:
            self._tell(f"{what}: {cause} ({self._counts[cause]} so far)")

    def drop(self, what: str, cause: str) -> None:
        self.dropped += 1
        self.note(f"dropped {what}", cause)

    def cannot_send(self, to: object, cause: str) -> None:
        self.note(f"cannot send to {to}", cause)
