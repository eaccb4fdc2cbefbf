"""Small grids for tests."""

import random
from dataclasses import replace

from powerflow.formats.files import read_grid
from powerflow.model.grid import PCC, Generator, Grid, Node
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


def mixed(seed, load_model, size=8):
    """A feeder below a transformer, with charged cables, shunts and every kind of generator."""
    rng = random.Random(seed)
    kinds = [
        Generator(),
        Generator(rating_va=4000),
        Generator(rating_va=5000, available_w=4000, idle_var=500),
        Generator(available_w=1500),
    ]
    nodes = [
        Node("n0", PCC, 0.004, 0.015, transformer_ratio=48.75, nominal_v=230, g_siemens=0.004,
             b_siemens=-0.01)
    ]  # fmt: skip
    for position in range(1, size):
        nodes.append(
            Node(
                f"n{position}",
                rng.choice(nodes[-3:]).id,
                rng.uniform(0.003, 0.03),
                rng.uniform(0.002, 0.02),
                rng.uniform(2000, 8000) * 8 / size,
                rng.uniform(-500, 4000) * 8 / size,
                generator=kinds[position // 2 % 4] if position % 2 else None,
                b_siemens=rng.uniform(0, 1e-3),
                shunt_var=rng.choice([0, -300]),
            )
        )
    return Grid(11700, rng.choice([1, 3]), load_model, tuple(nodes), pcc_nominal_v=11500)
