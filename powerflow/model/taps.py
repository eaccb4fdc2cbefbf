"""Moves an off-load tap changer: the cheapest remedy for a street whose voltage is too high."""

from dataclasses import replace

from powerflow.model.checks import whole_number
from powerflow.model.grid import Grid, check_grid
from powerflow.model.node import Node

STEP = 0.025
MOST_STEPS = 8


def with_tap(grid: Grid, steps: int) -> Grid:
    """Return a grid in which every house's no-load voltage is 2.5% higher for each step.

    It moves the tap of the transformer that feeds each house, or the source where there is none.
    What counts as 1 pu stays as it is.
    """
    check_grid(grid)
    if not (steps := whole_number("the tap", steps, -MOST_STEPS, MOST_STEPS)):
        return grid
    factor, tapped = 1 + STEP * steps, _feeding(grid)
    if 0 in tapped:
        return replace(grid, voltage_v=grid.voltage_v * factor, pcc_nominal_v=grid.nominal_v[0])

    def moved(position: int, node: Node) -> Node:
        if node.transformer_ratio is not None:
            ratio, nominal_v = node.transformer_ratio / factor, grid.nominal_v[position]
            return replace(node, transformer_ratio=ratio, nominal_v=nominal_v)
        parts = (replace(part, primary_tap=part.primary_tap / factor) for part in node.transformers)
        return replace(node, transformers=tuple(parts))

    nodes = (moved(at, node) if at in tapped else node for at, node in enumerate(grid.nodes, 1))
    return replace(grid, nodes=tuple(nodes))


def _feeding(grid: Grid) -> set[int]:
    """The nearest transformer above each house, or 0; less any that another of them feeds."""
    nearest = [0]
    for position, node in enumerate(grid.nodes, 1):
        is_transformer = node.transformers or node.transformer_ratio is not None
        nearest.append(position if is_transformer else nearest[grid.parents[position]])
    feeding = {nearest[at] for at, node in enumerate(grid.nodes, 1) if node.is_house} or {0}
    below = [False]
    for parent in grid.parents[1:]:
        below.append(below[parent] or parent in feeding)
    return {position for position in feeding if not below[position]}
