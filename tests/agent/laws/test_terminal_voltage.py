"""A user's law reads the volts at its own house, behind any transformer."""

import pytest

import gridring
from agent.laws import registry
from gridring import Generator, Grid, Node

SEEN = {}
STREET = gridring.generate_street(0, gridring.StreetSpec(houses=4, dg_share=1))


class Watching(gridring.Law):
    name = "test-watching"
    communicates = False
    per_phase = True

    async def step(self):
        SEEN[self.site.node] = await self.site.measure()


def balanced(load_model):
    station = Node("lv", "pcc", 0.01, 0.02, transformer_ratio=50)
    house = Node("a", "lv", 0.1, 0.1, 9000.0, 500.0, Generator())
    return Grid(11547.0, 3, load_model, (station, house))


@pytest.mark.parametrize("engine", [gridring.simulate, gridring.run_direct])
@pytest.mark.parametrize("grid", [STREET, balanced("power"), balanced("current")])
def test_terminal_v_is_what_solve_gives_across_the_house(grid, engine, monkeypatch):
    monkeypatch.setitem(registry._loaded, Watching.name, Watching)  # for this test alone
    SEEN.clear()
    engine(gridring.Scenario(grid, Watching))
    solution = gridring.solve(grid)
    load_v = dict(zip(solution.load_ids, solution.load_v, strict=True))
    assert len(SEEN) == len(grid.generators)
    for node, reading in SEEN.items():
        assert type(reading.terminal_v) is float and abs(reading.voltage_v) > 10_000
        assert reading.terminal_v == pytest.approx(load_v[grid.ids[node]])
