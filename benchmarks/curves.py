"""Where the standards' curves settle, beside OpenDSS's own InvControl with the same points.

    python -m benchmarks.curves [FOLDER]

FOLDER has a folder with a Master.dss for each feeder. Each low-voltage one gets a roof of 5 kVA in
4.5 kW of sun on every house that has none. OpenDSS solves the grid as gridring exports it, with
each generator replaced by a PVSystem. Nothing here comes from gridring's laws. Each cell has
gridring's figure, then OpenDSS's.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import re
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import opendssdirect

import gridring
from gridring import Grid

TARGET = 0.02
SMALL_VA = 100.0  # a smaller total is judged as a share of this

# Each law's volt-var and volt-watt points. AS/NZS 4777.2's are in volts, and IEEE 1547's per unit.
IEEE_VOLT_VAR = {0.92: 0.44, 0.98: 0, 1.02: 0, 1.08: -0.44}
CURVES = {
    "as4777": ({207: 0.44, 220: 0, 240: 0, 258: -0.6}, {253: 1, 260: 0.2}),
    "volt-var": (IEEE_VOLT_VAR, {1.06: 1, 1.1: 1}),
    "volt-watt": (IEEE_VOLT_VAR, {1.06: 1, 1.1: 0}),
}
GENERATOR = re.compile(r"New Generator\.(\S+) phases=1 bus1=(\S+) .*?kv=(\S+).*")


class Settled(NamedTuple):
    curtailed_w: float
    absorbed_var: float
    loss_w: float
    outputs_va: list[complex]


def on_gridring(grid: Grid, law: str) -> Settled:
    result = gridring.run_direct(gridring.Scenario(grid, law, "curtail"))
    if not result.converged:
        raise RuntimeError(f"{law}: {result.ended}")
    units = map(result.generators.get, grid.generators)
    return _settled(grid, [complex(unit["p_w"], unit["q_var"]) for unit in units], result.loss_w)


def _settled(grid: Grid, outputs_va: list[complex], loss_w: float) -> Settled:
    sun_w, total_va = sum(unit.idle_va.real for unit in grid.generators.values()), sum(outputs_va)
    return Settled(sun_w - total_va.real, -total_va.imag, loss_w, outputs_va)


def _curve(name: str, points: dict[float, float], base_v: float) -> str:
    """OpenDSS extends a curve's end segments, so level ones are added."""
    xs, ys = [x / base_v if x > 2 else x for x in points], list(points.values())
    xs, ys = [0.1, *xs, 2], [ys[0], *ys, ys[-1]]
    return f"New XYCurve.{name} npts={len(xs)} xarray={xs} yarray={ys}"


def _inverter(grid: Grid, node: str, ports: list[tuple[str, ...]], law: str) -> Iterator[str]:
    """One PVSystem on each of a house's ports, all following the mean of their voltages.

    InvControl watches voltages to the earth. So an unloaded transformer brings it those across the
    house, whose neutral may be well off the earth.
    """
    unit, at = grid.generators[node], grid.index[node]
    base_v, kva = grid.nominal_v[at], unit.rating_va / len(ports) / 1e3
    for name, bus, kv in ports:
        yield (
            f"New PVSystem.{name} phases=1 bus1={bus} kv={kv} kva={kva} kvarmax={kva} "
            f"kvarmaxabs={kva} pmpp={kva} irradiance={unit.idle_va.real / unit.rating_va} "
            "%cutin=0 %cutout=0 wattpriority=no vminpu=0.01 vmaxpu=10"
        )
        yield (
            f"New Transformer.meter_{name} phases=1 buses=[{bus} meter_{name}.1.0] "
            f"kvs=[{kv} {base_v / 1e3}] kvas=[1 1] ppm_antifloat=0"
        )
    yield from map(_curve, (f"var_{at}", f"watt_{at}"), CURVES[law], (base_v, base_v))
    units = " ".join(f"PVSystem.{name}" for name, *_ in ports)
    meters = " ".join(f"meter_{name}.1" for name, *_ in ports)
    yield (
        f"New InvControl.at_{at} derlist=[{units}] combimode=VV_VW vvc_curve1=var_{at} "
        f"voltwatt_curve=watt_{at} refreactivepower=VARMAX voltwattyaxis=KVARATINGPU "
        f"monbus=[{meters}] monvoltagecalc=avg monbusesvbase={[base_v] * len(ports)} "
        "deltaq_factor=0.05 deltap_factor=0.05 voltagechangetolerance=1e-7 "
        "varchangetolerance=1e-5 activepchangetolerance=1e-5 eventlog=no"
    )


def on_opendss(grid: Grid, law: str) -> Settled | None:
    """None if its power flow does not converge."""
    dss, script = opendssdirect.NewContext(), gridring.to_opendss(grid)
    dss.Text.Commands(GENERATOR.sub("", script).splitlines())
    exported, counts = iter(GENERATOR.findall(script)), []
    for node in grid.generators:
        ports = [next(exported) for _ in grid.ports(grid.index[node])]
        dss.Text.Commands(list(_inverter(grid, node, ports, law)))
        counts.append(len(ports))
    dss.Text.Commands(["CalcVoltageBases", "Set MaxControlIter=3000", "Solve"])
    if not dss.Solution.Converged():
        return None
    element = dss.CktElement
    parts_va = iter([-1e3 * complex(*element.TotalPowers()) for _ in dss.PVsystems])
    loss_w = dss.Circuit.Losses()[0]
    loss_w += sum(element.Losses()[0] for _ in dss.Reactors if element.NodeOrder()[-1] == 0)
    return _settled(grid, [sum(islice(parts_va, count)) for count in counts], loss_w)


def difference(ours: Settled, theirs: Settled) -> float:
    """The largest of those in the three totals and in any one inverter's output, as a share."""
    pairs = zip((*ours[:3], *ours.outputs_va), (*theirs[:3], *theirs.outputs_va), strict=True)
    return max(abs(a - b) / max(abs(b), SMALL_VA) for a, b in pairs)


def feeders() -> Iterator[tuple[str, Grid]]:
    yield "street", gridring.generate_street()
    for folder in sys.argv[1:]:
        for master in sorted(Path(folder).resolve().glob("*/Master.dss")):
            grid = gridring.read_grid(master)
            if math.isclose(grid.nominal_v[-1], 235, rel_tol=0.1):
                roofs = gridring.place_generators(grid, 1.0, rating_va=5000, available_w=4500)
                yield master.parent.name, roofs


def main() -> None:
    print("| Feeder | Law | Curtailed, kW | Absorbed, kvar | Loss, kW | Largest difference |")
    print("|---|---|--:|--:|--:|--:|")
    for name, grid in feeders():
        for law in CURVES:
            ours, theirs = on_gridring(grid, law), on_opendss(grid, law)
            if theirs is None:
                print(f"| {name} | `{law}` | OpenDSS does not converge | | | |")
                continue
            pairs = (f"{ours[at] / 1e3:z.3f}; {theirs[at] / 1e3:z.3f}" for at in range(3))
            share = difference(ours, theirs)
            verdict = "" if share <= TARGET else " MISSED"
            print(f"| {name} | `{law}` | {' | '.join(pairs)} | {share:.2%}{verdict} |", flush=True)


if __name__ == "__main__":
    main()
