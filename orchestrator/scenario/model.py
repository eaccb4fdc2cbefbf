"""Everything that defines a run. A scenario that could be constructed can be run.

`options.py` declares its fields. Here they are checked against each other, and give what the
engines need: the agents' rules and settings, the plant's options and the schedule of faults.
"""

from dataclasses import asdict, dataclass, fields
from functools import cached_property
from random import Random
from typing import Any

from agent.devices.wiring import METER_ERROR, METER_NOISE
from agent.errors import ConfigError
from agent.laws.registry import LAWS, find_law
from agent.laws.site import Law
from agent.model.nodes import Node, NodeSet, each, node_set
from agent.model.ratings import Control, Ratings
from agent.model.settings import BACKSTOP_S, Rules, Settings
from agent.model.timing import Timing
from agent.runtime.config import (
    FeederTable,
    RulesTable,
    angle_refusal,
    build_rules,
    line_map,
    phase_refusal,
    refuse_branches,
)
from agent.shim.egress import Cut
from agent.shim.netem import parse_link
from orchestrator.errors import InputError
from orchestrator.faults.chaos import chaos
from orchestrator.faults.kinds import (
    PHYSICS,
    AnyFault,
    ProcessFault,
    SetAlgorithm,
    SetLink,
    SetLoad,
)
from orchestrator.faults.model import Fault, check_fault, typed
from orchestrator.physics.emulator.quirks import parse_quirks
from orchestrator.physics.meters import MeterErrors
from orchestrator.physics.options import PlantOptions
from orchestrator.scenario.conversions import convert_options
from orchestrator.scenario.declaration import check_options
from orchestrator.scenario.line_map import draw_line_map
from orchestrator.scenario.options import RunOptions
from powerflow.model.checks import store

DEFAULT_ALGORITHMS = {"all": "exact", "generators": "kron"}
SHORTEST_BACKSTOP_S = 0.1


def usual_control(law: type[Law], balanced: bool, imported: bool = False) -> Control:
    """On a real feeder, giving up solar power to save line loss is no gain."""
    wanted: Control | None = "curtail" if not balanced else "q" if imported else None
    return wanted if wanted and law.control_under(wanted) else law.controls[0]


@dataclass(frozen=True)
class Scenario(RunOptions):
    """The fields are the options of `gridring sim` and `gridring up`."""

    def __post_init__(self) -> None:
        imported = convert_options(self)
        check_options(self)
        self._check_street_options()
        if self.profile is not None:
            self.profile.check(self.grid)
            for column in self.profile.columns:
                self._refuse_bare_bus(column.rpartition(".")[0])
        elif self.speedup is not None:
            raise InputError("--speedup needs a --profile to replay")
        try:
            if imported and self.control is None:
                store(self, control=usual_control(self.law, self.grid.balanced, imported=True))
            parse_link(self.link)
            parse_quirks(self.emulate)
            self.check_law(self.law.name)
            self._check_fairness()
            _ = self.rules
        except ConfigError as error:
            raise InputError(str(error)) from None
        for number, fault in enumerate(self.faults, 1):
            try:
                self.check_fault(fault)
            except InputError as error:
                raise InputError(f"fault {number}: {error}") from None

    def _check_street_options(self) -> None:
        if self.grid.balanced and (self.phase_error or self.max_unbalance is not None):
            flag = "--phase-error" if self.phase_error else "--max-unbalance"
            raise InputError(f"{flag} needs an unbalanced grid, and this one names no phases")
        if not self.grid.balanced and self.grid.load_model == "current":
            raise InputError(
                "control of an unbalanced grid needs generators that hold their power, which the "
                'load model "current" does not give; use "power" or "impedance"'
            )

    def check_law(self, name: str) -> None:
        """Refuse an algorithm that cannot work with these modems and this control mode."""
        try:
            law = find_law(name)
        except ConfigError as error:
            raise InputError(str(error)) from None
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

    def _check_fairness(self) -> None:
        if self.fairness and self.mode != "curtail":
            raise InputError("--fairness shares out curtailment, so it needs --control curtail")

    def _refuse_bare_bus(self, name: str) -> None:
        if not self.grid.balanced and self.grid.index.get(name):
            node = self.grid.node(name)
            if not (node.is_house or node.modem):
                raise InputError(f"{name!r} is a bare bus, so it cannot be given a load")

    def can_run(self, algorithm: str) -> bool:
        try:
            self.check_law(algorithm)
        except InputError:
            return False
        return True

    def check_fault(self, fault: Fault | AnyFault) -> None:
        fault = typed(fault)
        check_fault(fault, self.grid, self.modems)
        if isinstance(fault, SetLoad):
            self._refuse_bare_bus(fault.node)
        if isinstance(fault, SetAlgorithm):
            self.check_law(fault.name)
        if isinstance(fault, SetLink):
            try:
                refuse_branches(fault.link, self.parallel_branches)
            except ConfigError as error:
                raise InputError(str(error)) from None
        on_physics = isinstance(fault, ProcessFault) and fault.target == PHYSICS
        on_physics &= PHYSICS not in self.grid.index
        if self.estimated and (on_physics or isinstance(fault, SetLoad)):
            raise InputError("this lab has no physics server; do that on the emulator itself")

    @cached_property
    def law(self) -> type[Law]:
        return find_law(self.algorithm or DEFAULT_ALGORITHMS[self.smart])

    @property
    def mode(self) -> Control:
        """The control mode in force: the one asked for, or the usual one."""
        return self.control or usual_control(self.law, self.grid.balanced)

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

    @cached_property
    def shared_links(self) -> list[str]:
        """Those of the run's link and its planned ones that are shared lines."""
        planned = (fault.link for fault in map(typed, self.faults) if isinstance(fault, SetLink))
        return [link for link in (self.link, *planned) if parse_link(link).shared]

    @property
    def rules_table(self) -> RulesTable:
        registers, pace_s = self.device != "physics", self.pace_s
        if pace_s is None and (self.rounds is not None or self.profile is not None):
            pace_s = Timing(self.modems.bit_count()).pace_s  # someone is counting on every lap
        # An option that the agents' rules have under the same name goes to them as it is.
        shared = {f.name for f in fields(RulesTable)} & {f.name for f in fields(self)}
        values: dict[str, Any] = {name: getattr(self, name) for name in shared} | {
            "algorithm": self.law.name,
            "control": self.mode,
            "frame_v": self.grid.voltage_v if self.grid.load_model == "current" else None,
            "probe_thevenin": self.thevenin == "probe",
            "pace_s": pace_s,
            "max_loading": self.held_loading,
            "backstop_s": 0.0 if self.no_backstop else self._backstop_s,
            "meter_error": max(self.meters.total, METER_ERROR * registers),
            "meter_noise": max(self.meters.noisy, METER_NOISE * registers),
        }
        return RulesTable(**values)

    @property
    def _backstop_s(self) -> float:
        """A replay's backstop is sped up with it, as far as a host can keep up."""
        shortest_s = SHORTEST_BACKSTOP_S * Timing(self.modems.bit_count()).scale
        return min(max(BACKSTOP_S / self._speedup, shortest_s), BACKSTOP_S)

    @cached_property
    def feeder_table(self) -> FeederTable:
        """The line map that agents are given, with its errors, and as yet without addresses."""
        random, every_phase = self.random("map"), self.max_unbalance is not None
        return draw_line_map(self.grid, self.map_error, random, self.phase_error, every_phase)

    @cached_property
    def rules(self) -> Rules:
        return build_rules(self.rules_table, line_map(self.feeder_table, self.modems))

    @cached_property
    def meters(self) -> MeterErrors:
        return MeterErrors(
            self.meter_noise, self.meter_bias, self.angle_noise_deg, self.angle_bias_deg
        )

    @cached_property
    def _speedup(self) -> float:
        """Unless told otherwise, a profile's step lasts long enough for two laps."""
        speedup, timing = self.speedup or 1.0, parse_link(self.link).timing(self.modems.bit_count())
        if self.profile is not None and self.speedup is None:
            lap_s = timing.pace_s if self.pace_s is None else self.pace_s
            lap_s += 6 * timing.nodes * timing.one_way_s
            speedup = max(self.profile.step_s / (2 * max(lap_s, timing.watch_s)), 1.0)
        return speedup

    @cached_property
    def plant_options(self) -> PlantOptions:
        return PlantOptions(self.band_pu, self.meters, self.seed, self.profile, self._speedup)

    @property
    def surroundings(self) -> PlantOptions:
        """`plant_options`, by the name that version 0.1 gave it."""
        return self.plant_options

    def settings(self, node: Node) -> Settings:
        generator = self.grid.generators.get(self.grid.ids[node])
        ratings = None if generator is None else Ratings(**asdict(generator))
        return Settings(self.rules, node, ratings, self.grid.turns[node])

    def random(self, purpose: str) -> Random:
        """Each purpose has its own stream, so that changing one option leaves the others alone."""
        return Random(f"{self.seed}/{purpose}")

    @cached_property
    def broken(self) -> frozenset[Cut]:
        """The lines that are cut from the start. A larger share includes those of a smaller one."""
        lines = list(range(1, len(self.grid.ids)))
        self.random("broken").shuffle(lines)
        chosen = [(self.grid.parents[n], n) for n in lines[: round(self.broken_links * len(lines))]]
        return frozenset(cut for a, b in chosen for cut in (Cut(a, b), Cut(b, a)))

    @cached_property
    def schedule(self) -> list[Fault]:
        random = self.random("chaos")
        unplanned = chaos(self.grid, self.rules, self.link, random, self.chaos_s)
        return sorted([*self.faults, *unplanned], key=lambda fault: fault.at_s)
