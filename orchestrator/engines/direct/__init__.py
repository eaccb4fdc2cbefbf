"""Runs the agents' own control laws with no frames, links or clock, for when only results count.

`engine` passes the token, `ring` carries questions by function call, and `devices` answers the
laws' measurements and setpoints. `obstacle` says when a scenario needs the simulator instead.
`replay` shares a profile out among workers, and `rows` is the table that comes of it.
"""

from orchestrator.engines.direct.engine import obstacle
from orchestrator.engines.direct.frameless import FramelessResult, Step, run_frameless
from orchestrator.engines.direct.replay import run_direct

__all__ = ["FramelessResult", "Step", "obstacle", "run_direct", "run_frameless"]
