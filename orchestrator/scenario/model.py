"""Everything that defines a run. A scenario that could be constructed can be run.

`subjects/` declares and checks its options. Here several subjects together give what the engines
need: the agents' rules and settings, the plant's options and the schedule of faults.
"""

from collections.abc import Iterable
from dataclasses import KW_ONLY, InitVar, asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

from agent.devices.wiring import METER_ERROR, METER_NOISE
from agent.laws.parameters import checked, known_to
from agent.laws.registry import find_law
from agent.laws.site import Law
from agent.model.nodes import Node
from agent.model.ratings import Ratings
from agent.model.settings import BACKSTOP_S, Rules, Settings
from agent.model.timing import Timing
from agent.runtime.config import FeederTable, RulesTable, build_rules, line_map
from agent.shim.netem import parse_link
from orchestrator.faults.chaos import chaos
from orchestrator.faults.kinds import SetAlgorithm
from orchestrator.faults.model import Fault
from orchestrator.physics.options import PlantOptions
from orchestrator.scenario.conversions import convert_options, law_name
from orchestrator.scenario.declaration import as_input_error, check_options
from orchestrator.scenario.line_map import draw_line_map
from orchestrator.scenario.options import RunOptions
from orchestrator.scenario.subjects.control import usual_control
from powerflow.model.checks import store

SHORTEST_BACKSTOP_S = 0.1


def _switched_to(faults: Iterable[Fault]) -> list[type[Law]]:
    return [find_law(fault.target) for fault in faults if fault.action == SetAlgorithm.action]


@dataclass(frozen=True)
class Scenario(RunOptions):
    """The fields are the options of `gridring sim` and `gridring up`."""

    _: KW_ONLY
    # Says that a `Grid` was read from another tool's file. It decides `control`, and is not kept.
    imported: InitVar[bool] = False

    def __post_init__(self, imported: bool) -> None:
        with as_input_error():
            imported = convert_options(self) or imported
            check_options(self)
            if imported and self.control is None:
                store(self, control=usual_control(self.law, self.grid.balanced, imported))
            if self.parameters:
                store(self, parameters=checked([self.law, *self.other_laws], self.parameters))
            self._check_subjects()
            _ = self.rules

    def with_law(self, law: str | type[Law], **changes: Any) -> "Scenario":
        """The same scenario under another law, in the same control mode, with any other changes.

        It keeps the parameters that this law knows, or that one does to which a fault switches.
        """
        with as_input_error():
            laws = [find_law(law_name(law)), *_switched_to(changes.get("faults", self.faults))]
        changes = {"control": self.mode, "parameters": known_to(laws, self.parameters)} | changes
        return replace(self, algorithm=laws[0].name, other_algorithms=(), **changes)

    @property
    def other_laws(self) -> list[type[Law]]:
        """Those beside its own law that may take some of the parameters."""
        laws = [*map(find_law, self.other_algorithms), *_switched_to(self.faults)]
        return [law for law in dict.fromkeys(laws) if law is not self.law]

    @property
    def rules_table(self) -> RulesTable:
        registers, pace_s = self.device != "physics", self.pace_s
        if pace_s is None and (self.rounds is not None or self.profile is not None):
            pace_s = Timing(self.modems.bit_count()).pace_s  # someone is counting on every lap
        others = self.other_laws if self.parameters else []
        takers = tuple(law.name for law in others if known_to([law], self.parameters))
        # An option that the agents' rules have under the same name goes to them as it is.
        shared = {f.name for f in fields(RulesTable)} & {f.name for f in fields(self)}
        values: dict[str, Any] = {name: getattr(self, name) for name in shared} | {
            "algorithm": self.law.name,
            "other_algorithms": takers or None,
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
        return PlantOptions(
            self.band_pu, self.meters, self.seed, self.profile, self._speedup, self.max_unbalance
        )

    @property
    def surroundings(self) -> PlantOptions:
        """`plant_options`, by the name that version 0.1 gave it."""
        return self.plant_options

    def settings(self, node: Node) -> Settings:
        generator = self.grid.generators.get(self.grid.ids[node])
        ratings = None if generator is None else Ratings(**asdict(generator))
        return Settings(self.rules, node, ratings, self.grid.turns[node])

    @cached_property
    def schedule(self) -> list[Fault]:
        random = self.random("chaos")
        unplanned = chaos(self.grid, self.rules, self.link, random, self.chaos_s)
        return sorted([*self.faults, *unplanned], key=lambda fault: fault.at_s)
