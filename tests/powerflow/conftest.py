"""A reference power flow and awkward grids, shared by the solver's and the optimum's tests."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import root

from powerflow.formats.files import read_grid
from tests.grids import mixed

CASES = Path(__file__).parents[1] / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


@pytest.fixture(params=sorted(EXPECTED))
def case(request):
    """A recorded grid and its losses by control mode and algorithm."""
    return read_grid(CASES / f"{request.param}.toml"), EXPECTED[request.param]


def _nodal_flow(grid, setpoints):
    """Solve the nodal equations in real volts with MINPACK: no sweep, and nothing referred."""
    size = len(grid.ids)
    admittance = np.zeros((size, size), complex)
    for child, node in enumerate(grid.nodes, 1):
        ends = [grid.index[node.parent], child]
        series = 1 / complex(node.r_ohm, node.x_ohm)
        own = series + complex(node.g_siemens, node.b_siemens) / 2
        ratio = node.transformer_ratio or 1
        admittance[np.ix_(ends, ends)] += [
            [own / ratio**2, -series / ratio],
            [-series / ratio, own],
        ]
    nominal = np.array(grid.nominal_v[1:])
    no_load = grid.voltage_v / np.array(grid.turns[1:])
    load = np.array([node.load_va for node in grid.nodes])
    shunt = np.array([complex(node.shunt_w, node.shunt_var) for node in grid.nodes])
    idle = {node_id: generator.idle_va for node_id, generator in grid.generators.items()}
    fed = np.array([(idle | setpoints).get(node.id, 0) for node in grid.nodes])

    def voltages(reals):
        return np.concatenate([[grid.voltage_v], reals.view(complex) * no_load])

    def mismatch(reals):
        everywhere = voltages(reals.copy())
        voltage = everywhere[1:]
        squared_pu = abs(voltage / nominal) ** 2
        drawn = {
            "current": (load - fed) * voltage / no_load,
            "impedance": load * squared_pu - fed,
            "power": load - fed,
        }[grid.load_model] + shunt * squared_pu
        sent = voltage * (admittance @ everywhere)[1:].conj()
        return (sent + drawn / grid.phases).view(float)

    found = root(mismatch, np.ones(size - 1, complex).view(float), tol=1e-14)
    assert abs(found.fun).max() < 1e-5
    voltage = voltages(found.x)
    return voltage, grid.phases * (voltage.conj() @ admittance @ voltage).real


@pytest.fixture(scope="session")
def nodal_flow():
    return _nodal_flow


@pytest.fixture(scope="session")
def mixed_grid():
    return mixed
