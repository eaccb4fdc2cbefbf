"""fresh-start: the final loss is what the same members, with the same memories, reach from cold."""

import math
from dataclasses import replace

from agent.laws.registry import find_law
from agent.laws.site import Memory
from agent.model.events import Formed, Remembers
from agent.model.nodes import Node, RingId, each
from orchestrator.check.rest import come_to_rest, most_laps
from orchestrator.check.rule import Findings
from orchestrator.engines.sim.simulator import Simulation
from orchestrator.faults.kinds import BaseFault, CutLine, SetAlgorithm, SetLoad
from orchestrator.physics.events import Period, Solved
from orchestrator.runs.endings import Ending
from orchestrator.runs.records import Record
from orchestrator.runs.state import RunState

LOSS_TOLERANCE = 1e-3  # of the loss, plus a hundredth of that of the loss with no control
BINDING_TOLERANCE = 1e-2  # where a limit binds, a millivolt is worth many watts
SUN_TOLERANCE = 1e-4  # of the power available; a search stops that far inside its limits
EDGE_PU = 1e-4
SPARE_ROUNDS = 500

References = dict[str, Solved]  # fresh starts already run, for runs that share grid, loads and law


class FreshStart:
    def __init__(self, run_state: RunState, findings: Findings, known: References) -> None:
        self._known = known
        self._run_state, self._scenario, self._findings = run_state, run_state.scenario, findings
        self._memories: dict[RingId, dict[Node, Remembers]] = {}
        self._rounds_before = 0  # the last change
        self._changed = False  # the loads or the law
        self._initial_w: float | None = None

    def add(self, record: Record) -> None:
        _, node, event = record
        if isinstance(event, (BaseFault, Formed, Period)):
            self._rounds_before = self._run_state.rounds
        if type(event) is Remembers and node is not None:
            self._memories.setdefault(event.ring, {})[node] = event
        elif isinstance(event, (SetAlgorithm, SetLoad, Period)):
            self._changed = True
        elif self._initial_w is None and isinstance(event, Solved):
            self._initial_w = event.loss_w

    def conclude(self) -> None:
        if why := self._compare():
            self._findings.unchecked["fresh-start"] = why
        else:
            self._findings.judged.add("fresh-start")

    def _compare(self) -> str | None:
        """Returns why the loss could not be checked, if it could not."""
        run_state, state, scenario = self._run_state, self._run_state.state, self._scenario
        if run_state.ended is not None and run_state.ended.gave_up:
            self._findings.flag("fresh-start", run_state.time_s, f"the run {run_state.ended}")
            return None
        moving = run_state.ended is Ending.STILL_MOVING
        if not isinstance(state, Solved) or not (run_state.converged or moving):
            return "the run had not converged when it ended"
        if scenario.meters.noisy:
            return "with noisy meters, no two runs end alike"
        if self._changed and _noticed(run_state, "rating"):
            return "a generator with no rating has taken one from its past"
        if scenario.hosts or scenario.device != "physics":
            return "the simulator has no model of a lab's devices"
        if not run_state.fault_state.running:
            return "no agent was running at the end"
        curtails = scenario.mode == "curtail"
        if curtails and len(run_state.live) > 1:
            return "rings that share a voltage limit settle where their history leaves them"
        # A run that is still moving must be as far as a fresh start gets in half the time.
        calm_rounds = max(run_state.rounds - self._rounds_before, 0)
        most_rounds = calm_rounds // 2 if moving else 2 * run_state.rounds + SPARE_ROUNDS
        if isinstance(fresh := self._fresh_state(most_rounds), str):
            return fresh
        cost_w, fresh_w = (end.loss_w + curtails * end.unused_w for end in (state, fresh))
        # A ring rests until its voltage moves by a few millivolts, as another ring may move it.
        # That is worth next to nothing only where the loss is at its least.
        off_the_least = len(run_state.live) > 1 and (self._leaves_band(state) or self._misled())
        tolerance = BINDING_TOLERANCE if curtails or off_the_least else LOSS_TOLERANCE
        sun_w = sum(unit.available_w or 0.0 for unit in scenario.grid.generators.values())
        allowed_w = tolerance * (fresh_w + (self._initial_w or 0) / 100)
        if abs(cost_w - fresh_w) > allowed_w + curtails * SUN_TOLERANCE * sun_w:
            what = "loss and curtailment come to" if curtails else "the loss is"
            text = f"{what} {cost_w:.6g} W, but a fresh start reaches {fresh_w:.6g} W"
            self._findings.flag("fresh-start", run_state.time_s, text)
        return None

    def _leaves_band(self, state: Solved) -> bool:
        """Or touches its edge, as far as the meters can tell, under a law that tries to hold it."""
        low_pu, high_pu = self._scenario.band_pu or (0.0, math.inf)
        edge_pu = EDGE_PU + self._scenario.meter_bias
        inside = low_pu + edge_pu < state.min_voltage_pu <= state.max_voltage_pu < high_pu - edge_pu
        return find_law(self._run_state.fault_state.algorithm).holds_band and not inside

    def _misled(self) -> bool:
        """Does the law steer by small differences of voltage, read from biased meters?"""
        law = find_law(self._run_state.fault_state.algorithm)
        return law.needs_angles and self._scenario.rules.meter_error > 0

    def _fresh_state(self, most_rounds: int) -> Solved | str:
        """Start the survivors afresh on ideal links, with the same cuts, loads and memories.

        Returns where they end, or why that says nothing of the run.
        """
        run_state, fault_state = self._run_state, self._run_state.fault_state
        memories: dict[Node, Memory] = {}
        for ring in run_state.live:  # with parallel branches, the PCC remembers something in each
            for node, known in self._memories.get(ring.id, {}).items():
                memory = memories.setdefault(node, Memory(pcc_v=known.pcc_v))
                memory.demands_va.update(known.demands)
                memory.branches_va.update(known.branches)
                memory.generators |= known.generators
        key = repr((fault_state.running, sorted(fault_state.cuts), memories))
        if key in self._known:
            return self._known[key]
        scenario = replace(
            self._scenario,
            grid=run_state.loaded_grid(),
            algorithm=fault_state.algorithm,
            control=self._scenario.mode,
            link="ideal",
            rounds=None,
            duration_s=None,
            faults=(),
            chaos_s=0.0,
            broken_links=0.0,
            clock_drift=0.0,
            pace_s=None,
            profile=None,
            speedup=None,
        )
        fresh = Simulation(
            scenario, absent=scenario.modems & ~fault_state.running, memories=memories
        )
        ids = scenario.grid.ids
        for start, end in sorted(fault_state.cuts):
            fresh.apply(CutLine(ids[start], ids[end], one_way=True))
        lap_limit = max(most_rounds, 2 * most_laps(run_state) + SPARE_ROUNDS)
        if (state := come_to_rest(fresh, most_rounds, lap_limit)) is None:
            rounds = min(most_rounds, fresh.run_state.rounds)
            return f"a fresh start has not converged by round {rounds}"
        halted, halted_afresh = _noticed(run_state, "halted"), _noticed(fresh.run_state, "halted")
        if self._changed and halted - halted_afresh:
            return "the guard has halted the law under loads that are past"
        if len(run_state.live) > 1 and halted != halted_afresh:
            return "what the guard finds depends on whether another ring has moved before"
        self._known[key] = state
        return state


def _noticed(run_state: RunState, topic: str) -> set[Node]:
    """The running agents whose notice on this topic still holds."""
    running = each(run_state.fault_state.running)
    return {node for node in running if (node, topic) in run_state.notices}
