"""Small grids for tests."""

from dataclasses import replace

from powerflow.formats.files import read_grid
from powerflow.synthetic.smallworld import GridSpec, generate_grid
from tests.testbeds import CASES


def case(name):
    return read_grid(CASES / f"{name}.toml")


def changed(grid, name, **values):
    return replace(
        grid, nodes=tuple(replace(n, **values) if n.id == name else n for n in grid.nodes)
    )


def solar(seed, nodes=30, load_model="power"):
    """Rated generators, with the sun at 30% to 100% of each rating."""
    spec = GridSpec(nodes=nodes, min_rating_va=4e3, max_rating_va=45e3, load_model=load_model)
    grid = generate_grid(seed, spec)
    for number, (name, unit) in enumerate(grid.generators.items()):
        sunny = replace(unit, available_w=unit.rating_va * (0.3 + 0.1 * (number % 8)))
        grid = changed(grid, name, generator=sunny)
    return grid
