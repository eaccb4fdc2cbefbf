"""A network that shares no code with the built-in solver, and whose cables are not the map's."""

import json
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest

import gridring
from orchestrator.dashboard.report import write_report
from orchestrator.runs.directory import read_run

GRID = gridring.generate_grid(5, gridring.GridSpec(nodes=12, load_model="power"))
WARM = 1.25  # times the resistance on the map
WARM_GRID = replace(GRID, nodes=tuple(replace(n, r_ohm=WARM * n.r_ohm) for n in GRID.nodes))


@dataclass
class NodalFlow:
    loss_w: float
    pcc_va: complex
    voltage_v: np.ndarray
    voltage_pu: np.ndarray
    branch_loss_w: np.ndarray
    current_a: np.ndarray
    loading: np.ndarray
    watched_pu: np.ndarray
    watched_nodes: np.ndarray
    load_v: np.ndarray
    load_nodes: np.ndarray
    load_a: np.ndarray
    injection_a: np.ndarray
    max_unbalance: float = 0.0

    def terminals(self, node):
        return self.voltage_v.item(node), self.load_a.item(node), self.injection_a.item(node), ()


class WarmCables:
    """One phase, solved from the bus admittance matrix."""

    def __init__(self, grid):
        self.source_v, size = grid.voltage_v, len(grid.ids)
        self.ohm = np.array([complex(WARM * node.r_ohm, node.x_ohm) for node in grid.nodes])
        self.incidence = np.eye(size)[list(grid.parents[1:])] - np.eye(size)[1:]
        self.siemens = self.incidence.T @ (self.incidence / self.ohm[:, None])
        self.load_va = np.array([0j, *(node.load_va for node in grid.nodes)])
        self.output_va = np.zeros(size, complex)

    def set_load(self, node, load_va):
        self.load_va[node] = load_va

    def set_injection(self, node, output_va):
        self.output_va[node] = output_va

    def advance(self, now):
        v = np.full(len(self.load_va), complex(self.source_v))
        for _ in range(40):
            net_a = ((self.output_va - self.load_va) / v).conj()
            v[1:] = self.source_v + np.linalg.solve(self.siemens[1:, 1:], net_a[1:])
        line_a, injection_a = self.incidence @ v / self.ohm, (self.output_va / v).conj()
        injection_a[0] = (self.siemens @ v)[0]
        loss_w, pu = np.r_[0, self.ohm.real * abs(line_a) ** 2], abs(v) / self.source_v
        return NodalFlow(
            *(float(loss_w.sum()), complex(v[0] * injection_a[0].conj()), v, pu, loss_w),
            *(abs(np.r_[injection_a[0], line_a]), 0 * pu, pu, np.arange(len(v)), abs(v[1:])),
            *(np.arange(1, len(v)), (self.load_va / v).conj(), injection_a),
        )


def true_state(result):
    outputs_va = {name: complex(s["p_w"], s["q_var"]) for name, s in result.generators.items()}
    return gridring.solve(WARM_GRID, outputs_va)


@pytest.mark.parametrize("engine", [gridring.simulate, gridring.run_direct])
def test_the_ring_takes_another_network_to_its_optimum(engine):
    result = engine(gridring.Scenario(GRID), network=WarmCables)
    true, best_w = true_state(result), gridring.optimum(WARM_GRID, "pq").loss_w
    assert (result.ended, result.loss_w) == ("converged", pytest.approx(best_w, rel=1e-3))
    assert result.loss_w > 1.2 * result.optimal_loss_w  # which is the map's, so they do differ
    assert result.initial_loss_w == pytest.approx(gridring.solve(WARM_GRID).loss_w)
    for figure in ("loss_w", "min_voltage_pu", "min_load_v"):
        assert getattr(result, figure) == pytest.approx(getattr(true, figure)), figure
    assert gridring.node_table(result).voltage_pu.to_numpy() == pytest.approx(true.voltage_pu)


def test_the_page_shows_that_network(tmp_path):
    result = gridring.simulate(gridring.Scenario(GRID), tmp_path, network=WarmCables)
    page = tmp_path / "report.html"
    assert write_report(tmp_path, page).passed
    report = json.loads(re.search(r'id="run">(.*?)</script>', page.read_text())[1])
    nodes = {k: v for change in report["changes"] for k, v in change.get("nodes", {}).items()}
    true = true_state(result)
    assert nodes["voltage_pu"] == pytest.approx(true.voltage_pu, abs=1e-5)
    assert nodes["line_loss_w"] == pytest.approx(true.branch_loss_w, abs=0.01)
    assert read_run(tmp_path).network == "WarmCables"
