"""What hangs on the buses: loads, storage, shunts and static generators."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from powerflow.errors import GridError
from powerflow.from_pandapower.elements import ATTACHED_TABLES, Element, Network, listed
from powerflow.model import Generator


@dataclass
class Attachments:
    """The sum of all that hangs on one node."""

    load_va: complex = 0j
    shunt_va: complex = 0j
    generator: Generator | None = None
    metered: bool = False


def read_attachments(
    network: Network, node_of: Mapping[Element, Element], notes: list[str]
) -> dict[Element, Attachments]:
    """Sum the elements by node. `node_of` maps each supplied bus to the bus that stands for it."""
    sums: dict[Element, Attachments] = defaultdict(Attachments)
    remarks: dict[str, list[Element]] = defaultdict(list)
    for element in (element for table in ATTACHED_TABLES for element in network.in_service(table)):
        bus = network.linked(element, "bus")
        if bus not in node_of:
            remarks["Left out, as their buses have no supply"].append(element)
            continue
        node = sums[node_of[bus]]
        if element.table == "shunt":
            node.shunt_va += _shunt_va(element, bus)
            continue
        node.metered = True
        if element.table.startswith("asymmetric"):
            remarks["The three phases were summed and taken as balanced"].append(element)
        power_va = _power_va(element)
        if not element.table.endswith("sgen"):
            impedance_va = _impedance_part_va(element, power_va)
            node.shunt_va += impedance_va
            node.load_va += power_va - impedance_va
        elif power_va.real < 0:
            remarks["Taken as loads, as their active power is negative"].append(element)
            node.load_va -= power_va
        else:
            rating_va = element.number("sn_mva", default=0, low=0) * 1e6 or None
            if rating_va is not None and rating_va < abs(power_va) * (1 - 1e-6):
                remarks["The rating was raised to the present output"].append(element)
            node.generator = _joined(node.generator, power_va, rating_va)
    notes.extend(f"{remark}: {listed(elements)}" for remark, elements in remarks.items())
    return dict(sums)


def _joined(other: Generator | None, power_va: complex, rating_va: float | None) -> Generator:
    other = other or Generator(rating_va=0, available_w=0)
    if rating_va is None or other.rating_va is None:
        rating_va = None
    else:
        rating_va = other.rating_va + max(rating_va, abs(power_va))
    available_w = (other.available_w or 0.0) + power_va.real
    return Generator(rating_va, available_w, other.idle_var + power_va.imag)


def _power_va(element: Element) -> complex:
    phases = ("_a", "_b", "_c") if element.table.startswith("asymmetric") else ("",)
    power_mva = sum(
        complex(element.number(f"p{phase}_mw"), element.number(f"q{phase}_mvar"))
        for phase in phases
    )
    return power_mva * 1e6 * element.number("scaling")


def _impedance_part_va(load: Element, power_va: complex) -> complex:
    def share(kind: str, axis: str) -> float:
        # Older versions have one column for both axes.
        both = load.number(f"const_{kind}_percent", default=0)
        return (load.number(f"const_{kind}_{axis}_percent", default=0) or both) / 100

    if share("i", "p") or share("i", "q"):
        raise GridError(f"{load}: a constant-current share (const_i) is not supported")
    if max(share("z", "p"), share("z", "q")) > 1:
        raise GridError(f"{load}: its constant-impedance share (const_z) is above 100%")
    return complex(power_va.real * share("z", "p"), power_va.imag * share("z", "q"))


def _shunt_va(shunt: Element, bus: Element) -> complex:
    if shunt.flag("step_dependency_table"):
        raise GridError(f"{shunt}: step_dependency_table is not supported")
    bus_kv = bus.positive("vn_kv")
    rated_kv = shunt.positive("vn_kv") if "vn_kv" in shunt.cells else bus_kv
    step_mva = complex(shunt.number("p_mw"), shunt.number("q_mvar"))
    return step_mva * 1e6 * shunt.number("step") * (bus_kv / rated_kv) ** 2
