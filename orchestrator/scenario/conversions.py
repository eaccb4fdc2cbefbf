"""What Python programs may pass for a run's options, turned into the options' own types."""

import numbers
import os
from collections.abc import Mapping
from typing import Any

from agent.laws.parameters import FlagText
from agent.laws.registry import register_law
from orchestrator.errors import InputError
from orchestrator.faults.model import Fault
from orchestrator.scenario.band import read_band
from orchestrator.scenario.declaration import Option, options_of
from orchestrator.scenario.options import RunOptions
from orchestrator.scenario.profiles import load_profile
from powerflow.model.checks import plain, shown, store
from powerflow.model.grid import Grid
from powerflow.model.profile import Profile

_KINDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}


def convert_options(run: RunOptions) -> bool:
    """Change them in place. Return whether the grid came from another tool."""
    given: dict[str, Any] = vars(run)
    imported = not isinstance(given["grid"], Grid) and _read_grid(run, given["grid"])
    store(run, algorithm=law_name(given["algorithm"]))
    store(run, other_algorithms=tuple(map(law_name, given["other_algorithms"])))
    if not isinstance(values := given["parameters"], Mapping | None):
        raise InputError(f"parameters must be a dict of names and values, not {shown(values)}")
    store(run, parameters={name: plain(value) for name, value in (values or {}).items()} or None)
    for option in options_of(RunOptions):
        if option.scalar and (value := given[option.name]) is not option.default:
            store(run, **{option.name: _scalar(option, plain(value))})
    if isinstance(band := given["band_pu"], str):
        store(run, band_pu=read_band(band, run.grid))
    elif band is not None:
        store(run, band_pu=tuple(map(plain, band)))
    faults = (Fault(*map(plain, f)) if isinstance(f, Fault) else f for f in given["faults"])
    store(run, faults=tuple(faults))
    if isinstance(profile := given["profile"], str | os.PathLike):
        store(run, profile=load_profile(os.fspath(profile), run.grid, seed=run.seed))
    elif not isinstance(profile, Profile | None):
        from powerflow.formats.profiles import read_profile

        store(run, profile=read_profile(profile, run.grid))
    return imported


def read_parameters(settings: list[str] | None) -> dict[str, FlagText]:
    """The values of `--set`."""
    values: dict[str, FlagText] = {}
    for setting in settings or ():
        name, _, value = map(str.strip, setting.partition("="))
        if not name or not value:
            raise InputError(f"--set needs NAME=VALUE, such as limit_w=1500, not {setting[:80]!r}")
        if name in values:
            raise InputError(f"--set: the parameter {name!r} is given twice")
        values[name] = FlagText(value)
    return values


def law_name(law: Any) -> Any:
    """A law may be given as its class."""
    return register_law(law) if isinstance(law, type) else law


def _read_grid(run: RunOptions, source: Any) -> bool:
    from powerflow.formats.files import is_imported, read_grid

    store(run, grid=read_grid(source))
    return is_imported(source)


def _scalar(option: Option, value: Any) -> Any:
    kind = option.scalar
    if kind is int and isinstance(value, float) and value.is_integer():
        return int(value)
    if kind is int and value != value:
        return value  # Its range refuses NaN, in the option's own words.
    fitting: Any = numbers.Real if kind is float else int if kind is bool else kind
    if value is not None and not isinstance(value, fitting):
        raise InputError(f"{option.name} must be {_KINDS[kind or str]}, not {shown(value)}")
    return value
