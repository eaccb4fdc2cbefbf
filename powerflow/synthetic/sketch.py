"""A small grid from a line of text, for tests and for the explorer's transcripts."""

import re

from powerflow.errors import GridError
from powerflow.model.checks import shown
from powerflow.model.grid import Generator, Grid, LoadModel, Node

RATING_VA = 2000.0
_NODE = re.compile(r"(\w+)([*+]?)(\??)")
_GENERATORS = {"": None, "*": Generator(), "+": Generator(RATING_VA)}


def sketch(text: str, load_model: LoadModel = "current") -> Grid:
    """`pcc-a-b* a-c` is a chain with a generator at b, and a spur from a.

    `b+` has a generator too small for its own load, and `a?` has neither load nor modem.
    """
    nodes: list[Node] = []
    for chain in text.split():
        parent, *names = chain.split("-")
        if not names:
            raise GridError(f"{shown(chain)} is not a chain of nodes such as pcc-a-b*")
        for name in names:
            if (parts := _NODE.fullmatch(name)) is None:
                raise GridError(f"{shown(name)} is not a node such as a, a*, a+ or a?")
            node_id, generator, bare = parts.groups()
            size = len(nodes)
            line_ohm = 0.02 + 0.005 * size
            load_w, load_var = (0.0, 0.0) if bare else (3000.0 + 500 * size, 1500.0)
            unit = _GENERATORS[generator]
            nodes.append(
                Node(node_id, parent, line_ohm, line_ohm, load_w, load_var, unit, not bare)
            )
            parent = node_id
    return Grid(230.0, 1, load_model, tuple(nodes))
