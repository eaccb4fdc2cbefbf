"""OpenDSS's syntax: a statement a line, of values that may have names."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from powerflow.errors import GridError
from powerflow.model.checks import shown

_BRACKETS = {'"': '"', "[": "]", "(": ")", "{": "}", "'": "'"}
# A bracket that is never closed holds the rest of the line.
_VALUE = r"""
    "[^"]*+"? | '[^']*+'? | \[[^\]]*+\]? | \([^)]*+\)? | \{[^}]*+\}? | (?>(?:[^\s,=!/]++|/(?!/))+)
"""
_PARAMETER = re.compile(rf"(!|//)|({_VALUE})(\s*+=\s*+({_VALUE})?)?", re.VERBOSE)
_UNSAFE = re.compile(r"[=@\x00-\x08\x0a-\x1f]")


class Parameter(NamedTuple):
    name: str
    """Empty if the value goes by its position."""
    value: str


def statements(text: str) -> Iterator[tuple[int, list[Parameter]]]:
    """Each line that is more than a comment, with its number."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip().strip("\x1a")
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif found := parameters(f"~ {line[1:]}" if line.startswith("~") else line):
            yield number, found


def parameters(line: str) -> list[Parameter]:
    found = []
    for token in _PARAMETER.finditer(line):
        comment, first, named, second = token.groups("")
        if comment:
            break
        name, value = (first, second) if named else ("", first)
        found.append(Parameter(_bare(name), _bare(value)))
    return found


def _bare(token: str) -> str:
    closer = _BRACKETS.get(token[:1])
    return token[1:].removesuffix(closer).strip() if closer else token


def quoted(value: str) -> str:
    """The value as one token that OpenDSS takes as it stands.

    Inside a value, "=" is how OpenDSS is told to open a file, and "@" names one of its variables.
    """
    if not _UNSAFE.search(value):
        for opener, closer in _BRACKETS.items():
            if closer not in value:
                return f"{opener}{value}{closer}"
    raise GridError(f"cannot make sense of the value {shown(value)}")
