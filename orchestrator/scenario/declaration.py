"""How an option is declared: as a field of its subject, annotated with its flag and its range.

    meter_bias: Annotated[float, Flag("F", "Each meter reads ..."), Range(0, 0.5)] = 0.0

Everything else follows from that line. The command line makes a flag of it, campaigns can sweep it,
run directories, labs and Compose files store it, and `check_options` refuses a bad value. The type
decides how a value is read, and a `Literal` lists the choices. If agents need the option, give
`agent.model.settings.RuleOptions` a field of the same name, and it reaches their files.
"""

import math
import re
import types
import typing
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from enum import Enum, StrEnum, auto
from functools import cache
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, dataclass_transform

from agent.errors import ConfigError
from orchestrator.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Flag:
    """Without one, an option is not on the command line."""

    metavar: str | None  # None for a switch, or to list a Literal's choices
    help: str
    name: str | None = None  # by default the field's, less a last `_s` or `_deg`


@dataclass(frozen=True)
class Range:
    low: float
    high: float = math.inf
    label: str | None = None  # what an error calls the option; by default, the field's name


class Scope(Enum):
    """Marks an option that some command or engine treats unlike the rest."""

    DIRECT = auto()  # the direct engine honours it; it leaves any other to the simulator
    PLANT = auto()  # describes the grid or its meters, so `lab emulate` takes it
    SCHEDULE = auto()  # bounds or disturbs one run, so a lab's bundles do not hold it
    SIM_ONLY = auto()  # needs virtual time
    UP_ONLY = auto()  # a flag of `up` alone


class Subject(StrEnum):
    """What an option is about, as its heading in `--help`."""

    GRID = "Grid"
    PROFILE = "Profile of loads and sun"
    CONTROL = "Control"
    LIMITS = "Limits to hold"
    LINK = "Links between agents"
    FAULTS = "Length and faults"
    ERRORS = "Errors of meters, map and clocks"
    LAB = "Devices"


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def subject(about: Subject) -> Callable[[type[T]], type[T]]:
    """Mark a base of `RunOptions`, which takes its fields and calls its `_check`.

    A subject derives from those whose options it reads.
    """

    def mark(cls: type[T]) -> type[T]:
        cls.__annotations__ = {n: Annotated[hint, about] for n, hint in cls.__annotations__.items()}
        return cls

    return mark


class Option(NamedTuple):
    name: str
    hint: Any
    default: Any
    flag: Flag | None
    range: Range | None
    scopes: frozenset[Scope]
    subject: Subject | None

    @property
    def flag_name(self) -> str:
        own = self.flag and self.flag.name
        return own or "--" + re.sub("_(s|deg)$", "", self.name).replace("_", "-")

    @property
    def choices(self) -> tuple[str, ...]:
        hint = _without_none(self.hint)
        return typing.get_args(hint) if typing.get_origin(hint) is Literal else ()

    @property
    def scalar(self) -> type | None:
        return scalar_kind(self.hint)


def _without_none(hint: Any) -> Any:
    return typing.get_args(hint)[0] if types.NoneType in typing.get_args(hint) else hint


def scalar_kind(hint: Any) -> type | None:
    """bool, int, float or str. None for anything larger."""
    hint = _without_none(hint)
    if typing.get_origin(hint) is Literal:
        return str
    return hint if hint in (bool, int, float, str) else None


@cache
def options_of(owner: Any) -> tuple[Option, ...]:
    """One for each field of the dataclass `owner`, annotated or not, in the order declared."""
    defaults, options = {field.name: field.default for field in fields(owner)}, []
    for name, hint in typing.get_type_hints(owner, include_extras=True).items():
        notes: list[Any] = []
        if typing.get_origin(hint) is Annotated:
            hint, *notes = typing.get_args(hint)
        flag = next((note for note in notes if isinstance(note, Flag)), None)
        span = next((note for note in notes if isinstance(note, Range)), None)
        scopes = frozenset(note for note in notes if isinstance(note, Scope))
        about = next((note for note in notes if isinstance(note, Subject)), None)
        if name in defaults:
            options.append(Option(name, hint, defaults[name], flag, span, scopes, about))
    return tuple(options)


@contextmanager
def as_input_error() -> Iterator[None]:
    """What an agent would refuse in its file is bad input here."""
    try:
        yield
    except ConfigError as error:
        raise InputError(str(error)) from None


def check_options(values: Any) -> None:
    """Hold each field of a dataclass instance to its choices and its range."""
    for option in options_of(values.__class__):
        value = getattr(values, option.name)
        if value is option.default:
            continue
        if option.choices and value not in option.choices:
            raise InputError(f"{option.name} must be {' or '.join(option.choices)}, not {value!r}")
        if option.range is not None and value is not None:
            for number in (value,) if option.scalar else value:
                _check_range(number, option.range, option.range.label or option.name)


def _check_range(value: float, span: Range, label: str) -> None:
    low, high = span.low, span.high
    if not (low <= value <= high and math.isfinite(value)):
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{label} must be {allowed}, not {value:g}")
