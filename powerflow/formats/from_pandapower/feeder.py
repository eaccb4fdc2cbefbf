"""Turn a pandapower network into one grid per slack, or into a profile."""

import datetime
import json
import math
import re
from dataclasses import replace

from powerflow.errors import GridError, PowerflowError, within
from powerflow.formats.account import Account
from powerflow.formats.from_pandapower.attachments import Placed, is_uneven, read_attachments
from powerflow.formats.from_pandapower.branches import read_branches
from powerflow.formats.from_pandapower.document import decode
from powerflow.formats.from_pandapower.sequences import read_source
from powerflow.formats.from_pandapower.tables import CURVES, KNOWN_TABLES, Network
from powerflow.formats.network.elements import Element, remark_on
from powerflow.formats.network.forest import Forest
from powerflow.formats.network.parts import Obstacle, Site, Slack
from powerflow.formats.text import FilePath
from powerflow.model.checks import listed, number
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile

_ELECTRICAL = re.compile(r"_(mw|mvar|mva|ohm|pu)\b")


def loads(
    text: str,
    path: FilePath = "<text>",
    *,
    unbalanced: bool = False,
    slack: str | None = None,
    account: Account | None = None,
) -> dict[str, Grid]:
    """Parse pandapower's JSON into a grid per slack, by its bus's id. The path is for messages."""
    with within(path):
        network = decode(text)
        grids, placed = _grids(network, unbalanced, slack)
        uneven = [element for element, *_ in placed if is_uneven(element)]
    if account is not None:
        _give_account(network, account)
    if unbalanced or not uneven:
        return grids
    note = f"The three phases were summed and taken as balanced: {listed(uneven)}. "
    note += _how_far_off(network, grids, slack)
    return {name: replace(grid, notes=(*grid.notes, note)) for name, grid in grids.items()}


def loads_profile(text: str, path: FilePath, grid: Grid, zone: datetime.tzinfo | None) -> Profile:
    """SimBench's profiles of the elements that are in this grid."""
    from powerflow.formats.from_pandapower.simbench import read_year

    with within(path):
        network = decode(text)
        _, placed = _grids(network, not grid.balanced, None, tolerant=True)
        if not (ours := [found for found in placed if found.house.node_id in grid.index]):
            raise GridError("none of its loads or generators is at a node of this grid")
        return read_year(network.profiles, ours, zone)


def _grids(
    network: Network, unbalanced: bool, slack: str | None, *, tolerant: bool = False
) -> tuple[dict[str, Grid], list[Placed]]:
    notes = remark_on(network.in_service("controller"), "Not run, as in a plain runpp")
    obstacles, nominal_v = _unsupported(network), dict[Element, float | None]()
    for bus in network.in_service("bus"):
        nominal_v[bus] = 1.0
        with Obstacle.caught(obstacles, [bus]):
            nominal_v[bus] = bus.positive("vn_kv") * 1e3 / math.sqrt(3)
    slacks = _slacks(network, unbalanced)
    branches, couplers = read_branches(network, notes, obstacles, unbalanced=unbalanced)
    forest = Forest(nominal_v, slacks, branches, couplers, notes, obstacles)
    forest.choose(slack, tolerant=tolerant)
    attached, placed = read_attachments(network, forest, notes, unbalanced=unbalanced)
    stars = {
        forest.supplied.get(bus)
        for branch in branches
        if unbalanced and branch.ratio
        for bus in (branch.start, branch.end)
        if bus
    }
    sites = {bus: Site(_position(bus), 0j if bus in stars else None) for bus in forest.supplied}
    return forest.grids(attached, sites), placed


def _give_account(network: Network, account: Account) -> None:
    for name, rows in network.tables.items():
        if name in (*KNOWN_TABLES, CURVES) and name != "controller" and rows:
            in_service = len(network.in_service(name))
            account.understood.append(
                (f"table {name!r}", f"{in_service} of {len(rows)} in service")
            )
        elif rows:
            account.ignored.append(f"table {name!r}")
    account.ignored += [f"table {name!r}" for name in network.unread]
    if network.profiles:
        account.understood.append(("profiles", "a time series: replay it with --profile own"))


def _how_far_off(network: Network, balanced: dict[str, Grid], slack: str | None) -> str:
    from powerflow.solver.power_flow import solve

    def figures(grids: dict[str, Grid]) -> str:
        solutions = [solve(grid) for grid in grids.values()]
        low_pu = min(solution.min_voltage_pu for solution in solutions)
        high_pu = max(solution.max_voltage_pu for solution in solutions)
        loss_w = sum(solution.loss_w for solution in solutions)
        return f"{loss_w:,.0f} W of loss and {low_pu:.3f} to {high_pu:.3f} pu"

    try:
        by_phase = figures(_grids(network, True, slack)[0])
        return f"That gives {figures(balanced)}, where --unbalanced gives {by_phase}"
    except PowerflowError as error:
        return (
            "That can hide most of the loss and several percent of voltage. --unbalanced would "
            f"read each phase, but fails here: {error}"
        )


def _position(bus: Element) -> tuple[float, float] | None:
    try:
        east, north = json.loads(str(bus.cells["geo"]))["coordinates"]
        return number("east", east), number("north", north)
    except (KeyError, ValueError, TypeError, GridError):
        return None


def _unsupported(network: Network) -> list[Obstacle]:
    """Any table with electrical columns counts, so that one added to pandapower is not skipped."""
    found = [
        element
        for name, rows in network.tables.items()
        if name not in KNOWN_TABLES
        and any(_ELECTRICAL.search(" ".join(e.cells)) for e in rows.values())
        for element in network.in_service(name)
    ]
    found += [gen for gen in network.in_service("gen") if not gen.flag("slack")]
    message = (
        "unsupported elements are in service: {}. Take them out of service or replace them with "
        "loads, static generators, lines or two-winding transformers"
    )
    return [Obstacle(network.buses_of(element), message, element) for element in found]


def _slacks(network: Network, unbalanced: bool) -> list[Slack]:
    slacks = [
        Slack(
            element,
            bus,
            element.positive("vm_pu"),
            read_source(element, bus) if unbalanced else None,
        )
        for element in (*network.in_service("ext_grid"), *network.in_service("gen"))
        if element.table == "ext_grid" or element.flag("slack")
        if (bus := network.linked(element, "bus")).in_service
    ]
    if not slacks:
        raise GridError("no ext_grid is in service, so the feeder has no supply")
    return slacks
