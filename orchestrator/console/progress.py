"""What `up` shows while it runs: a live panel on a terminal, and plain lines anywhere else."""

import asyncio
import contextlib
import os
import sys
from collections.abc import AsyncIterator, Callable
from typing import TextIO

from agent.model.log_digest import Digest
from agent.model.log_text import kind_of
from orchestrator.console.output import power
from orchestrator.engines.live.observer import Observer
from orchestrator.faults.kinds import BaseFault
from orchestrator.physics.events import Solved
from orchestrator.runs.baselines import Baselines
from orchestrator.runs.log_text import FLOOD, describe_record, is_symptom
from orchestrator.runs.records import Record

PANEL_S, LINE_S, QUIET_LINE_S = 0.25, 1.0, 30.0
BAR_WIDTH = 30


class Progress:
    def __init__(self, observer: Observer, baselines: "asyncio.Future[Baselines]") -> None:
        self._observer, self._baselines = observer, baselines
        self._run_state = observer.run_state
        self._digest = Digest(FLOOD)
        self._ids = observer.run_state.scenario.grid.ids

    def losses(self) -> list[tuple[str, float | None]]:
        state, baselines = self._run_state.state, self._baselines
        known = baselines.done() and not baselines.cancelled() and baselines.exception() is None
        start_w, elc_w, optimal_w = baselines.result()[:3] if known else (None, None, None)
        if self._run_state.grid_version:
            elc_w = optimal_w = None  # they are those of the first loads
        now_w = state.loss_w if isinstance(state, Solved) else None
        label = "estimate" if self._run_state.scenario.estimated else "loss"
        return [(label, now_w), ("start", start_w), ("ELC", elc_w), ("optimum", optimal_w)]

    def workload(self) -> str:
        state = self._run_state.state
        if not isinstance(state, Solved):
            return "PCC unknown"
        return f"PCC {power(state.pcc_va.real)}, {power(state.pcc_va.imag, 'var')}"

    def ring(self) -> str:
        run_state, agents = self._run_state, self._run_state.scenario.modems.bit_count()
        if waiting := len(self._observer.awaited):
            processes = self._observer.processes
            return f"starting: {processes - waiting} of {processes} processes are up"
        rings, holder = len(run_state.live), run_state.holder
        token = "no token" if holder is None else f"token at {self._ids[holder]}"
        return (
            f"round {run_state.rounds}, {token}, {rings} ring{'s' * (rings != 1)}, "
            f"{run_state.fault_state.running.bit_count()} of {agents} agents"
        )

    def line(self) -> str:
        losses = ", ".join(f"{name} {power(w)}" for name, w in self.losses() if w is not None)
        return " | ".join(filter(None, [losses, self.ring(), self.workload() if losses else ""]))

    def panel(self) -> str:
        losses = self.losses()
        largest_w = max((w or 0.0 for _, w in losses), default=0.0) or 1.0
        bars = [
            f"{name:<8}{power(w):>12}  {'#' * round(BAR_WIDTH * (w or 0) / largest_w)}"
            for name, w in losses
        ]
        return "\n".join(["", *bars, self.workload(), self.ring()])

    def announce(self, say: Callable[[str], None], record: Record) -> None:
        if sentence := describe_record(record, self._ids):
            now_s, event = self._observer.now_s, record.event
            asked_for = isinstance(event, BaseFault)
            if asked_for or self._digest.admits(now_s, kind_of(event), is_symptom(record)):
                say(f"{record.time_s:7.2f} s  {sentence}")

    def sum_up(self, say: Callable[[str], None]) -> None:
        if summary := self._digest.summary(now_s := self._observer.now_s):
            say(f"{now_s:7.2f} s  {summary}")

    async def print_lines(self, stream: TextIO) -> None:
        def say(text: str) -> None:
            with contextlib.suppress(OSError):  # a closed pipe must not stop the testbed
                print(text, file=stream, flush=True)

        self._observer.listeners.append(lambda record: self.announce(say, record))
        shown, shown_s = None, 0.0
        while True:
            await asyncio.sleep(LINE_S)
            self.sum_up(say)
            now_s = self._observer.now_s
            news = ([power(w) for _, w in self.losses()], len(self._run_state.live))
            changed = news != shown and not self._digest.is_flooded(now_s)
            if changed or now_s > shown_s + QUIET_LINE_S:
                shown, shown_s = news, now_s
                say(f"{now_s:7.2f} s  {self.line()}")

    async def show_panel(self, stream: TextIO) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.text import Text

        console = Console(file=stream)

        def say(text: str) -> None:
            console.print(Text(text))

        with Live(console=console, auto_refresh=False, transient=True) as live:
            self._observer.listeners.append(lambda record: self.announce(say, record))
            while True:
                self.sum_up(say)
                live.update(Text(self.panel()), refresh=True)
                await asyncio.sleep(PANEL_S)


def owns_terminal(stream: TextIO) -> bool:
    """A job in the background would draw its panel over whatever the user types."""
    try:
        return os.tcgetpgrp(stream.fileno()) == os.getpgrp()
    except OSError:
        return False


@contextlib.asynccontextmanager
async def show_progress(
    observer: Observer, baselines: "asyncio.Future[Baselines]", stream: TextIO = sys.stderr
) -> AsyncIterator[None]:
    progress = Progress(observer, baselines)
    show = progress.show_panel if owns_terminal(stream) else progress.print_lines
    task = asyncio.create_task(show(stream))
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task
