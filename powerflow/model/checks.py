"""Checks on single values, worded alike wherever the value comes from."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any

from powerflow.errors import GridError

# Far above any feeder, and low enough that products of a few values cannot overflow.
MAX_MAGNITUDE = 1e12


def shown(value: object) -> str:
    """Quote a value for a message, cut short so that a huge one cannot flood the terminal."""
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def listed(things: Iterable[object], limit: int = 5) -> str:
    """The first few, and how many more there are."""
    every = list(things)
    more = f" and {len(every) - limit:,} more" if len(every) > limit else ""
    return ", ".join(map(str, every[:limit])) + more


def some(names: Iterable[str], limit: int = 5) -> str:
    """The same, with each one quoted."""
    return listed(map(shown, names), limit)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a hint to append to a message, or nothing if no known word is close."""
    by_case = {name.lower(): name for name in known}
    close = difflib.get_close_matches(word[:80].lower(), by_case, n=1)
    return f"; did you mean {by_case[close[0]]!r}?" if close else ""


def plain(value: Any) -> Any:
    """Python's own number, truth value or text in place of numpy's."""
    return value.item() if getattr(value, "shape", None) == () else value


def number(
    name: str, value: object, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE
) -> float:
    """Return the value as a float, or refuse it unless it is a number from low to high."""
    if type(value) is float and low <= value <= high:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise GridError(f"{name} must be a number, not {shown(value)}")
    if value != value or value in (float("inf"), float("-inf")):
        raise GridError(f"{name} must be a finite number, not {value}")
    if value < low:
        rule = "must not be negative" if low == 0 else f"must be at least {low:g}"
        raise GridError(f"{name} {rule}, but is {shown(value)}")
    if not value <= high:
        raise GridError(f"{name} must be at most {high:g}, but is {shown(value)}")
    return float(value)


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return the value as an int, or refuse it unless it is a whole number from low to high."""
    checked = number(name, value, low, high)
    if not checked.is_integer():
        raise GridError(f"{name} must be a whole number, not {shown(value)}")
    return int(checked)


def store(owner: object, **values: object) -> None:
    """Set fields of a frozen dataclass while it is being made."""
    for name, value in values.items():
        object.__setattr__(owner, name, value)


def store_number(
    owner: object, name: str, low: float = -MAX_MAGNITUDE, high: float = MAX_MAGNITUDE
) -> None:
    """Check a field of a frozen dataclass. One whose default is None may stay None."""
    value = getattr(owner, name)
    if type(value) is float and low <= value <= high:
        return
    if value is not None or getattr(type(owner), name, 0.0) is not None:
        object.__setattr__(owner, name, number(name, value, low, high))
