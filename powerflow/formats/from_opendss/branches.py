"""OpenDSS's sources, lines and transformers, conductor by conductor."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from powerflow.errors import GridError, within
from powerflow.formats.from_opendss.circuit import Circuit, Named, tidy
from powerflow.formats.network.elements import remark_on
from powerflow.formats.network.parts import Branch
from powerflow.model.checks import listed
from powerflow.model.equipment import Line, Matrix, Source, Transformer
from powerflow.model.phases import EARTH, NEUTRAL, PHASES
from powerflow.solver.stamps import ROTATION
from powerflow.solver.tree import Phasors


def is_series(element: Named) -> bool:
    return len({*element["buses"]}) > 1


def is_open(element: Named) -> bool:
    if any(map(all, element["open"])):
        return True
    if any(map(any, element["open"])):
        raise GridError("only some of its phases are open, which is not supported")
    return False


def read_branches(circuit: Circuit, notes: list[str]) -> list[Branch]:
    branches, opened = [], []
    for element in circuit.all("transformer", "line", "reactor", "capacitor"):
        if element.table == "transformer" or is_series(element):
            with within(element):
                if is_open(element):
                    opened.append(element)
                    continue
                part = (_transformer if element.table == "transformer" else _line)(circuit, element)
            start, end = (circuit.buses[bus] for bus in element["buses"])
            branches.append(Branch(element, start, end, part.series_ohm, equipment=(part,)))
    notes += remark_on(opened, "Left out, as they are open")
    return branches


def _inverse(siemens: Phasors) -> Phasors:
    try:
        return np.linalg.inv(siemens).astype(np.complex128)
    except np.linalg.LinAlgError:
        raise GridError("its impedance matrix is singular") from None


def _parts(values: Phasors, scale: float) -> tuple[Matrix, Matrix]:
    rows = [[tidy(value, scale) for value in row] for row in ((values + values.T) / 2).tolist()]
    real, imag = (
        tuple(tuple(getattr(v, p) for v in row) for row in rows) for p in ("real", "imag")
    )
    return real, imag


def _line(circuit: Circuit, element: Named) -> Line:
    near, far = (circuit.conductors(element, terminal) for terminal in (0, 1))
    siemens, count = element.siemens, len(near)
    series_siemens = -siemens[:count, count:]
    series_ohm = _inverse(series_siemens)
    if not np.allclose(series_ohm, series_ohm.T, 1e-6, 1e-9 * np.abs(series_ohm).max()):
        raise GridError("its negative sequence differs from its positive, which is not supported")
    shunt = _parts(2 * (siemens[:count, :count] - series_siemens), np.abs(siemens).max() / 100)
    g_siemens, b_siemens = (matrix if any(map(any, matrix)) else None for matrix in shunt)
    return Line(
        far,
        *_parts(series_ohm, np.abs(series_ohm).max()),
        g_siemens,
        b_siemens,
        rating_a=element["rating_a"]
        if element.table == "line" and element["rating_a"] > 0
        else None,
        parent_conductors=None if near == far else near,
        name=element["name"],
    )


def _transformer(circuit: Circuit, element: Named) -> Transformer:
    windings, phases = element["windings"], element["phases"]
    if len(windings) != 2:
        raise GridError(
            f"it has {len(windings)} windings. Centre-tapped and three-winding transformers are "
            "not supported"
        )
    if not is_series(element):
        raise GridError("both its windings are on one bus, which is not supported")
    sides = [circuit.conductors(element, terminal) for terminal in (0, 1)]
    for bus, side, winding in zip(element["buses"], sides, windings, strict=True):
        if side[-1] == NEUTRAL and not winding["delta"] and winding["neutral_ohm"][0] >= 0:
            circuit.add_earth(bus, complex(*winding["neutral_ohm"]))
    step = _delta_step(element)
    volts = [winding["kv"] * 1e3 for winding in windings]
    group = _vector_group(circuit, element, sides, step)
    coils = None
    if group is None:
        primary, secondary = (
            _coils(side, phases, step if winding["delta"] else 0)
            for side, winding in zip(sides, windings, strict=True)
        )
        coils = " ".join(f"{a}:{b}" for a, b in zip(primary, secondary, strict=True))
        stars = [phases > 1 and not winding["delta"] for winding in windings]
        volts = [v / math.sqrt(3) ** star for v, star in zip(volts, stars, strict=True)]
    return Transformer(
        windings[0]["kva"] * 1e3,
        volts[0],
        volts[1],
        tidy(sum(winding["%r"] for winding in windings) / 100).real,
        tidy(element["%x"] / 100).real,
        group,
        coils,
        windings[0]["tap"],
        windings[1]["tap"],
        g_pu=float(element["%noloadloss"]) / 100,
        b_pu=-float(element["%imag"]) / 100,
        core_at=1.0,
        name=element["name"],
    )


def _delta_step(element: Named) -> int:
    """Whether a delta's coils run to the next phase or to the last, so that the low side lags."""
    first, second = element["windings"]
    if first["delta"] == second["delta"]:
        return 1
    high = first if first["kv"] >= second["kv"] else second
    leads = element["leadlag"] in ("lead", "euro")
    return 1 if high["delta"] == leads else -1


def _coils(side: str, phases: int, step: int) -> list[str]:
    """A step of 0 makes a star. A delta of two phases ends on its third conductor."""
    if phases == 1 or not step:
        return [conductor + side[-1] for conductor in side[:phases]]
    return [side[at] + side[(at + step) % 3] for at in range(phases)]


def _vector_group(circuit: Circuit, element: Named, sides: list[str], step: int) -> str | None:
    """None unless it is an ordinary three-phase one, with any star on the bus's neutral."""
    deltas = [winding["delta"] for winding in element["windings"]]
    stars = [
        (bus, side[-1])
        for bus, side, delta in zip(element["buses"], sides, deltas, strict=True)
        if not delta
    ]
    if element["phases"] != 3 or any(side[:3] != PHASES for side in sides):
        return None
    if any(star != (NEUTRAL if circuit.has_neutral(bus) else EARTH) for bus, star in stars):
        return None
    for bus, star in stars:
        if star == EARTH:
            circuit.add_earth(bus, 0j)
    clock = (deltas[1] - deltas[0]) * step % 12
    return "".join("d" if delta else "yn" for delta in deltas) + str(clock)


def read_sources(circuit: Circuit) -> dict[str, tuple[Source, float, float]]:
    """By bus: the source, its phase voltage, and its rated one. It needs all earths added."""
    by_bus = defaultdict(list)
    for element in circuit.all("vsource"):
        by_bus[element["buses"][0]].append(element)
    sources = {}
    for bus, elements in by_bus.items():
        with within(listed(elements)):
            sources[bus] = _source(circuit, bus, elements)
    return sources


def _source(circuit: Circuit, bus: str, elements: list[Named]) -> tuple[Source, float, float]:
    """One of three phases, or up to three of one phase each."""
    first, count = elements[0], elements[0]["phases"]
    stars = {star for element in elements for star in circuit.conductors(element, 1)}
    own_ohm = [_inverse(element.siemens[:count, :count]) for element in elements]
    if (
        (count, len(elements)) not in ((3, 1), (1, 1), (1, 2), (1, 3))
        or any(e["phases"] != count or not e["sequence"].startswith("pos") for e in elements)
        or any(not np.allclose(ohm, own_ohm[0], 1e-6, 0) for ohm in own_ohm)
        or (stars != {EARTH} and (stars != {NEUTRAL} or any(map(is_series, elements))))
    ):
        raise GridError(
            "a source must be one of three phases in positive sequence, or one for each phase with "
            "equal impedances, and stand on the earth or its own bus's neutral"
        )
    phases = "".join(circuit.conductors(element, 0) for element in elements)
    options: dict[str, Any] = {"phases": phases}
    if count == 1:
        options["magnitudes"] = [element["volts"] / first["volts"] for element in elements]
        options["angles_deg"] = [(e["angle_deg"] - first["angle_deg"]) % -360 for e in elements]
    elif phases != PHASES:
        options["angles_deg"] = [0.0, -120.0, -240.0]
    sequences = (np.ones(3), ROTATION, ROTATION.conj())
    zero, positive, negative = (tidy(complex(own_ohm[0][0] @ s[:count])) for s in sequences)
    for digit, ohm in (("1", positive), ("0", zero), ("2", negative)):
        if digit == "1" or abs(ohm - positive) > 1e-8 * abs(positive):
            options |= {f"r{digit}_ohm": ohm.real, f"x{digit}_ohm": ohm.imag}
    if circuit.has_neutral(bus):
        earth_ohm = circuit.earth_ohm(bus)
        options |= {"star": stars.pop(), "earthed": earth_ohm is not None}
        options |= {"earth_r_ohm": (earth_ohm or 0).real, "earth_x_ohm": (earth_ohm or 0).imag}
    return Source(**options), first["volts"] / count**0.5, first["rated_v"] / count**0.5
