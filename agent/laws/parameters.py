"""A law's parameters: the values that a user gives, held to the law's names, types and ranges.

A run has one table of them, whatever laws it goes through. Each law takes the names that it knows,
and a name is refused only if none of the run's laws knows it. A value has its default's type.
"""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, Protocol

from agent.errors import ConfigError
from agent.model.documents import convert, did_you_mean


class Tunable(Protocol):
    """What we need of a law's class."""

    @property
    def name(self) -> str: ...
    @property
    def parameters(self) -> Mapping[str, Any]: ...
    def check_parameters(self, values: Mapping[str, Any]) -> None: ...


class FlagText(str):
    """A value as it was typed on the command line, which has no type until its law is known."""


def known_to(laws: Iterable[Tunable], given: Mapping[str, Any] | None) -> dict[str, Any]:
    names = {name for law in laws for name in law.parameters}
    return {name: value for name, value in (given or {}).items() if name in names}


def values_for(law: Tunable, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """All of this law's parameters: those given, or else the defaults."""
    values = dict(law.parameters)
    try:
        for name, value in known_to([law], given).items():
            values[name] = _typed(name, value, law.parameters[name])
        law.check_parameters(values)
    except (ConfigError, ValueError) as error:
        raise ConfigError(f"{law.name}: {error}") from None
    return values


def checked(laws: Iterable[Tunable], given: Mapping[str, Any] | None) -> dict[str, Any]:
    """What was given, as the laws spell and type it."""
    laws, spelt = list(dict.fromkeys(laws)), {}
    for spelling, value in (given or {}).items():
        if (name := find_parameter(laws, spelling)) in spelt:
            raise ConfigError(f"the parameter {name!r} is given twice")
        spelt[name] = value
    typed: dict[str, Any] = {}
    for law in laws:
        typed |= values_for(law, spelt)
    return {name: typed[name] for name in spelt}


def find_parameter(laws: Iterable[Tunable], spelling: object) -> str:
    """A name may be in any letter case, with hyphens for underscores."""
    laws = list(dict.fromkeys(laws))
    names = [name for law in laws for name in law.parameters]
    wanted = str(spelling).strip().lower().replace("-", "_")
    for name in (spelling, *names):
        if name in names and str(name).lower().replace("-", "_") == wanted:
            return str(name)
    lists = [f"{law.name} has {', '.join(law.parameters)}" for law in laws if law.parameters]
    known = "; ".join(lists) or f"{' and '.join(law.name for law in laws)} can take none"
    hint = did_you_mean(wanted, names)
    raise ConfigError(f"unknown parameter {str(spelling)[:80]!r} ({known}){hint}")


def _typed(name: str, value: Any, default: object) -> Any:
    """A default of None stands for a number that may be left out."""
    kind = type(default) if isinstance(default, bool | str) else float
    if isinstance(value, FlagText):
        value = str.strip(value)
        if kind is bool:
            value = {"true": True, "false": False}.get(value.lower(), value)
        elif kind is float:
            with suppress(ValueError):
                value = float(value)
    if value is None and default is None:
        return None
    value = convert(kind, value, name)
    return int(value) if type(default) is int and value.is_integer() else value


def require_range(values: Mapping[str, Any], name: str, low: float, high: float) -> None:
    if not low <= values[name] <= high:
        raise ValueError(f"{name} must be from {low:g} to {high:g}, not {values[name]:g}")


def require_rising(values: Mapping[str, Any], lower: str, higher: str) -> None:
    if values[lower] >= values[higher]:
        raise ValueError(
            f"{lower} must be below {higher}, and they are {values[lower]:g} and {values[higher]:g}"
        )
