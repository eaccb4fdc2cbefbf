"""Turn a MATPOWER case's per-unit matrices into one grid per reference bus."""

import math
from collections import defaultdict
from collections.abc import Mapping

from powerflow.errors import GridError, within
from powerflow.formats.account import Account
from powerflow.formats.from_matpower.columns import BRANCH, BUS, BUS_TYPES, GEN
from powerflow.formats.from_matpower.script import NEEDED, evaluate
from powerflow.formats.network.elements import Element, remark_on
from powerflow.formats.network.forest import Forest
from powerflow.formats.network.parts import WIDENED, Attachments, Branch, Obstacle, Slack
from powerflow.formats.text import FilePath
from powerflow.model.checks import number
from powerflow.model.grid import Grid
from powerflow.progress import counted
from powerflow.solver.tree import Reals

_COLUMNS = {"bus": BUS, "branch": BRANCH, "gen": GEN}
_LEAST_COLUMNS = {"bus": BUS["BASE_KV"], "branch": BRANCH["BR_STATUS"], "gen": GEN["GEN_STATUS"]}


def loads(
    text: str, path: FilePath = "<text>", slack: str | None = None, account: Account | None = None
) -> dict[str, Grid]:
    """Parse a case into a grid per reference bus, by its number. The path is for messages."""
    with within(path):
        fields = evaluate(text, skipped := list[str]())
        grids = _Case(fields).grids(slack)
    if account is not None:
        account.understood += [(f"mpc.{name}", f"{len(fields[name])} rows") for name in _COLUMNS]
        account.ignored += [f"mpc.{name}" for name in fields if name not in NEEDED] + skipped
    return grids


def _elements(fields: Mapping[str, Reals], table: str) -> list[Element]:
    if table not in fields:
        raise GridError(f"the case has no matrix mpc.{table}")
    if fields[table].shape[1] < _LEAST_COLUMNS[table]:
        raise GridError(f"mpc.{table} needs at least {_LEAST_COLUMNS[table]} columns")
    elements = []
    for index, row in enumerate(fields[table].tolist(), 1):
        cells = dict(zip(list(_COLUMNS[table])[: _LEAST_COLUMNS[table] + 1], row, strict=False))
        if table == "bus":
            if not (row[0].is_integer() and 0 <= row[0] < 1e15):
                raise GridError(f"row {index} of mpc.bus: {row[0]:g} is not a bus number")
            index = cells["name"] = int(row[0])
        elif table == "branch":
            cells["name"] = f"{row[0]:.15g} to {row[1]:.15g}"
        elements.append(Element(table, index, cells))
    return elements


def _positive_or_one(element: Element, column: str) -> float:
    """MATPOWER writes 0 for a value that is not given."""
    return element.positive(column) if element.number(column, low=0) else 1.0


class _Case:
    def __init__(self, fields: Mapping[str, Reals]) -> None:
        if "basemva" not in fields or fields["basemva"].size != 1:
            raise GridError("the case has no number mpc.baseMVA")
        if "dcline" in fields and fields["dcline"][:, 2:3].any():
            raise GridError("mpc.dcline has a DC line in service, which is not supported")
        self._base_mva = number("baseMVA", fields["basemva"].item(), 1e-9)
        self._fields = fields
        self._buses: dict[float, Element] = {}
        for bus in _elements(fields, "bus"):
            if self._buses.setdefault(bus.index, bus) is not bus:
                raise GridError(f"{bus} is listed twice")
            if bus.number("BUS_TYPE") not in BUS_TYPES.values():
                raise GridError(f"{bus}: BUS_TYPE must be 1, 2, 3 or 4")
        live = [bus for bus in self._buses.values() if bus.number("BUS_TYPE") != BUS_TYPES["NONE"]]
        self._base_kv = {bus: _positive_or_one(bus, "BASE_KV") for bus in live}
        unset = [bus for bus in live if not bus.number("BASE_KV")]
        self._notes = remark_on(unset, "BASE_KV is 0, so 1 kV is assumed, which changes no loss")

    def grids(self, slack: str | None) -> dict[str, Grid]:
        units = [
            (gen, bus)
            for gen in _elements(self._fields, "gen")
            if gen.number("GEN_STATUS") > 0 and (bus := self._bus(gen, "GEN_BUS")) in self._base_kv
        ]
        slacks = [
            Slack(bus, bus, gen.positive("VG"))
            for gen, bus in units
            if bus.number("BUS_TYPE") == BUS_TYPES["REF"]
        ]
        if not slacks:
            raise GridError("no bus of type 3 has a generator in service, so there is no supply")
        nominal_v = {bus: kv * 1e3 / math.sqrt(3) for bus, kv in self._base_kv.items()}
        obstacles: list[Obstacle] = []
        forest = Forest(nominal_v, slacks, self._branches(obstacles), (), self._notes, obstacles)
        forest.choose(slack)
        attached = self._attachments(forest, units)
        return forest.grids({bus: [all_of_it] for bus, all_of_it in attached.items()})

    def _bus(self, element: Element, column: str) -> Element:
        if (bus := self._buses.get(element.number(column))) is None:
            raise GridError(f"{element}: there is no bus {element.number(column):.15g}")
        return bus

    def _branches(self, obstacles: list[Obstacle]) -> list[Branch]:
        branches = []
        for row in counted("reading branches", _elements(self._fields, "branch")):
            if row.number("BR_STATUS"):
                start, end = self._bus(row, "F_BUS"), self._bus(row, "T_BUS")
                if start in self._base_kv and end in self._base_kv:
                    with Obstacle.caught(obstacles, (start, end)):
                        branches.append(self._branch(row, start, end))
        return branches

    def _branch(self, row: Element, start: Element, end: Element) -> Branch:
        base_ohm = self._base_kv[end] ** 2 / self._base_mva
        series_ohm = complex(row.number("BR_R", low=0), row.number("BR_X")) * base_ohm
        ratio = _positive_or_one(row, "TAP") * self._base_kv[start] / self._base_kv[end]
        is_line = ratio == 1 and self._base_kv[start] == self._base_kv[end]
        section = series_ohm, 1j * row.number("BR_B") / base_ohm, None if is_line else ratio
        return Branch(row, start, end, *section, shift_deg=row.limit("SHIFT", 0))

    def _attachments(
        self, forest: Forest, units: list[tuple[Element, Element]]
    ) -> dict[Element, Attachments]:
        attached: dict[Element, Attachments] = defaultdict(Attachments)
        for bus in forest.supplied:
            load_va = complex(bus.number("PD"), bus.number("QD")) * 1e6
            shunt_va = complex(bus.number("GS"), -bus.number("BS")) * 1e6
            if load_va or shunt_va:
                attached[bus] = Attachments(load_va, shunt_va=shunt_va, metered=bool(load_va))
        widened = []
        for gen, bus in units:
            if bus not in forest.supplied or bus.number("BUS_TYPE") == BUS_TYPES["REF"]:
                continue
            if bus.number("BUS_TYPE") == BUS_TYPES["PV"]:
                raise GridError(
                    f"{gen} holds the voltage of {bus}, which is not supported. Give the bus "
                    "type 1, and the generator injects its PG and QG"
                )
            power_va = complex(gen.number("PG"), gen.number("QG")) * 1e6
            # A negative PG is a dispatchable load, unless PMAX says that it can also generate.
            if power_va.real < 0 and gen.limit("PMAX", 0) <= 0:
                attached[bus].load_va -= power_va
                attached[bus].metered = True
                continue
            attached[bus].load_va -= (drawn_w := min(power_va.real, 0))
            limits_var = gen.limit("QMIN", -math.inf) * 1e6, gen.limit("QMAX", math.inf) * 1e6
            if not attached[bus].add_generator(power_va - drawn_w, None, *limits_var):
                widened.append(gen)
        self._notes += remark_on(widened, WIDENED)
        return attached
