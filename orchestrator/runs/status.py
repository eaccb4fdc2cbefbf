"""What `gridring status` shows."""

from collections.abc import Mapping
from typing import Any

from agent.model.log_text import ring_name
from agent.model.nodes import Node, has
from orchestrator.physics.events import Solved
from orchestrator.runs.state import RunState
from orchestrator.runs.summary import generator_table, recovery_table

FORMAT = 1
RECENT_RECOVERIES = 100


def status_of(run_state: RunState, pids: Mapping[Node, int]) -> dict[str, Any]:
    ids, fault_state, holder = run_state.scenario.grid.ids, run_state.fault_state, run_state.holder
    live = run_state.live
    return {
        "format": FORMAT,
        "running": run_state.ended is None,
        "time_s": round(run_state.time_s, 3),
        "algorithm": fault_state.algorithm,
        "link": fault_state.link,
        "line": run_state.line.snapshot(run_state.time_s),
        "loss_w": run_state.state.loss_w if isinstance(run_state.state, Solved) else None,
        "estimated": run_state.scenario.estimated,
        "unmetered": run_state.readings.unmetered if run_state.scenario.estimated else [],
        "events": run_state.records,
        "steps": run_state.steps,
        "rounds": run_state.rounds,
        "rings": len(live),
        "settled": run_state.settled,
        "converged": run_state.first_lap_s is not None and run_state.converged,
        "token_holder": None if holder is None else ids[holder],
        "cuts": [[ids[start], ids[end]] for start, end in sorted(fault_state.cuts)],
        "nodes": {
            ids[node]: {
                "pid": pids.get(node),
                "alive": run_state.ended is None and has(fault_state.alive, node),
                "responding": run_state.ended is None and has(fault_state.running, node),
                "ring": next((ring_name(r.id, ids) for r in live if has(r.members, node)), None),
            }
            for node in run_state.scenario.agents
        },
        "generators": generator_table(run_state),
        "recoveries": recovery_table(run_state)[-RECENT_RECOVERIES:],
    }
