"""The options of a run: those of every subject in `subjects/`, as the fields of one dataclass."""

from dataclasses import KW_ONLY, dataclass
from inspect import get_annotations
from typing import TypeVar

from agent.laws.registry import LAWS, law_names
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Scope, options_of
from orchestrator.scenario.subjects.control import LimitOptions
from orchestrator.scenario.subjects.errors import ErrorOptions
from orchestrator.scenario.subjects.faults import FaultOptions
from orchestrator.scenario.subjects.grid import ProfileOptions

T = TypeVar("T")

# Version 0.2 took these by position. The list is closed: any other option is a keyword.
_POSITIONS = """
    grid algorithm control smart link seed rounds duration_s faults chaos_s broken_links elc_above
    thevenin parallel_branches pace_s clock_drift band_pu profile speedup meter_noise meter_bias
    angle_noise_deg angle_bias_deg map_error device hosts estimated angles device_s max_loading
    max_unbalance fairness no_backstop phase_error emulate
"""


def _with_fields_of_subjects(cls: type[T]) -> type[T]:
    hints = {}
    for base in reversed(cls.__mro__):
        for name, hint in get_annotations(base).items():
            if name in hints:
                raise TypeError(f"two subjects declare {name}")
            hints[name] = hint
            setattr(cls, name, getattr(base, name))
    positional = {name: hints.pop(name) for name in _POSITIONS.split()}
    cls.__annotations__ = positional | {"_": KW_ONLY} | hints
    return cls


@dataclass(frozen=True)
@_with_fields_of_subjects
class RunOptions(FaultOptions, ErrorOptions, LimitOptions, ProfileOptions):
    def _check_subjects(self) -> None:
        """Each after those that it builds on."""
        for base in reversed(RunOptions.__mro__):
            if check := vars(base).get("_check"):
                check(self)


def check_real_time(run: RunOptions) -> None:
    """Refuse what only the simulator can do."""
    if run.algorithm not in (None, *LAWS) and run.algorithm not in law_names():
        raise InputError(
            f"{run.algorithm} is defined only in this process, where real agents cannot find it; "
            "simulate it, or install it as a package with an entry point"
        )
    for option in options_of(RunOptions):
        if Scope.SIM_ONLY in option.scopes and getattr(run, option.name) != option.default:
            raise InputError(f"{option.flag_name} needs virtual time; use `sim`")
