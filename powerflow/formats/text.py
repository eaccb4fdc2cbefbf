"""The one place where a file's bytes become text."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from powerflow.errors import GridError
from powerflow.model.checks import shown

FilePath = str | os.PathLike[str]

UNREADABLE = "\ufffd"
ZIP_MARK = b"PK\3\4"
OLD_OFFICE_MARK = b"\xd0\xcf\x11\xe0"
CODE_PAGE_ADVICE = (
    "The file may be in a legacy code page such as Windows-1252, which cannot be told from the "
    "others: save it as UTF-8"
)

DEEPEST = 32  # levels of tables and arrays; our own files have a handful
_STRING_OR_COMMENT = re.compile(
    r"""'{3}(?s:.*?)(?:'{3,5}|\Z)|"{3}(?s:.*?)(?:"{3,5}|\Z)|"[^"\n]*"?|'[^'\n]*'?|#.*"""
)
_DEEP_KEY = re.compile(r"\.[ \t]*+[\w-]++[ \t]*+" * DEEPEST)


def read_text(path: FilePath, *, limit_bytes: int) -> str:
    """Read UTF-8, UTF-16 or UTF-32, with or without a byte-order mark. Lines end in LF."""
    return decode(read_bytes(path, limit_bytes), path)


def decode(data: bytes, path: FilePath, *, lenient: bool = False) -> str:
    """If lenient, a bad byte becomes `UNREADABLE`, for the caller to refuse where it matters."""
    # Like JSON, our files open with a byte-order mark or else with an ASCII character, whose zero
    # bytes show width and byte order.
    encoding = json.detect_encoding(data).removesuffix("-sig")
    try:
        text = data.decode(encoding, "replace" if lenient and encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        line = _unix_lines(data[: error.start].decode(encoding, "replace")).count("\n") + 1
        raise GridError(
            f"{path}: line {line}: byte 0x{data[error.start]:02X} is not valid "
            f"{encoding[:6].upper()}. {CODE_PAGE_ADVICE}"
        ) from None
    if "\0" in text:
        raise GridError(f"{path}: not a text file: it holds NUL bytes")
    return _unix_lines(text.lstrip("\ufeff"))


def read_toml(path: FilePath, *, limit_bytes: int) -> dict[str, Any]:
    return parse_toml(read_text(path, limit_bytes=limit_bytes), path)


def parse_toml(text: str, path: FilePath) -> dict[str, Any]:
    """Parse text from `read_text`. The path is for messages."""
    try:
        return _load_shallow(text)
    except RecursionError:
        raise GridError(f"{path}: not valid TOML: values are nested too deeply") from None
    except ValueError as error:
        raise GridError(f"{path}: not valid TOML: {error}{_quoted_line(text, error)}") from None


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


def _quoted_line(text: str, error: ValueError) -> str:
    # Quoting shows what the eye misses in text pasted from a web page or a word processor.
    place = re.search(r"at line (\d+),", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1]
    hint = ", which has a no-break space where a plain one is needed" if "\xa0" in line else ""
    return f" in {shown(line)}{hint}"


def read_bytes(path: FilePath, limit_bytes: int) -> bytes:
    return within_limit(read_opening(path, limit_bytes + 1), path, limit_bytes)


def read_opening(path: FilePath, size_bytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            # A pipe or a device has no size to ask for, so the read itself is bounded.
            return file.read(size_bytes)
    except FileNotFoundError:
        raise GridError(f"{path}: no such file") from None
    except IsADirectoryError:
        raise GridError(f"{path}: is a directory, not a file") from None
    except OSError as error:
        raise GridError(f"{path}: cannot be read: {error.strerror}") from None


def within_limit(data: bytes, path: FilePath, limit_bytes: int) -> bytes:
    if len(data) > limit_bytes:
        raise GridError(f"{path}: the file is larger than the limit of {limit_bytes:,} bytes")
    return data


def _unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_binary(data: bytes) -> bool:
    """Whether the bytes open as a workbook of some kind does."""
    return data.startswith((ZIP_MARK, OLD_OFFICE_MARK))
