"""The notices of a run that still hold: the latest of each node on each topic."""

from agent.model.events import Notice, Started
from agent.model.nodes import Node
from orchestrator.faults.kinds import Kill, Restart
from orchestrator.runs.records import Record, Silent

Subject = tuple[Node | None, str]  # who gave a notice, and its topic


class Notices:
    """A dead agent's notices stand until it starts again, since they may say why it died.

    Its next process cannot withdraw them, and may give notices of its own before it has started.
    """

    def __init__(self) -> None:
        self.standing: dict[Subject, str] = {}
        self._left_behind: set[Subject] = set()

    def add(self, node: Node | None, notice: Notice) -> None:
        subject = node, notice.topic
        self._left_behind.discard(subject)
        if notice.over:
            self.standing.pop(subject, None)
        else:
            self.standing[subject] = notice.text

    def follow(self, record: Record) -> None:
        """Take note of an agent that ends or starts."""
        _, node, event = record
        if node is None:
            return
        if isinstance(event, Kill | Restart | Silent):
            self._left_behind |= {subject for subject in self.standing if subject[0] == node}
        elif isinstance(event, Started):
            for subject in [subject for subject in self._left_behind if subject[0] == node]:
                self._left_behind.remove(subject)
                del self.standing[subject]
