"""Reads the tables of a TOML or JSON file into typed records, naming the place of any mistake.

A record is a `NamedTuple` or a dataclass.

`powerflow` may not import this, so it has a reader of its own. The two word their errors alike, and
`tests/test_readers.py` holds them to that.
"""

import codecs
import math
import re
import tomllib
import types
import typing
from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from agent.errors import ConfigError

T = TypeVar("T")

_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_NOT_A_FILE = {FileNotFoundError: "no such file", IsADirectoryError: "is a directory, not a file"}
_LINE_END = re.compile(r"\r\n?|\n")

DEEPEST = 32  # levels of tables and arrays; our own files have a handful
_STRING_OR_COMMENT = re.compile(
    r"""'{3}(?s:.*?)(?:'{3,5}|\Z)|"{3}(?s:.*?)(?:"{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#.*"""
)
_DEEP_KEY = re.compile(r"\.[ \t]*+[\w-]++[ \t]*+" * DEEPEST)


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    import difflib  # every agent would pay for it, and few make a mistake

    by_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word[:80].lower(), by_case, n=1)
    return f"; did you mean {by_case[close[0]]!r}?" if close else ""


def read_toml(path: Path, limit_bytes: int) -> dict[str, Any]:
    """Read a file as editors save it: UTF-8, UTF-16 or UTF-32, with any line ending."""
    text = _decode(_read_bytes(path, limit_bytes), path)
    try:
        return _load_shallow(text)
    except RecursionError:
        raise ConfigError(f"{path}: not valid TOML: values are nested too deeply") from None
    except ValueError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}{_quoted_line(text, error)}") from None


def _load_shallow(text: str) -> dict[str, Any]:
    """Raises RecursionError past `DEEPEST` levels, as `tomllib` does for far deeper brackets."""
    # Keys are measured first, since tomllib's memory grows with the square of their length.
    unescaped = text.replace("\\\\", "_").replace('\\"', "_")
    if _DEEP_KEY.search(_STRING_OR_COMMENT.sub("_", unescaped)):
        raise RecursionError
    document = tomllib.loads(text)
    level: list[Any] = [document]
    for _ in range(DEEPEST):
        contents = (outer.values() if isinstance(outer, dict) else outer for outer in level)
        level = [inner for values in contents for inner in values if type(inner) in (dict, list)]
    if level:
        raise RecursionError
    return document


def _read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit_bytes + 1)
    except OSError as error:
        cause = _NOT_A_FILE.get(type(error), f"cannot be read: {error.strerror}")
        raise ConfigError(f"{path}: {cause}") from None
    if len(data) > limit_bytes:
        raise ConfigError(f"{path}: the file is larger than the limit of {limit_bytes:,} bytes")
    return data


def _decode(data: bytes, path: Path) -> str:
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(_LINE_END.split(data[: error.start].decode(encoding, "replace")))
        raise ConfigError(
            f"{path}: line {line}: byte 0x{data[error.start]:02X} is not valid "
            f"{encoding[:6].upper()}. The file may be in a legacy code page such as Windows-1252, "
            "which cannot be told from the others: save it as UTF-8"
        ) from None
    if "\0" in text:
        raise ConfigError(f"{path}: not a text file: it holds NUL bytes")
    return _LINE_END.sub("\n", text.lstrip("\ufeff"))


def _quoted_line(text: str, error: ValueError) -> str:
    if (place := re.search(r"at line (\d+),", str(error))) is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    hint = ", which has a no-break space where a plain one is needed" if "\xa0" in line else ""
    return f" in {_shown(line)}{hint}"


def _encoding(data: bytes) -> str:
    # TOML opens with a byte-order mark or an ASCII character, whose zero bytes give it away.
    if data.startswith(codecs.BOM_UTF32_LE) or data[1:4] == b"\0\0\0":
        return "utf-32-le"
    if data.startswith(b"\0\0"):
        return "utf-32-be"
    if data.startswith(codecs.BOM_UTF16_LE) or data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data.startswith((codecs.BOM_UTF16_BE, b"\0")) else "utf-8"


def check_format(document: dict[str, Any], newest: int) -> None:
    """Come before any other check: a newer file is expected to have keys that we do not know."""
    version = next((value for key, value in document.items() if key.lower() == "format"), 1)
    if type(version) is not int or version < 1:
        raise ConfigError(f"format must be a whole number such as {newest}, not {_shown(version)}")
    if version > newest:
        raise ConfigError(
            f"format {_shown(version)} is newer than this gridring reads (up to {newest}); "
            "a newer file needs a newer gridring"
        )


_hints: Callable[[type], dict[str, Any]] = cache(typing.get_type_hints)


def parse(kind: type[T], table: object, place: str = "") -> T:
    """Build `kind` from a table. Keys may be in any letter case; an unknown one is refused."""
    at = f"{place}: " if place else ""
    if not isinstance(table, dict):
        raise ConfigError(f"{at}expected a table, not {_shown(table)}")
    hints, values = _hints(kind), {}
    for spelling, value in table.items():
        key = spelling.strip().lower()
        if key not in hints:
            hint = did_you_mean(key, hints) or f" (the keys are {', '.join(hints)})"
            raise ConfigError(f"{at}unknown key {_shown(spelling)}{hint}")
        if key in values:
            raise ConfigError(f"{at}the key {key!r} is given twice")
        values[key] = convert(hints[key], value, f"{at}{key}")
    if missing := [key for key in _required(kind) if key not in values]:
        raise ConfigError(f"{at}the key {missing[0]!r} is missing")
    return kind(**values)


def convert(hint: Any, value: object, place: str) -> Any:
    """One value of a table, as the type `hint`."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return None if value is None else convert(arguments[0], value, place)
    if origin is typing.Literal:
        if isinstance(value, str) and value.strip().lower() in arguments:
            return value.strip().lower()
        raise ConfigError(
            f"{place} must be one of {', '.join(arguments)}, not {_shown(value)}"
            + did_you_mean(str(value), arguments)
        )
    if origin is tuple:
        if not isinstance(value, list):
            raise ConfigError(f"{place} must be a list, not {_shown(value)}")
        return tuple(convert(arguments[0], v, f"{place} {i}") for i, v in enumerate(value, 1))
    if origin is dict:  # its keys are the user's own, so whoever reads it checks them
        if not isinstance(value, dict):
            raise ConfigError(f"{place} must be a table, not {_shown(value)}")
        return value
    if _is_record(hint):
        return parse(hint, value, place)
    if hint is float and isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) > 1e15 or math.isnan(value):
            raise ConfigError(f"{place} must be a finite number, not {_shown(value)}")
        return float(value)
    if type(value) is not hint:
        raise ConfigError(f"{place} must be {_NAMES[hint]}, not {_shown(value)}")
    return value


def _required(kind: Any) -> list[str]:
    if is_dataclass(kind):
        return [field.name for field in fields(kind) if field.default is MISSING]
    return [key for key in kind._fields if key not in kind._field_defaults]


def _is_record(thing: Any) -> bool:
    return hasattr(thing, "_fields") or is_dataclass(thing)


def _shown(value: object) -> str:
    if isinstance(value, int) and value.bit_length() > 256:
        return "a huge number"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def plain(value: Any) -> Any:
    """The inverse of `parse`: nested records as tables, without their unset keys."""
    if _is_record(value):
        items = value._asdict() if hasattr(value, "_asdict") else vars(value)
        return {key: plain(item) for key, item in items.items() if item is not None}
    return [plain(item) for item in value] if isinstance(value, tuple) else value
