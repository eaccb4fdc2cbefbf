"""When a run ends, and the faults that strike it on the way."""

from functools import cached_property
from typing import Annotated

from agent.shim.netem import parse_link
from orchestrator.errors import InputError
from orchestrator.faults.kinds import (
    PHYSICS,
    AnyFault,
    ProcessFault,
    SetAlgorithm,
    SetLink,
    SetLoad,
    SetNoise,
)
from orchestrator.faults.model import Fault, check_fault, typed
from orchestrator.scenario.declaration import Flag, Range, Scope, Subject, as_input_error, subject
from orchestrator.scenario.subjects.control import ControlOptions
from orchestrator.scenario.subjects.link import LinkOptions

MOST_MESH_MODEMS = 1000  # its model keeps a figure for every pair


@subject(Subject.FAULTS)
class FaultOptions(LinkOptions, ControlOptions):
    rounds: Annotated[
        int | None,
        Flag("N", "Stop after N laps of the token."),
        Range(1),
        Scope.DIRECT,
        Scope.SCHEDULE,
    ] = None
    duration_s: Annotated[
        float | None,
        Flag("SECONDS", "Stop this long after the first lap."),
        Range(0, label="the duration"),
        Scope.SCHEDULE,
    ] = None
    faults: Annotated[
        tuple[Fault, ...], Flag("FILE", "A TOML file of timed faults."), Scope.SCHEDULE
    ] = ()
    chaos_s: Annotated[
        float,
        Flag("SECONDS", "Seeded random faults for this long."),
        Range(0, label="the length of chaos"),
        Scope.SCHEDULE,
    ] = 0.0

    def _check(self) -> None:
        self._check_mesh(self.link)
        for number, fault in enumerate(self.faults, 1):
            try:
                self.check_fault(fault)
            except InputError as error:
                raise InputError(f"fault {number}: {error}") from None

    def check_fault(self, fault: Fault | AnyFault) -> None:
        from agent.runtime.config import refuse_branches

        fault = typed(fault)
        check_fault(fault, self.grid, self.modems)
        if isinstance(fault, SetLoad):
            self._refuse_bare_bus(fault.node)
        if isinstance(fault, SetAlgorithm):
            self.check_law(fault.name)
        if isinstance(fault, SetLink):
            self._check_mesh(fault.link)
            with as_input_error():
                refuse_branches(fault.link, self.parallel_branches)
        if isinstance(fault, SetNoise) and not any(parse_link(x).mesh for x in self.shared_links):
            raise InputError("only a mesh has noise; use --link g3-mesh")
        on_physics = isinstance(fault, ProcessFault) and fault.target == PHYSICS
        on_physics &= PHYSICS not in self.grid.index
        if self.estimated and (on_physics or isinstance(fault, SetLoad)):
            raise InputError("this lab has no physics server; do that on the emulator itself")

    def _check_mesh(self, link: str) -> None:
        if parse_link(link).mesh and (count := self.modems.bit_count()) > MOST_MESH_MODEMS:
            raise InputError(f"a mesh has at most {MOST_MESH_MODEMS:,} modems, not {count:,}")

    @cached_property
    def shared_links(self) -> list[str]:
        """Those of the run's link and its planned ones that are shared lines."""
        planned = (fault.link for fault in map(typed, self.faults) if isinstance(fault, SetLink))
        return [link for link in (self.link, *planned) if parse_link(link).shared]
