from dataclasses import replace

import pytest

from powerflow.errors import GridError
from powerflow.formats.files import read_grid
from powerflow.formats.to_opendss import to_opendss
from powerflow.model.equipment import Line, Source
from powerflow.model.grid import PCC, Grid, Node
from powerflow.solver.power_flow import solve
from powerflow.synthetic.street import generate_street
from tests.powerflow.opendss import assert_agree, random_feeder, reference


def test_a_street_solves_alike_at_its_setpoints():
    grid = generate_street(1)
    setpoints = {node_id: complex(3000, -50 * n) for n, node_id in enumerate(grid.generators)}
    assert_agree(solve(grid, setpoints), reference(to_opendss(grid, setpoints)))
    with pytest.raises(GridError, match="'station': it has no generator"):
        to_opendss(grid, {"station": 1})


@pytest.mark.parametrize("seed", [3, 4])
def test_an_imported_feeder_goes_back(tmp_path, seed):
    pytest.importorskip("opendssdirect")
    (tmp_path / "in.dss").write_text(random_feeder(seed))
    grid = read_grid(tmp_path / "in.dss")
    assert_agree(solve(grid), reference(to_opendss(grid)))
    (tmp_path / "out.dss").write_text(to_opendss(grid))
    assert solve(read_grid(tmp_path / "out.dss")).loss_w == pytest.approx(solve(grid).loss_w)


@pytest.mark.parametrize("load_model", ["current", "impedance", "power"])
@pytest.mark.parametrize("seed", range(4))
def test_a_balanced_grid_has_the_same_loss(mixed_grid, seed, load_model):
    grid = mixed_grid(seed, load_model)
    assert reference(to_opendss(grid)).loss_w == pytest.approx(solve(grid).loss_w, rel=1e-5)


@pytest.mark.parametrize("zero_siemens", [0, 5e-3, 1e-2])
def test_a_line_leaks_between_its_conductors_too(zero_siemens):
    line = Line.from_sequences(0.2 + 0.1j, 0.5 + 0.4j, 1e-2, zero_siemens)
    grid = Grid(230, 3, "power", (Node("a", PCC, load_w=6e3, phase="bc", lines=(line,)),))
    assert reference(to_opendss(grid)).supplied_va == pytest.approx(solve(grid).pcc_va, rel=1e-5)


def test_ids_that_opendss_would_confuse_or_obey_stay_apart():
    ids = ["a", "A", "a.1", 'x" ! DOScmd']
    grid = Grid(230, 3, "power", tuple(Node(i, PCC, 0.1, 0.1, 3000, phase="a") for i in ids))
    theirs = reference(to_opendss(grid))
    assert len(theirs.volts) == 5
    assert theirs.loss_w == pytest.approx(solve(grid).loss_w, rel=1e-5)
    uneven = replace(grid, source=Source(magnitudes=(1, 0.9, 1.1), angles_deg=(0, -110, 120)))
    assert_agree(solve(uneven), reference(to_opendss(uneven)), ["pcc"])
