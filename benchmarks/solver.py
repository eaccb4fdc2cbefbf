"""Change one injection, solve again and read the loss: gridring, OpenDSS and power-grid-model.

    python -m benchmarks.solver [NODES ...]

All three get the same balanced feeder of constant-power loads, the same changes and a tolerance of
1e-9 pu, and must agree on the voltages and the loss. Batches are interleaved, so a noisy machine
slows all alike, and each ratio is the median over the batches. The peers get their quickest set-up:
OpenDSS solves one phase, and power-grid-model runs the faster of its two methods and returns only
three columns. A change moves one generator's injection to between none and twice its node's load.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import math
import random
import statistics
import sys
import time
from dataclasses import replace

import numpy as np
import opendssdirect as dss
from power_grid_model import PowerGridModel, initialize_array

from powerflow.model.grid import Grid
from powerflow.solver.power_flow import Solver, solve
from powerflow.synthetic.smallworld import GridSpec, generate_grid

TOLERANCE_PU = 1e-9
LOWEST_PU = 0.95
BATCHES = 15
TARGETS = {30: 2.0, 300: 5.0, 3000: 5.0, 30000: 5.0}


class Gridring:
    name = "gridring"

    def __init__(self, grid: Grid) -> None:
        self._ids = grid.ids
        self._solver = Solver(grid, tolerance_pu=TOLERANCE_PU)

    def change(self, node: int, injection_va: complex) -> float:
        self._solver.set_injection(self._ids[node], injection_va)
        return self._solver.solve().loss_w

    def voltage_pu(self) -> np.ndarray:
        return self._solver.solve().voltage_pu


class OpenDss:
    name = "OpenDSS"

    def __init__(self, grid: Grid) -> None:
        self._grid, kv = grid, grid.voltage_v / 1e3
        commands = ["clear", f"new circuit.c phases=1 bus1=b0 basekv={kv} z1=[0,1e-9] z0=[0,1e-9]"]
        for at, node in enumerate(grid.nodes, 1):
            commands += [
                f"new line.l{at} phases=1 bus1=b{grid.parents[at]} bus2=b{at} "
                f"rmatrix=[{node.r_ohm}] xmatrix=[{node.x_ohm}] cmatrix=[0]",
                f"new load.d{at} phases=1 bus1=b{at} kv={kv} model=1 vminpu=0.5 vmaxpu=2 "
                f"kw={node.load_w / 3e3} kvar={node.load_var / 3e3}",
            ]
        commands += [f"set voltagebases=[{kv * math.sqrt(3)}]", "calcvoltagebases"]
        commands.append(f"set tolerance={TOLERANCE_PU} maxiterations=100 controlmode=off")
        dss.Text.Commands(commands)
        dss.Solution.Solve()

    def change(self, node: int, injection_va: complex) -> float:
        # A load keeps its power factor, so one call sets both parts.
        load = self._grid.nodes[node - 1]
        dss.Loads.Idx(node)
        dss.Loads.kW((load.load_w - injection_va.real) / 3e3)
        dss.Solution.Solve()
        return 3 * dss.Circuit.Losses()[0]

    def voltage_pu(self) -> np.ndarray:
        return np.array(dss.Circuit.AllBusVMag()) / self._grid.voltage_v


def pgm_model(grid: Grid) -> tuple[PowerGridModel, np.ndarray]:
    """A balanced feeder, referred to the PCC's voltage; and the ids of its nodes' loads."""
    count, line_ohm = len(grid.nodes), np.array(grid.referred_ohm[1:])
    below = np.arange(1, count + 1)
    shunts = np.array([complex(n.g_siemens, n.b_siemens) for n in grid.nodes])
    shunts /= np.array(grid.turns[1:]) ** 2
    columns = {
        "node": {"id": np.arange(count + 1), "u_rated": grid.voltage_v * math.sqrt(3)},
        "generic_branch" if shunts.any() else "line": {"id": below + count}
        | {"from_node": grid.parents[1:], "to_node": below, "from_status": 1, "to_status": 1}
        | {"r1": line_ohm.real, "x1": line_ohm.imag}
        | ({"g1": shunts.real, "b1": shunts.imag} if shunts.any() else {"c1": 0, "tan1": 0}),
        "sym_load": {"id": below + 2 * count, "node": below, "status": 1, "type": 0}
        | {"p_specified": [n.load_w for n in grid.nodes]}
        | {"q_specified": [n.load_var for n in grid.nodes]},
        "source": {"id": [3 * count + 1], "node": 0, "status": 1, "u_ref": 1, "sk": 1e20},
    }
    tables = {}
    for kind, values in columns.items():
        tables[kind] = initialize_array("input", kind, len(values["id"]))
        for column, value in values.items():
            tables[kind][column] = value
    return PowerGridModel(tables), below + 2 * count


class Pgm:
    def __init__(self, grid: Grid, method: str) -> None:
        self.name, self._grid, self._method = f"PGM {method.split('_')[0]}", grid, method
        self._model, self._loads = pgm_model(grid)
        self._update = initialize_array("update", "sym_load", 1)

    def change(self, node: int, injection_va: complex) -> float:
        self._update["id"] = self._loads[node - 1]
        net_va = self._grid.nodes[node - 1].load_va - injection_va
        self._update["p_specified"], self._update["q_specified"] = net_va.real, net_va.imag
        self._model.update(update_data={"sym_load": self._update})
        self._result = self._model.calculate_power_flow(
            error_tolerance=TOLERANCE_PU,
            calculation_method=self._method,
            output_component_types={"node": ["u_pu"], "line": ["p_from", "p_to"]},
        )
        lines = self._result["line"]
        return lines["p_from"].sum() + lines["p_to"].sum()

    def voltage_pu(self) -> np.ndarray:
        return self._result["node"]["u_pu"]


def feeder(nodes: int) -> Grid:
    """A random grid whose loads are scaled so that its lowest voltage is near `LOWEST_PU`."""
    grid = generate_grid(1, GridSpec(nodes=nodes, phases=3))
    scale = (1 - LOWEST_PU) / (1 - solve(grid).voltage_v.real.min() / grid.voltage_v)
    scaled = [replace(n, load_w=n.load_w * scale, load_var=n.load_var * scale) for n in grid.nodes]
    return replace(grid, nodes=tuple(scaled), load_model="power")


def measure(nodes: int) -> dict[str, list[float]]:
    """Seconds per change, for each tool and batch."""
    grid, rng = feeder(nodes), random.Random(1)
    generators = [grid.index[node_id] for node_id in grid.generators]
    tools = [Gridring(grid), OpenDss(grid), Pgm(grid, "iterative_current")]
    tools.append(Pgm(grid, "newton_raphson"))
    seconds: dict[str, list[float]] = {tool.name: [] for tool in tools}
    losses_w = {}
    for _ in range(BATCHES):
        places = [rng.choice(generators) for _ in range(min(max(30_000 // nodes, 3), 200))]
        changes = [(at, rng.uniform(0, 2) * grid.nodes[at - 1].load_va) for at in places]
        for tool in tools:
            start = time.process_time()
            for node, injection_va in changes:
                losses_w[tool.name] = tool.change(node, injection_va)
            seconds[tool.name].append((time.process_time() - start) / len(changes))
    for tool in tools[1:]:
        if not (error_pu := np.abs(tool.voltage_pu() - tools[0].voltage_pu()).max()) < 1e-6:
            sys.exit(f"{tool.name} differs by {error_pu:.1e} pu at {nodes} nodes")
        if not math.isclose(losses_w[tool.name], losses_w[tools[0].name], rel_tol=1e-4):
            sys.exit(f"the losses differ at {nodes} nodes: {losses_w}")
    return seconds


def main() -> None:
    for nodes in map(int, sys.argv[1:] or TARGETS):
        seconds = measure(nodes)
        medians = {name: statistics.median(values) for name, values in seconds.items()}
        ours, *peers = seconds
        best = min(peers, key=medians.__getitem__)
        ratio = statistics.median(b / a for a, b in zip(seconds[ours], seconds[best], strict=True))
        times = ", ".join(f"{name} {value * 1e6:,.0f} us" for name, value in medians.items())
        target = TARGETS.get(nodes)
        verdict = f" (target {target}: {'met' if ratio >= target else 'MISSED'})" if target else ""
        print(f"{nodes:,} nodes: {times}; {ratio:.2f} times as fast as {best}{verdict}", flush=True)


if __name__ == "__main__":
    main()
