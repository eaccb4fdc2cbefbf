"""The control law, who runs it, and the limits that it holds. Their defaults are decided here."""

from dataclasses import field
from functools import cached_property
from typing import Annotated, Any, Literal

from agent.laws.parameters import values_for
from agent.laws.registry import LAWS, find_law
from agent.laws.site import Law
from agent.model.nodes import Node, NodeSet, each, node_set
from agent.model.ratings import Control
from orchestrator.errors import InputError
from orchestrator.scenario.declaration import Flag, Range, Scope, Subject, as_input_error, subject
from orchestrator.scenario.subjects.grid import GridOptions
from orchestrator.scenario.subjects.lab import LabOptions

Smart = Literal["all", "generators"]
Thevenin = Literal["map", "probe"]

DEFAULT_ALGORITHMS = {"all": "exact", "generators": "kron"}
DEFAULT_BAND_PU = (0.9, 1.1)


def usual_control(law: type[Law], balanced: bool, imported: bool = False) -> Control:
    """On a real feeder, giving up solar power to save line loss is no gain."""
    wanted: Control | None = "curtail" if not balanced else "q" if imported else None
    return wanted if wanted and law.control_under(wanted) else law.controls[0]


@subject(Subject.CONTROL)
class ControlOptions(GridOptions, LabOptions):
    algorithm: Annotated[
        str | None,
        Flag("NAME", f"The control law: {', '.join(LAWS)}. [default: exact]"),
        Scope.DIRECT,
    ] = field(default=None, kw_only=False)
    control: Annotated[
        Control | None,
        Flag(
            None,
            "What the law sets: active and reactive power; reactive only; or reactive first, "
            "curtailing where needed. [default: curtail on unbalanced grids; q for lc, dorpf and "
            "imported feeders; else pq]",
        ),
        Scope.DIRECT,
    ] = field(default=None, kw_only=False)
    parameters: Annotated[
        dict[str, Any] | None,
        Flag("NAME=VALUE", "A parameter of the law; may be repeated.", "--set"),
        Scope.DIRECT,
    ] = field(default=None, hash=False)
    # Laws that the scenario is also meant for, as in a comparison. `parameters` may be theirs.
    other_algorithms: Annotated[tuple[str, ...], Scope.DIRECT] = ()
    smart: Annotated[Smart, Flag(None, "Who has a modem, and so runs an agent."), Scope.DIRECT] = (
        "all"
    )
    pace_s: Annotated[
        float | None,
        Flag("SECONDS", "Fix the length of a quiet lap; else 1, 2, then 4 s."),
        Range(0, 3600, "the pace"),
    ] = None
    parallel_branches: Annotated[
        bool, Flag(None, "One ring for each branch that leaves the PCC."), Scope.DIRECT
    ] = False
    elc_above: Annotated[
        float | None,
        Flag("F", "Switch to ELC above this share of broken links."),
        Range(0, 1, "the share for the switch to ELC"),
        Scope.DIRECT,
    ] = None
    thevenin: Annotated[
        Thevenin, Flag(None, "Where VBSC gets its Thevenin impedance."), Scope.DIRECT
    ] = "map"

    def _check(self) -> None:
        self.check_law(self.law.name)

    def check_law(self, name: str) -> None:
        """Refuse an algorithm that cannot work with these modems, parameters and control mode."""
        from agent.runtime.config import angle_refusal, phase_refusal

        with as_input_error():
            law = find_law(name)
            values_for(law, self.parameters)
        if not self.grid.balanced and (refusal := phase_refusal(name)):
            raise InputError(refusal)
        if law.control_under(self.mode) is None:
            what = "controls reactive power only" if "q" in law.controls else "curtails"
            raise InputError(
                f"{law.name} {what}, so it cannot run with "
                f"--control {self.mode}; use --control {law.controls[0]}"
            )
        if not (self.device != "sunspec" if self.angles is None else self.angles):
            why = "SunSpec gives none" if self.device == "sunspec" else "some meters give none"
            if refusal := angle_refusal(name, why):
                raise InputError(refusal)
        if law.needs_loads and self.smart == "generators":
            others = [o.name for o in LAWS.values() if o.communicates and not o.needs_loads]
            raise InputError(
                f"{law.name} needs every load to report its demand, so it cannot run with "
                f"--smart generators; use --smart all, or one of {', '.join(others)}"
            )

    def can_run(self, algorithm: str) -> bool:
        try:
            self.check_law(algorithm)
        except InputError:
            return False
        return True

    @cached_property
    def law(self) -> type[Law]:
        return find_law(self.algorithm or DEFAULT_ALGORITHMS[self.smart])

    @property
    def mode(self) -> Control:
        """The control mode in force: the one asked for, or the usual one."""
        return self.control or usual_control(self.law, self.grid.balanced)

    @cached_property
    def modems(self) -> NodeSet:
        """The nodes that run an agent. The PCC always does."""
        return 1 | node_set(
            position
            for position, node in enumerate(self.grid.nodes, 1)
            if node.generator is not None or (node.modem and self.smart == "all")
        )

    @property
    def agents(self) -> list[Node]:
        return list(each(self.modems))


@subject(Subject.LIMITS)
class LimitOptions(ControlOptions):
    band_pu: Annotated[
        tuple[float, float] | None,
        Flag(
            "LOW:HIGH|none",
            "Per unit, or in volts: 207V:253V.",
            "--voltage-band",
        ),
        Range(0, 10, "an edge of the voltage band"),
        Scope.DIRECT,
    ] = DEFAULT_BAND_PU
    max_loading: Annotated[
        float | None,
        Flag("F", "Hold currents to this share of their ratings. [default: 1 under curtail]"),
        Range(0.01, 1000, "the largest loading"),
        Scope.DIRECT,
    ] = None
    max_unbalance: Annotated[
        float | None,
        Flag("F", "Hold the negative-sequence voltage to this share, such as 0.02."),
        Range(1e-4, 1, "the largest unbalance"),
        Scope.DIRECT,
    ] = None
    fairness: Annotated[
        float,
        Flag("F", "Spread curtailment: 0 curtails least, and 100 shares it widely."),
        Range(0, 1e4, "the fairness"),
        Scope.DIRECT,
    ] = 0.0
    no_backstop: Annotated[
        bool, Flag(None, "Under curtail, leave the voltage to the ring alone."), Scope.DIRECT
    ] = False

    def _check(self) -> None:
        if self.max_unbalance is not None:
            self._need_phases("--max-unbalance")
        if self.fairness and self.mode != "curtail":
            raise InputError("--fairness shares out curtailment, so it needs --control curtail")

    @property
    def held_band_pu(self) -> tuple[float, float] | None:
        """A law that knows nothing of the band is measured against the optimum without it.

        Not so under `curtail`, whose whole point is the limits.
        """
        return self.band_pu if self._holds_limits else None

    @property
    def _holds_limits(self) -> bool:
        return self.law.holds_band or self.mode == "curtail"

    @property
    def held_loading(self) -> float | None:
        return self.max_loading or (1.0 if self.mode == "curtail" else None)

    @property
    def limits(self) -> dict[str, Any]:
        """The keywords that give the central optimum the problem that this run's law has."""
        if not self._holds_limits:
            return {}
        return {
            "band_pu": self.band_pu,
            "max_loading": self.held_loading,
            "max_unbalance": self.max_unbalance,
            "fairness": self.fairness,
        }
