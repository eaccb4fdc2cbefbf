import numpy as np
import pytest

from powerflow.errors import NotConverged
from powerflow.solver.blocks import BlockSystem, blocks


def phasors(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)).view(complex)[..., 0]


@pytest.mark.parametrize("size", [3, 90], ids=["dense", "sparse"])
def test_a_system_with_conjugates_is_solved_either_way_round(size):
    system, places = BlockSystem(size), np.arange(size)
    (direct, mirrored, wanted), beside = phasors(0, 3, size), phasors(1, size - 1)
    system.add(places, places, blocks(direct, mirrored))
    system.add(places, places, blocks(9))
    system.add_both(places[:-1], places[1:], blocks(beside))
    system.add(places[:1], places[-1:], blocks(2j))
    matrix = np.diag(direct + 9) + np.diag(beside, 1) + np.diag(beside.conj(), -1)
    matrix[0, -1] += 2j
    found = system.solve(wanted)
    assert matrix @ found + mirrored * found.conj() == pytest.approx(wanted)
    assert system.solver()(wanted) == pytest.approx(found)
    found = system.solve(wanted, transposed=True)
    assert matrix.conj().T @ found + mirrored * found.conj() == pytest.approx(wanted)


@pytest.mark.parametrize("size", [3, 90])
def test_a_singular_system_is_refused(size):
    system, places = BlockSystem(size), np.arange(size)
    system.add(places, places, blocks(1, 1))
    with pytest.raises(NotConverged, match=r"^the feeder's equations are singular$"):
        system.solve(np.ones(size, complex))
