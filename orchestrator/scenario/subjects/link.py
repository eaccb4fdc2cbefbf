"""The links between agents."""

from functools import cached_property
from typing import Annotated

from agent.shim.channel import Cut
from agent.shim.netem import PROFILES, parse_link
from orchestrator.scenario.declaration import Flag, Range, Scope, Subject, subject
from orchestrator.scenario.subjects.grid import GridOptions


@subject(Subject.LINK)
class LinkOptions(GridOptions):
    link: Annotated[
        str, Flag("WORDS", f"{', '.join(PROFILES)}; or netem's words, such as 'g3 loss 20%'.")
    ] = "ideal"
    broken_links: Annotated[
        float,
        Flag("F", "Cut this share of the lines from the start."),
        Range(0, 1, "the share of broken links"),
        Scope.DIRECT,
    ] = 0.0

    def _check(self) -> None:
        parse_link(self.link)

    @cached_property
    def broken(self) -> frozenset[Cut]:
        """The lines that are cut from the start. A larger share includes those of a smaller one."""
        lines = list(range(1, len(self.grid.ids)))
        self.random("broken").shuffle(lines)
        chosen = [(self.grid.parents[n], n) for n in lines[: round(self.broken_links * len(lines))]]
        return frozenset(cut for a, b in chosen for cut in (Cut(a, b), Cut(b, a)))
