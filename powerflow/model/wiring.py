"""Which conductors each node of an unbalanced grid has."""

from collections.abc import Sequence

from powerflow.errors import GridError
from powerflow.model.equipment import Source
from powerflow.model.node import Node
from powerflow.model.phases import NEUTRAL, PHASES, in_order, ports_of


def conductors_at(source: Source, nodes: Sequence[Node], parents: Sequence[int]) -> tuple[str, ...]:
    """A phase must come from the parent. A neutral may also begin at any earth or line."""
    begins = {
        parent
        for node, parent in zip(nodes, parents[1:], strict=True)
        if any(NEUTRAL in line.ends[0] for line in node.lines)
    }
    found = [in_order(source.phases + NEUTRAL)]
    for position, node in enumerate(nodes, 1):
        above = here = taken = found[parents[position]]
        if node.equipment:
            taken, here = ("".join(part.ends[end] for part in node.equipment) for end in (0, 1))
        elif node.transformer_ratio is not None:
            taken = here = PHASES + NEUTRAL
        if position in begins or node.earth_ohm is not None:
            here += NEUTRAL
        if missing := _missing(taken, above):
            raise GridError(
                f"node {node.id!r}: its branch starts on phase {missing} of {node.parent!r}, "
                f"which has only {', '.join(above)}"
            )
        if node.phase and (missing := _missing("".join(ports_of(node.phase)), here)):
            raise GridError(
                f"node {node.id!r}: it is connected to phase {missing}, but its branch brings "
                f"only {', '.join(in_order(here))}"
            )
        if not {*here} & {*PHASES} and node.is_house:
            raise GridError(f"node {node.id!r}: no phase reaches it")
        found.append(in_order(here))
    return tuple(found)


def _missing(wanted: str, present: str) -> str:
    return next((phase for phase in PHASES if phase in wanted and phase not in present), "")
