"""Checks a decoded message field by field, as the annotations of its `NamedTuple` say.

Every frame passes through here, so each type's checks are written out as one function, in the way
that `dataclasses` writes an `__init__`. Only annotations go into its source, never a message.
"""

import types
import typing
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NoReturn

from agent.nodes import Node, NodeSet

LARGEST_NUMBER = 1e15  # far above any volt, watt or second, and safe to square
LARGEST_INTEGER = 2**62

Check = Callable[[Any], Any]

_RECORD = """
def check(value):
    if type(value) is not tuple or len(value) != {size}:
        refuse(f"the {size} fields of {{kind.__name__}}")
    [{names}] = value
    return tuple.__new__(kind, [{fields}])
"""
_BELOW = "{{0}} if type({{0}}) is int and 0 <= {{0}} < {} else refuse({!r})"
# NaN fails the comparison too.
_FINITE = "{0}({{0}}) if type({{0}}) in ({1}) and abs({{0}}) <= {2} else refuse('a finite {0}')"
_EXACTLY = "{{0}} if type({{0}}) is {0} else refuse('{0}')"
_SCALARS: dict[object, str] = {
    Node: _BELOW.format("nodes", "a node of this feeder"),
    NodeSet: _BELOW.format("node_sets", "a set of this feeder's nodes"),
    int: _BELOW.format(LARGEST_INTEGER, "a non-negative integer"),
    float: _FINITE.format("float", "float, int", LARGEST_NUMBER),
    complex: _FINITE.format("complex", "complex, float, int", LARGEST_NUMBER),
    **{kind: _EXACTLY.format(kind.__name__) for kind in (bool, str, bytes, tuple)},
}


def _refuse(what: str) -> NoReturn:
    raise ValueError(f"expected {what}")


@lru_cache(maxsize=1024)
def record_check(kind: Any, nodes: int) -> Check:
    """The function that makes a `kind` of a decoded tuple, or raises ValueError."""
    hints = typing.get_type_hints(kind, include_extras=True)
    scope = {"kind": kind, "refuse": _refuse, "nodes": nodes, "node_sets": 1 << nodes}

    def expression(hint: Any, name: str) -> str:
        origin, arguments = typing.get_origin(hint), typing.get_args(hint)
        if hint is not tuple and hint in _SCALARS:
            return _SCALARS[hint].format(name)
        if origin in (typing.Union, types.UnionType) and arguments[1:] == (types.NoneType,):
            return f"None if {name} is None else {expression(arguments[0], name)}"
        if origin is tuple and arguments[1:] == (...,):
            item, items = expression(arguments[0], f"{name}_"), _SCALARS[tuple].format(name)
            return f"tuple([{item} for {name}_ in ({items})])"
        if hasattr(hint, "_fields"):
            scope[f"check_{name}"] = record_check(hint, nodes)
            return f"check_{name}({name})"
        raise TypeError(f"a message cannot have a field of type {hint!r}")

    fields = {f"f{i}": expression(hints[field], f"f{i}") for i, field in enumerate(kind._fields)}
    names, values = ", ".join(fields), ", ".join(fields.values())
    exec(_RECORD.format(size=len(fields), names=names, fields=values), scope)
    check: Check = scope["check"]
    return check
