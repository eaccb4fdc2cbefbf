"""What must hold of the plant once the faults are over and the agents have come to rest.

fresh-start  the faults have left no trace in the agents: the plant costs what it does after a
             cold start, in which the same agents start anew on the plant as it now stands
limits       under `curtail`, the plant is no farther beyond its band and ratings than after that
             cold start, and a ring that holds the band keeps its members inside or says it cannot

The cold start is given whatever the plant and the agents rightly carry over, so neither promise
asks for a plant without memory.
"""

import math

from agent.laws.registry import find_law
from agent.laws.site import Law
from agent.model.events import Formed, Notice, Remembers, Started
from agent.model.nodes import Node, RingId, each, node_set
from orchestrator.check.rest import References, cold_start, noticed
from orchestrator.check.rule import Findings
from orchestrator.faults.kinds import BaseFault, SetAlgorithm, SetLoad
from orchestrator.physics.events import Period, Solved
from orchestrator.runs.endings import Ending
from orchestrator.runs.records import Record
from orchestrator.runs.state import RunState

LOSS_TOLERANCE = 1e-3  # of the loss, plus a hundredth of that of the loss with no control
BINDING_TOLERANCE = 1e-2  # where a limit binds, a millivolt is worth many watts
SUN_TOLERANCE = 1e-4  # of the power available; a search stops that far inside its limits
EDGE_PU, BAND_TOLERANCE_PU, LOADING_TOLERANCE = 1e-4, 1e-3, 1e-2


class FreshStart:
    def __init__(
        self, run_state: RunState, findings: Findings, known: References, repeatable: bool
    ) -> None:
        self._known, self._repeatable = known, repeatable
        self._run_state, self._scenario, self._findings = run_state, run_state.scenario, findings
        self._curtails = self._scenario.mode == "curtail"
        self._memories: dict[RingId, dict[Node, Remembers]] = {}
        self._rounds_before = 0  # the last change
        self._changed = False  # the loads or the law
        self._sized: set[Node | None] = set()  # those that take their largest load for a rating
        self._dated: set[Node | None] = set()  # and have seen loads that are past

    @property
    def _law(self) -> type[Law]:
        return find_law(self._run_state.fault_state.algorithm)

    def add(self, record: Record) -> None:
        _, node, event = record
        if isinstance(event, (BaseFault, Formed, Period)):
            self._rounds_before = self._run_state.rounds
            self._changed |= isinstance(event, (SetAlgorithm, SetLoad, Period))
            if isinstance(event, (SetLoad, Period)):
                self._dated = set(self._sized)
        elif type(event) is Remembers and node is not None:
            self._memories.setdefault(event.ring, {})[node] = event
        elif type(event) is Notice and event.topic == "rating":
            self._sized.add(node)
        elif type(event) is Started:
            self._sized.discard(node)
            self._dated.discard(node)

    def conclude(self) -> None:
        run_state = self._run_state
        if run_state.ended is not None and run_state.ended.gave_up:
            self._flag("fresh-start", f"the run {run_state.ended}")
        elif why := self._compare():
            self._findings.unchecked["fresh-start"] = why
            if self._curtails and len(run_state.live) > 1:
                self._findings.unchecked["limits"] = why

    def _compare(self) -> str | None:
        """Both must be at rest, on one plant, with the same memories. Returns which was not so."""
        run_state, state, scenario = self._run_state, self._run_state.state, self._scenario
        moving = run_state.ended is Ending.STILL_MOVING
        if not (isinstance(state, Solved) and run_state.live and (run_state.converged or moving)):
            return "no ring had converged when the run ended"
        built_in = self._repeatable and scenario.device == "physics" and not scenario.hosts
        if scenario.meters.noisy or not built_in:
            return "the simulator cannot repeat noisy meters, a lab's devices or another network"
        if self._curtails and run_state.converged and self._law.holds_band:
            self._check_members(state)
        # A run that is still moving must be as far as a fresh start gets in half the time.
        half = max(run_state.rounds - self._rounds_before, 0) // 2 if moving else None
        fresh = cold_start(run_state, self._memories, half, self._known)
        if fresh.state is None:
            return f"a fresh start has not converged by round {fresh.rounds}"
        # The guard's verdict lasts, and other loads or another ring's moves may have swayed it.
        swayed = self._changed or len(run_state.live) > 1
        dated = self._dated.intersection(each(run_state.fault_state.running))
        if dated or (swayed and noticed(run_state, "halted") != fresh.halted):
            return "an agent keeps a halt or a stand-in rating that a fresh start cannot be given"
        self._compare_costs(state, fresh.state)
        if self._curtails:
            self._compare_limits(state, fresh.state)
        return None

    def _compare_costs(self, state: Solved, fresh: Solved) -> None:
        """Either way: a split ring, or a law for voltage, that has gone wrong may lose less."""
        self._findings.judged.add("fresh-start")
        scenario, curtails, law = self._scenario, self._curtails, self._law
        # A ring rests until its voltage moves by a few millivolts, as another ring may move it.
        # That is worth next to nothing only where the loss is at its least.
        at_edge = law.holds_band and self._outside_pu(state) >= -EDGE_PU - scenario.meter_bias
        misled = law.needs_angles and scenario.rules.meter_error > 0
        off_the_least = len(self._run_state.live) > 1 and (at_edge or misled)
        tolerance = BINDING_TOLERANCE if curtails or off_the_least else LOSS_TOLERANCE
        cost_w, fresh_w = (end.loss_w + curtails * end.unused_w for end in (state, fresh))
        sun_w = sum(unit.available_w or 0.0 for unit in scenario.grid.generators.values())
        allowed_w = tolerance * (fresh_w + (self._run_state.initial_loss_w or 0) / 100)
        if abs(cost_w - fresh_w) > allowed_w + curtails * SUN_TOLERANCE * sun_w:
            what = "loss and curtailment come to" if curtails else "the loss is"
            text = f"{what} {cost_w:.6g} W, but a fresh start reaches {fresh_w:.6g} W"
            self._flag("fresh-start", text)

    def _compare_limits(self, state: Solved, fresh: Solved) -> None:
        self._findings.judged.add("limits")
        outside_pu, fresh_pu = self._outside_pu(state), max(self._outside_pu(fresh), 0.0)
        if outside_pu > fresh_pu + BAND_TOLERANCE_PU:
            text = f"a voltage is {outside_pu:.4f} pu out of band"
            self._flag("limits", f"{text}, but {fresh_pu:.4f} after a fresh start")
        loading = state.max_loading or 0.0  # older logs do not have it
        allowed = max(fresh.max_loading or 0.0, self._scenario.held_loading or 1.0)
        if loading > allowed * (1 + LOADING_TOLERANCE):
            text = f"a line or transformer carries {loading:.1%} of its rating"
            self._flag("limits", f"{text}, but a fresh start keeps within {allowed:.1%}")

    def _check_members(self, state: Solved) -> None:
        """A cold start would share a law's own mistake, so this part needs none."""
        run_state, scenario = self._run_state, self._scenario
        generators = node_set(scenario.grid.index[name] for name in scenario.grid.generators)
        unable = noticed(run_state, "voltage-band")
        rings = (ring.members for ring in run_state.live if ring.members.bit_count() > 1)
        held = {n for ring in rings if ring & generators and not ring & unable for n in each(ring)}
        outside_pu, outside = self._outside_pu(state), run_state.excursions.open.keys()
        allowed_pu = BAND_TOLERANCE_PU + scenario.meter_bias * state.max_voltage_pu
        if outside_pu > allowed_pu and outside <= held:
            names = ", ".join(scenario.grid.ids[node] for node in outside)
            text = f"the voltage is up to {outside_pu:.4f} pu out of band at {names}"
            self._flag("limits", f"{text}, and no ring says that it cannot hold it")

    def _outside_pu(self, state: Solved) -> float:
        """How far the worst voltage is beyond the band; negative if all are inside."""
        low_pu, high_pu = self._scenario.band_pu or (0.0, math.inf)
        return max(low_pu - state.min_voltage_pu, state.max_voltage_pu - high_pu)

    def _flag(self, rule: str, text: str) -> None:
        self._findings.flag(rule, self._run_state.time_s, text)
