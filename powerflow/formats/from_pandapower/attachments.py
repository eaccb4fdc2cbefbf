"""What hangs on the buses: loads, storage, shunts and static generators."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from powerflow.errors import GridError
from powerflow.formats.from_pandapower.tables import ATTACHED_TABLES, CURVES, Network
from powerflow.formats.network.elements import Element
from powerflow.formats.network.forest import Forest
from powerflow.formats.network.parts import WIDENED, Attachments, add_house
from powerflow.model.checks import listed
from powerflow.model.phases import PHASES, phase_of, ports_of
from powerflow.progress import counted

# A static generator with no rating that draws more than this is no inverter on standby.
STANDBY_W = 200.0


class Placed(NamedTuple):
    """An element, or one phase of it, and the house that it went into."""

    element: Element
    house: Attachments
    power_va: complex


def read_attachments(
    network: Network, forest: Forest, notes: list[str], *, unbalanced: bool
) -> tuple[dict[Element, list[Attachments]], list[Placed]]:
    """Sum the elements by node, or if unbalanced make each a house, with one for each phase."""
    node_of, placed = forest.supplied, list[Placed]()
    attached: dict[Element, list[Attachments]] = defaultdict(list)
    remarks: dict[str, list[Element]] = defaultdict(list)
    sharing: Counter[Element] = Counter()
    voltage_dependent: dict[Element, Element] = {}
    elements = [element for table in ATTACHED_TABLES for element in network.in_service(table)]
    for element in counted("reading loads", elements):
        if (bus := network.linked(element, "bus")) in forest.elsewhere:
            continue
        if bus not in node_of:
            remarks["Left out, as their buses have no supply"].append(element)
            continue
        houses = attached[node_of[bus]]
        if unbalanced:
            placed += _add_houses(network, houses, element, remarks)
            continue
        if not houses:
            houses.append(Attachments())
        power_va = 0j if element.table == "shunt" else _power_va(element)
        _attach(network, houses[0], element, power_va, remarks)
        placed += [Placed(element, houses[0], power_va)] * (element.table != "shunt")
        sharing[node_of[bus]] += element.table != "shunt"
        if not element.table.endswith(("sgen", "shunt")):
            impedance_va, current_va = _voltage_dependent_va(element, power_va)
            houses[0].impedance_va += impedance_va
            houses[0].current_va += current_va
            if impedance_va or current_va:
                voltage_dependent[element] = node_of[bus]
    if shared := [load for load, node in voltage_dependent.items() if sharing[node] > 1]:
        remark = "ZIP shares apply to their own load, where pandapower spreads them over the bus"
        remarks[remark] = shared
    notes.extend(f"{remark}: {listed(dict.fromkeys(found))}" for remark, found in remarks.items())
    return dict(attached), placed


def _attach(
    network: Network,
    node: Attachments,
    element: Element,
    power_va: complex,
    remarks: dict[str, list[Element]],
    share: float = 1.0,
) -> None:
    """`share` is that of the element's rating which goes with this power."""
    if element.table == "shunt":
        node.shunt_va += _shunt_va(element, network.linked(element, "bus"))
        return
    node.metered = True
    if element.table == "ward":
        node.shunt_va += complex(element.number("pz_mw"), element.number("qz_mvar")) * 1e6
    if not element.table.endswith("sgen"):
        node.load_va += power_va
        node.storage_va += power_va * (element.table == "storage")
        return
    rating_va = element.number("sn_mva", default=0, low=0) * 1e6 * share or None
    if power_va.real < 0:
        if rating_va is None and power_va.real < -STANDBY_W:
            remarks["Taken as loads, as their active power is negative"].append(element)
            node.load_va -= power_va
            return
        remarks["Generators on standby, whose draw counts as load"].append(element)
        node.load_va -= power_va.real
        power_va -= power_va.real
    if rating_va is not None and rating_va < abs(power_va) * (1 - 1e-6):
        remarks["The rating was raised to the present output"].append(element)
    low_var, high_var = (limit_mvar * 1e6 * share for limit_mvar in _q_limits(network, element))
    if not node.add_generator(power_va, rating_va, low_var, high_var):
        remarks[WIDENED].append(element)


def _q_limits(network: Network, unit: Element) -> tuple[float, float]:
    """A capability curve gives them at the present active power."""
    curve = unit.cells.get("id_q_capability_characteristic")
    if curve is not None and unit.flag("reactive_capability_curve"):
        points = sorted(
            (row.number("p_mw"), row.number("q_min_mvar"), row.number("q_max_mvar"))
            for row in network.tables.get(CURVES, {}).values()
            if row.cells.get("id_q_capability_curve") == curve
        )
        if points:
            p_mw, *edges = zip(*points, strict=True)
            low, high = (float(np.interp(unit.number("p_mw"), p_mw, edge)) for edge in edges)
            return low, high
    return unit.limit("min_q_mvar", -math.inf), unit.limit("max_q_mvar", math.inf)


def _add_houses(
    network: Network, houses: list[Attachments], element: Element, remarks: dict[str, list[Element]]
) -> list[Placed]:
    kind = element.cells.get("type")
    every = "delta" if kind == "delta" else PHASES
    powers_va = {every: 0j if element.table == "shunt" else _power_va(element)}
    if is_uneven(element):
        each = zip(ports_of(every), _phase_powers_va(element), strict=True)
        powers_va = {phase_of((port,)): power_va for port, power_va in each if power_va}
    if element.table != "shunt":
        if kind not in ("wye", "delta") or not element.table.endswith(("load", "sgen")):
            remarks["Taken as wye, where runpp_3ph leaves them out"].append(element)
        if any(_voltage_dependent_va(element, 1 + 1j)):
            remarks["Taken at constant power, as in runpp_3ph"].append(element)
    placed = []
    for phase, power_va in powers_va.items():
        name = str(element.cells.get("name") or f"{element.table}{element.index}")
        house = Attachments(phase=phase, name=f"{name}-{phase}" if len(powers_va) > 1 else name)
        _attach(network, house, element, power_va, remarks, 1 / len(powers_va))
        placed.append(Placed(element, add_house(houses, house), power_va))
    return placed if element.table != "shunt" else []


def is_uneven(element: Element) -> bool:
    return element.table.startswith("asymmetric") and len({*_phase_powers_va(element)}) > 1


def _phase_powers_va(element: Element) -> list[complex]:
    scale = 1e6 * element.number("scaling")
    return [
        complex(element.number(f"p_{phase}_mw"), element.number(f"q_{phase}_mvar")) * scale
        for phase in PHASES
    ]


def _power_va(element: Element) -> complex:
    if element.table == "ward":
        return complex(element.number("ps_mw"), element.number("qs_mvar")) * 1e6
    if element.table == "motor":
        return _motor_va(element)
    phases = ("_a", "_b", "_c") if element.table.startswith("asymmetric") else ("",)
    power_mva = sum(
        complex(element.number(f"p{phase}_mw"), element.number(f"q{phase}_mvar"))
        for phase in phases
    )
    return power_mva * 1e6 * element.number("scaling")


def _motor_va(motor: Element) -> complex:
    duty = motor.number("loading_percent") / motor.positive("efficiency_percent")
    power_w = motor.number("pn_mech_mw", low=0) * 1e6 * duty * motor.number("scaling")
    if (power_factor := motor.positive("cos_phi")) > 1:
        raise GridError(f"{motor}: cos_phi is above 1")
    return complex(power_w, abs(power_w) * math.tan(math.acos(power_factor)))


def _voltage_dependent_va(load: Element, power_va: complex) -> tuple[complex, complex]:
    """The constant-impedance part of a load, and the constant-current part."""

    def share(kind: str, axis: str) -> float:
        # Older versions have one column for both axes.
        both = load.number(f"const_{kind}_percent", default=0)
        return (load.number(f"const_{kind}_{axis}_percent", default=0) or both) / 100

    if any(share("z", axis) + share("i", axis) > 1 + 1e-9 for axis in "pq"):
        raise GridError(f"{load}: its const_z and const_i shares add up to more than 100%")
    impedance_va, current_va = (
        complex(power_va.real * share(kind, "p"), power_va.imag * share(kind, "q")) for kind in "zi"
    )
    return impedance_va, current_va


def _shunt_va(shunt: Element, bus: Element) -> complex:
    if shunt.flag("step_dependency_table"):
        raise GridError(f"{shunt}: step_dependency_table is not supported")
    bus_kv = bus.positive("vn_kv")
    rated_kv = shunt.positive("vn_kv") if "vn_kv" in shunt.cells else bus_kv
    step_mva = complex(shunt.number("p_mw"), shunt.number("q_mvar"))
    return step_mva * 1e6 * shunt.number("step") * (bus_kv / rated_kv) ** 2
