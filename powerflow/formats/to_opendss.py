"""Export a grid and its setpoints as one OpenDSS script that solves alike."""

import cmath
import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from powerflow.errors import GridError, within
from powerflow.model.equipment import Line, Matrix, Source, Transformer
from powerflow.model.grid import Grid, Node
from powerflow.model.node import ZIP_SHARES
from powerflow.model.phases import EARTH, NEUTRAL, PHASES, is_between_phases
from powerflow.solver.power_flow import solve
from powerflow.solver.stamps import equipment_of

# Only capacitances are converted with it, so a 60 Hz feeder solves alike too.
_HERTZ = 50.0
# OpenDSS inverts every impedance, so this stands for none.
_LEAST_OHM = 1e-7
_NO_LIMITS = "vminpu=0.01 vmaxpu=10"


def to_opendss(grid: Grid, setpoints: Mapping[str, complex] | None = None) -> str:
    """Return the script's text. Generators without a setpoint inject their `idle_va`."""
    for node_id in setpoints or ():
        if node_id not in grid.generators:
            raise GridError(f"cannot export a setpoint for {node_id!r}: it has no generator")
    outputs_va = {name: unit.idle_va for name, unit in grid.generators.items()}
    outputs_va |= setpoints or {}
    if grid.load_model == "current":
        grid, outputs_va = _at_constant_power(grid, outputs_va)
    return "\n".join(_Script(grid, outputs_va).statements()) + "\n"


def _at_constant_power(
    grid: Grid, outputs_va: dict[str, complex]
) -> tuple[Grid, dict[str, complex]]:
    """OpenDSS has no fixed phasor, so each becomes its power at this operating point."""
    solution = solve(grid, outputs_va)
    circuit = solution.demand.circuit
    drifts = solution.referred_v / circuit.no_load_v
    drift = {name: complex(np.mean(drifts[at])) for name, (at, _) in circuit.places.items()}
    nodes = []
    for node in grid.nodes:
        load_va = node.load_va * drift.get(node.id, 1)
        shares: dict[str, Any] = dict.fromkeys(ZIP_SHARES, 0.0)
        nodes.append(replace(node, load_w=load_va.real, load_var=load_va.imag, **shares))
    drifted_va = {name: output_va * drift[name] for name, output_va in outputs_va.items()}
    return replace(grid, nodes=tuple(nodes), load_model="power"), drifted_va


class _Script:
    """A house behind no impedance shares its parent's bus, and a solid neutral is the earth."""

    def __init__(self, grid: Grid, outputs_va: Mapping[str, complex]) -> None:
        self._grid, self._outputs_va = grid, outputs_va
        self._source = grid.source or Source(phases=PHASES[: grid.phases])
        self._names = _names(grid.ids)
        source = self._source
        self._bus = [0]
        solid = source.earthed and not (source.earth_r_ohm or source.earth_x_ohm)
        self._solid = {0} if solid else set()
        self._branches: dict[int, tuple[tuple[Line, ...], tuple[Transformer, ...]]] = {}
        self._earths = [(0, complex(source.earth_r_ohm, source.earth_x_ohm))] * source.earthed
        for position, node in enumerate(grid.nodes, 1):
            parent = grid.parents[position]
            # The return path of a balanced grid has no impedance of its own.
            above = PHASES[: grid.phases] if grid.balanced else grid.conductors[parent]
            lines, transformers, earth_ohm = equipment_of(node, above, grid.nominal_v[position])
            self._bus.append(self._bus[parent] if _is_ideal(node) else position)
            if not _is_ideal(node):
                self._branches[position] = lines, transformers
            if earth_ohm == 0 or grid.balanced or NEUTRAL not in grid.conductors[position]:
                self._solid.add(self._bus[position])
            elif earth_ohm is not None:
                self._earths.append((position, earth_ohm))

    def statements(self) -> Iterator[str]:
        grid = self._grid
        yield "! Written by gridring. Its loss is Circuit.Losses plus that of the earths."
        yield from ("Clear", f"Set DefaultBaseFrequency={_HERTZ:g}", *self._sources())
        for position, (lines, transformers) in self._branches.items():
            parts: list[Line | Transformer] = [*transformers, *lines]
            for count, part in enumerate(parts):
                name = self._names[position] + (f"~{count + 1}" if count else "")
                with within(f"node {grid.ids[position]!r}"):
                    if isinstance(part, Transformer):
                        yield from self._transformer(name, part, position)
                    else:
                        ends = map(self._at, (grid.parents[position], position), part.ends)
                        yield _line(name, part, *ends)
        for position, ohm in self._earths:
            if self._bus[position] not in self._solid:
                ends_ = f"bus1={self._at(position, NEUTRAL)} bus2={self._at(position, EARTH)}"
                yield f"New Reactor.{self._names[position]} phases=1 {ends_} z={_pair(ohm)}"
        for position, node in enumerate(grid.nodes, 1):
            yield from self._house(node, position)
        bases_kv = sorted({phase_v * math.sqrt(3) / 1e3 for phase_v in grid.nominal_v})
        yield f"Set VoltageBases=[{' '.join(f'{kv:.12g}' for kv in bases_kv)}]"
        yield from ("CalcVoltageBases", *self._positions())
        yield from ("Set Tolerance=1e-9 MaxIterations=1000", "Solve")

    def _at(self, position: int, conductors: str) -> str:
        bus = self._bus[position]
        numbers = {"a": 1, "b": 2, "c": 3, NEUTRAL: 0 if bus in self._solid else 4, EARTH: 0}
        return self._names[bus] + "".join(f".{numbers[conductor]}" for conductor in conductors)

    def _positions(self) -> Iterator[str]:
        grid = self._grid
        places = [(grid.pcc_east, grid.pcc_north), *((n.east, n.north) for n in grid.nodes)]
        for position, (east, north) in enumerate(places):
            if self._bus[position] == position and None not in (east, north):
                yield f"SetBusXY bus={self._names[position]} x={east} y={north}"

    def _sources(self) -> Iterator[str]:
        source, grid = self._source, self._grid
        zero, positive, negative = (ohm or _LEAST_OHM * 1j for ohm in source.sequence_ohm)
        whole = source.phases == PHASES and not (source.magnitudes or source.angles_deg)
        if not whole and len(source.phases) > 1 and not zero == positive == negative:
            raise GridError("OpenDSS has no source of unlike phases whose sequences differ too")
        groups = [PHASES] if whole else list(source.phases)
        if not whole:
            zero = positive = negative = (zero + positive + negative) / 3
        for count, (phases, phasor) in enumerate(zip(groups, source.phasors, strict=False)):
            yield (
                f"New {f'Vsource.{phases}' if count else 'Circuit.gridring'} phases={len(phases)} "
                f"bus1={self._at(0, phases)} bus2={self._at(0, source.star * len(phases))} "
                f"basekv={grid.nominal_v[0] * math.sqrt(len(phases)) / 1e3:.12g} "
                f"pu={abs(phasor) * grid.voltage_v / grid.nominal_v[0]:.12g} "
                f"angle={math.degrees(cmath.phase(phasor)):.12g} "
                f"z1={_pair(positive)} z0={_pair(zero)} z2={_pair(negative)}"
            )

    def _transformer(self, name: str, unit: Transformer, position: int) -> Iterator[str]:
        """OpenDSS's core is on the secondary, and its sequences are alike. A line adds the rest."""
        parent = self._grid.parents[position]
        if self._grid.phases == 1:
            unit = _one_phase(unit)
        (z1_ohm, core_siemens, core_at), (z0_ohm, core0_siemens, core0_at) = unit.sequences
        share = core_at if core_siemens else 1.0
        if unit.coils is not None:
            for count, ports in enumerate(unit.coil_ports):
                ends = map(self._at, (parent, position), ports)
                rating_va = unit.rating_va / len(unit.coil_ports)
                yield from _coil(f"{name}~{ports[1]}{count}", unit, rating_va, *ends)
            return
        primary, secondary, clock = unit.windings
        if primary != "yn" and core0_siemens:
            z0_ohm = z0_ohm * (1 - core0_at + core0_at / (1 + core0_at * z0_ohm * core0_siemens))
        detour = share < 1 or abs(z0_ohm - z1_ohm) > 1e-4 * abs(z1_ohm)
        # The line must be left a positive impedance in each sequence.
        parts = (z0_ohm.real, z1_ohm.real), (z0_ohm.imag, z1_ohm.imag)
        share = max(min(share, 0.99, *(0.99 * zero / one for zero, one in parts if one)), 1e-3)
        rest_ohm = z1_ohm * (1 - share), z0_ohm - z1_ohm * share
        stars = primary == "yn" and secondary in ("yn", "d"), NEUTRAL in secondary
        # OpenDSS shifts by 30 degrees either way. Naming the phases in another order adds 120.
        shift = 0 if stars[0] == stars[1] else 1 if clock % 4 == 1 else -1
        if (clock - shift) % 4:
            yield f"! {name} is {unit.vector_group}. Only its phase shift differs here."
        order = (PHASES * 2)[-((clock - shift) // 4) % 3 :][:3]
        near = self._at(parent, PHASES + NEUTRAL * stars[0])
        far = self._at(position, order + NEUTRAL * stars[1])
        inner = f"{name}~core." + far.partition(".")[2]
        conns = " ".join("wye" if star else "delta" for star in stars)
        leads = (shift == -1) == (unit.primary_v >= unit.secondary_v)
        yield (
            f"New Transformer.{name} phases=3 buses=[{near} {inner if detour else far}] "
            f"conns=[{conns}] leadlag={'lead' if leads else 'lag'} "
            + _nameplate(unit, unit.rating_va, share if detour else 1.0)
        )
        if detour:
            yield f"! The rest of {name}'s impedance."
            line = Line.from_sequences(*rest_ohm, rating_a=unit.rating_a)
            yield _line(f"{name}~rest", line, f"{name}~core.1.2.3", self._at(position, PHASES))
            if far.endswith(".4"):
                ends_ = f"bus1={name}~core.4 bus2={self._at(position, NEUTRAL)}"
                yield f"New Reactor.{name}~star phases=1 {ends_} z={_pair(_LEAST_OHM * 1j)}"

    def _house(self, node: Node, position: int) -> Iterator[str]:
        grid, name = self._grid, self._names[position]
        ports = ("an",) if grid.phases == 1 else grid.ports(position)
        for port in ports:
            suffix, count = (f"~{port}" if len(ports) > 1 else ""), len(ports)
            nominal_v = grid.nominal_v[position] * math.sqrt(3) ** is_between_phases(port)
            place = f"phases=1 bus1={self._at(position, port)}"
            if node.load_va or (node.is_house and node.generator is None):
                yield f"New Load.{name}{suffix} {place} {_load(grid, node, nominal_v, count)}"
            rated = f"{place} kv={nominal_v / 1e3:.12g}"
            if shunt_va := complex(node.shunt_w, node.shunt_var):
                yield f"New Load.{name}{suffix}~shunt {rated} {_power(shunt_va / count)} model=2"
            if node.generator is not None:
                output_va = self._outputs_va[node.id] / count
                rating_va = (node.generator.rating_va or 0) / count or 1e9
                yield (
                    f"New Generator.{name}{suffix} {rated} {_power(output_va)} "
                    f"kva={rating_va / 1e3:.12g} model=1 {_NO_LIMITS}"
                )


def _names(ids: Iterable[str]) -> list[str]:
    """OpenDSS ignores letter case, and gives a meaning to most punctuation."""
    names: dict[str, None] = {}
    for position, node_id in enumerate(ids):
        name = re.sub(r"[^a-z0-9_-]", "_", node_id.lower())
        while name in names:
            name += f"_{position}"
        names[name] = None
    return list(names)


def _is_ideal(node: Node) -> bool:
    own = node.r_ohm, node.x_ohm, node.neutral_r_ohm, node.neutral_x_ohm, node.transformer_ratio
    return not (any(own) or node.g_siemens or node.b_siemens or node.equipment)


def _pair(value: complex) -> str:
    return f"[{value.real:.12g} {value.imag:.12g}]"


def _power(power_va: complex) -> str:
    return f"kw={power_va.real / 1e3:.12g} kvar={power_va.imag / 1e3:.12g}"


def _triangle(matrix: Matrix, scale: float = 1.0) -> str:
    rows = (" ".join(f"{v * scale:.12g}" for v in row[: at + 1]) for at, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"


def _line(name: str, line: Line, near: str, far: str) -> str:
    count = len(line.conductors)
    x_ohm = np.array(line.x_ohm) + np.diag(
        _LEAST_OHM * (np.diag(np.hypot(line.r_ohm, line.x_ohm)) == 0)
    )
    farads = line.b_siemens or ((0.0,) * count,) * count
    statement = (
        f"New Line.{name} phases={count} bus1={near} bus2={far} length=1 "
        f"rmatrix={_triangle(line.r_ohm)} xmatrix={_triangle(x_ohm.tolist())} "
        f"cmatrix={_triangle(farads, 1e9 / math.tau / _HERTZ)} normamps={line.rating_a or 0:.12g}"
    )
    leaks = (_leaks(f"{name}~leak{end}", line, place) for end, place in enumerate((near, far)))
    return "\n".join([statement, *itertools.chain(*leaks)])


def _leaks(name: str, line: Line, place: str) -> Iterator[str]:
    """OpenDSS's lines have no conductance, so each end gets resistors: to earth, and across."""
    bus, *nodes = place.split(".")
    for at, row in enumerate(line.g_siemens or ()):
        paths = [(EARTH, "0", sum(row))]
        paths += [(line.conductors[to], nodes[to], -row[to]) for to in range(at)]
        for other, node, siemens in paths:
            if abs(siemens) > 1e-9 * abs(row[at]) and node != nodes[at]:
                yield (
                    f"New Reactor.{name}{at}{other} phases=1 bus1={bus}.{nodes[at]} "
                    f"bus2={bus}.{node} z={_pair(2 / siemens)}"
                )


def _nameplate(unit: Transformer, rating_va: float, share: float) -> str:
    kva = f"{rating_va / 1e3:.12g}"
    return (
        f"kvs=[{unit.primary_v / 1e3:.12g} {unit.secondary_v / 1e3:.12g}] kvas=[{kva} {kva}] "
        f"taps=[{unit.primary_tap:.12g} {unit.secondary_tap:.12g}] "
        f"%loadloss={100 * unit.r_pu * share:.12g} xhl={100 * unit.x_pu * share or 1e-6:.12g} "
        f"%noloadloss={100 * unit.g_pu:.12g} %imag={-100 * unit.b_pu:.12g}"
    )


def _coil(name: str, unit: Transformer, rating_va: float, near: str, far: str) -> Iterator[str]:
    share = max(unit.core_at, 1e-3) if unit.g_pu or unit.b_pu else 1.0
    if share < 1:
        (bus, first, second), inner = far.split("."), f"{name}~core"
        rest_ohm, ends = unit.series_ohm * (1 - share), f"bus1={inner}.{first} bus2={bus}.{first}"
        yield f"New Reactor.{name} phases=1 {ends} z={_pair(rest_ohm)}"
        if second != "0":
            ends = f"bus1={inner}.{second} bus2={bus}.{second}"
            yield f"New Reactor.{name}~star phases=1 {ends} z={_pair(_LEAST_OHM * 1j)}"
        far = f"{inner}.{first}.{second}"
    nameplate = _nameplate(unit, rating_va, share)
    yield f"New Transformer.{name} phases=1 buses=[{near} {far}] {nameplate}"


def _one_phase(unit: Transformer) -> Transformer:
    return replace(
        unit,
        rating_va=unit.rating_va / 3,
        primary_v=unit.primary_v / math.sqrt(3),
        secondary_v=unit.secondary_v / math.sqrt(3),
        vector_group=None,
        coils="an:an",
    )


def _load(grid: Grid, node: Node, nominal_v: float, count: int) -> str:
    """Our shares hold at the nominal voltage, and OpenDSS's at the load's rated one."""
    limits, shares = (
        node.load_limits,
        [(node.z_share_w, node.i_share_w), (node.z_share_var, node.i_share_var)],
    )
    if grid.load_model == "impedance":
        limits, shares = None, [(1.0, 0.0)] * 2
    rated_v = limits.rated_v if limits else nominal_v
    scale = rated_v / nominal_v
    parts = np.array([(z * scale**2, i * scale, 1 - z - i) for z, i in shares])
    totals = parts.sum(axis=1)
    power_va = complex(node.load_w * totals[0], node.load_var * totals[1]) / count
    zipv = " ".join(f"{share:.12g}" for share in (parts / totals[:, None]).ravel())
    model = {"0 0 1 0 0 1": "1", "1 0 0 1 0 0": "2", "0 1 0 0 1 0": "5"}.get(zipv)
    bounds = f"vlowpu=0.001 {_NO_LIMITS}"
    if limits:
        bounds = f"vlowpu={limits.low_pu} vminpu={limits.min_pu} vmaxpu={limits.max_pu}"
    return (
        f"kv={rated_v / 1e3:.12g} {_power(power_va)} model={model or f'8 zipv=[{zipv} 0]'} {bounds}"
    )
