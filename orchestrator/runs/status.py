"""The snapshot that `gridring status` shows."""

from collections.abc import Mapping
from typing import Any

from agent.nodes import Node, has
from agent.story import ring_name
from orchestrator.physics.events import Solved
from orchestrator.runs.directory import FORMAT
from orchestrator.runs.ledger import Ledger
from orchestrator.runs.result import generator_table, recovery_table

RECENT_RECOVERIES = 100


def snapshot(ledger: Ledger, pids: Mapping[Node, int]) -> dict[str, Any]:
    ids, truth, holder = ledger.scenario.grid.ids, ledger.truth, ledger.holder
    live = ledger.live
    return {
        "format": FORMAT,
        "running": ledger.ended is None,
        "time_s": round(ledger.time_s, 3),
        "algorithm": truth.algorithm,
        "link": truth.link,
        "loss_w": ledger.state.loss_w if isinstance(ledger.state, Solved) else None,
        "estimated": ledger.scenario.estimated,
        "unmetered": ledger.readings.unmetered if ledger.scenario.estimated else [],
        "steps": ledger.steps,
        "rounds": ledger.rounds,
        "rings": len(live),
        "settled": ledger.settled,
        "converged": ledger.first_lap_s is not None and ledger.converged,
        "token_holder": None if holder is None else ids[holder],
        "cuts": [[ids[start], ids[end]] for start, end in sorted(truth.cuts)],
        "nodes": {
            ids[node]: {
                "pid": pids.get(node),
                "alive": ledger.ended is None and has(truth.alive, node),
                "responding": ledger.ended is None and has(truth.running, node),
                "ring": next((ring_name(r.id, ids) for r in live if has(r.members, node)), None),
            }
            for node in ledger.scenario.agents
        },
        "generators": generator_table(ledger),
        "recoveries": recovery_table(ledger)[-RECENT_RECOVERIES:],
    }
