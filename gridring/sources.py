"""The functions of a grid, made to take whatever `read_grid` reads in its place."""

from collections.abc import Callable
from functools import wraps
from typing import Concatenate, ParamSpec, TypeVar, cast

from powerflow.formats.files import Source, read_grid
from powerflow.model import taps
from powerflow.model.grid import Grid
from powerflow.optimum import search
from powerflow.solver import power_flow, series
from powerflow.synthetic import placement

P = ParamSpec("P")
R = TypeVar("R")


def _reading(function: Callable[Concatenate[Grid, P], R]) -> Callable[Concatenate[Source, P], R]:
    @wraps(function)
    def wrapper(grid: Source, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(grid if isinstance(grid, Grid) else read_grid(grid), *args, **kwargs)

    wrapper.__module__ = __name__  # so that it can be pickled
    return cast("Callable[Concatenate[Source, P], R]", wrapper)


solve = _reading(power_flow.solve)
solve_profile = _reading(series.solve_profile)
optimum = _reading(search.optimum)
place_generators = _reading(placement.place_generators)
with_headroom = _reading(placement.with_headroom)
with_tap = _reading(taps.with_tap)
