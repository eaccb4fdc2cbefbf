"""Random feeders: a random spanning tree of a connected Watts-Strogatz graph."""

import math
import random
from dataclasses import dataclass, replace

from powerflow.errors import GridError
from powerflow.model.checks import MAX_MAGNITUDE, number, whole_number
from powerflow.model.grid import MAX_NODES, PCC, Generator, Grid, LoadModel, Node, check_supply
from powerflow.synthetic.placement import place_generators

MAX_DEGREE = 20


@dataclass(frozen=True)
class GridSpec:
    """The options of a random grid. Every range is drawn from uniformly."""

    nodes: int = 30
    degree: int = 4
    rewire: float = 0.5
    min_length_m: float = 10.0
    max_length_m: float = 50.0
    r_ohm_per_m: float = 0.08e-3
    x_ohm_per_m: float = 0.08e-3
    min_load_w: float = 2000.0
    max_load_w: float = 8000.0
    min_power_factor: float = 0.8
    max_power_factor: float = 0.95
    dg_share: float = 0.3
    voltage_v: float = 230.0
    phases: int = 1
    load_model: LoadModel = "current"
    min_rating_va: float | None = None
    max_rating_va: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", whole_number("nodes", self.nodes, 1, MAX_NODES))
        object.__setattr__(self, "degree", whole_number("degree", self.degree, 2, MAX_DEGREE))
        if self.degree % 2:
            raise GridError(f"degree must be even, half to each side, but is {self.degree}")
        number("rewire", self.rewire, 0, 1)
        number("dg_share", self.dg_share, 0, 1)
        number("r_ohm_per_m", self.r_ohm_per_m, 0)
        number("x_ohm_per_m", self.x_ohm_per_m, 0)
        check_supply(self.voltage_v, self.phases, self.load_model)
        self._check_range("length_m")
        self._check_range("load_w")
        self._check_range("power_factor", 0.01, 1)
        if (self.min_rating_va is None) != (self.max_rating_va is None):
            raise GridError("give both min_rating_va and max_rating_va, or neither")
        if self.min_rating_va is not None:
            self._check_range("rating_va")

    def _check_range(self, name: str, floor: float = 0, ceiling: float = MAX_MAGNITUDE) -> None:
        low = number(f"min_{name}", getattr(self, f"min_{name}"), floor, ceiling)
        high = number(f"max_{name}", getattr(self, f"max_{name}"), floor, ceiling)
        if low > high:
            raise GridError(f"min_{name} ({low:g}) is above max_{name} ({high:g})")


_DEFAULT_SPEC = GridSpec()


def generate_grid(seed: int, spec: GridSpec = _DEFAULT_SPEC) -> Grid:
    """Draw a grid. Its lines and loads do not depend on the generators' share or ratings."""
    # networkx is slow to import, and a run on a grid file has no need of it.
    from powerflow.synthetic.random_tree import random_parents

    rng = random.Random(f"grid {seed}")
    parents = random_parents(rng, spec.nodes + 1, spec.degree, spec.rewire)
    nodes = []
    for position, parent in enumerate(parents):
        length_m = rng.uniform(spec.min_length_m, spec.max_length_m)
        load_w = rng.uniform(spec.min_load_w, spec.max_load_w)
        power_factor = rng.uniform(spec.min_power_factor, spec.max_power_factor)
        nodes.append(
            Node(
                f"n{position}",
                f"n{parent - 1}" if parent else PCC,
                r_ohm=_tidy(length_m * spec.r_ohm_per_m),
                x_ohm=_tidy(length_m * spec.x_ohm_per_m),
                load_w=_tidy(load_w),
                load_var=_tidy(load_w * math.tan(math.acos(power_factor))),
            )
        )
    grid = Grid(spec.voltage_v, spec.phases, spec.load_model, tuple(nodes))
    grid = place_generators(grid, spec.dg_share, seed)
    if spec.min_rating_va is None or spec.max_rating_va is None:
        return grid
    rated = []
    for node in grid.nodes:
        # Drawn at every node, so that a generator keeps its rating when the share changes.
        generator = Generator(_tidy(rng.uniform(spec.min_rating_va, spec.max_rating_va)))
        rated.append(replace(node, generator=generator) if node.generator else node)
    return replace(grid, nodes=tuple(rated))


def _tidy(value: float) -> float:
    # Six digits keep files readable and hide last-bit differences between maths libraries.
    return float(f"{value:.6g}")
