"""What a campaign can sweep: the fields of `Scenario` and `GridSpec`, and a few of its own.

Any other key of a point is a parameter of a law, and is None for a law that does not know it.
"""

import typing
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple

from agent.laws.site import Law
from agent.model.documents import parse
from orchestrator.runs.stop_condition import MOST_ROUNDS
from orchestrator.scenario.declaration import Range, check_options, options_of
from orchestrator.scenario.grid_changes import GridChanges
from orchestrator.scenario.model import Scenario
from orchestrator.scenario.subjects.control import DEFAULT_BAND_PU
from powerflow.synthetic.smallworld import GridSpec

Value = bool | int | float | str | None
Point = dict[str, Value]

MOST_CURVE_STEPS = 10_000
STREET = "street"  # as a feeder, the built-in one of each seed
PARAMETER = "parameters."
FILE_OPTIONS = ("faults", "profile")  # fields of `Scenario` that are given as a file's name


@dataclass(frozen=True)
class Band:
    """The scenario's voltage band, as two options."""

    band_low_pu: float = DEFAULT_BAND_PU[0]
    band_high_pu: float = DEFAULT_BAND_PU[1]


@dataclass(frozen=True)
class Method:
    """How a case is run and what is kept of it."""

    engine: Literal["auto", "sim", "direct"] = "auto"
    tolerance: Annotated[float | None, Range(0, 1)] = None
    most_rounds: Annotated[int, Range(1, MOST_ROUNDS)] = MOST_ROUNDS
    curve_steps: Annotated[int, Range(0, MOST_CURVE_STEPS)] = 0
    hosting_curtailed: Annotated[float | None, Range(0, 1)] = None  # asks for the hosting capacity

    def __post_init__(self) -> None:
        check_options(self)


class Parameter(NamedTuple):
    owner: type
    hint: Any
    kind: type  # bool, int, float or str
    default: Value


OPTIONS = {
    option.name: Parameter(owner, option.hint, option.scalar, option.default)
    for owner in (Scenario, GridSpec, GridChanges, Band, Method)
    for option in options_of(owner)
    if option.scalar and option.name != "seed"
} | dict.fromkeys(FILE_OPTIONS, Parameter(Scenario, str, str, None))
FEEDER_TAKES = ("dg_share", "load_model")  # the other fields of GridSpec describe a random grid


def owned_by(owner: type, point: Point) -> dict[str, Any]:
    """The point's values for the fields of `owner`. None stands for the default."""
    return {k: v for k, v in point.items() if v is not None and owner_of(k) is owner}


def owner_of(key: str) -> type:
    return OPTIONS[key].owner if key in OPTIONS else Law


def parameter_key(name: str) -> str:
    """A parameter goes by its own name, unless an option has that."""
    return PARAMETER + name if name in OPTIONS else name


def parameters_of(point: Point) -> dict[str, Any]:
    return {key.removeprefix(PARAMETER): value for key, value in owned_by(Law, point).items()}


def kind_of(key: str, points: Iterable[Point]) -> type:
    """The type of a column."""
    if key in OPTIONS:
        return OPTIONS[key].kind
    kinds = {type(point[key]) for point in points if point[key] is not None}
    return kinds.pop() if len(kinds) == 1 else float


@cache
def _table_of(name: str) -> Any:
    return typing.cast(Any, NamedTuple)("Table", [(name, OPTIONS[name].hint)])


def parse_value(name: str, value: object) -> Value:
    """Check a value's type as every other file's reader does, with the same messages."""
    parsed: Value = parse(_table_of(name), {name: value})[0]
    return parsed.strip().lower() if name == "algorithm" and isinstance(parsed, str) else parsed
