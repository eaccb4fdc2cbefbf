"""Runs every check over a run's records."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from agent.model.events import Started, Took
from orchestrator.check.bounds import Bounds
from orchestrator.check.fresh_start import FreshStart
from orchestrator.check.inverters import Inverters
from orchestrator.check.progress import Progress
from orchestrator.check.rest import References
from orchestrator.check.rule import Findings, Violation
from orchestrator.check.safety import Safety
from orchestrator.check.settling import Settling
from orchestrator.check.whole_log import WholeLog
from orchestrator.faults.kinds import BaseFault, SetLink, SetLoad
from orchestrator.physics.events import Energised
from orchestrator.runs.causal import from_their_start, in_causal_order
from orchestrator.runs.directory import read_records, read_run
from orchestrator.runs.records import ArbiterChange, ArbiterHeard, Heard, Record, Silent
from orchestrator.runs.state import RunState
from orchestrator.scenario.model import Scenario

SORT_WINDOW = 50_000  # records; a live log is in order but for reports that came late
RULES = (
    *("one-token", "one-exchange", "every-turn", "fresh-setpoint", "ratings", "reversion"),
    *("progress", "one-ring", "one-speaker", "fresh-start", "limits"),
)
Disturbance = BaseFault | Started | Silent | Heard | ArbiterChange | Energised


@dataclass(frozen=True)
class Judgement:
    violations: list[Violation]
    unchecked: list[str]  # rules that this run gave no chance to test, and why
    records: int
    bound_s: float  # for the rings to settle after the last fault
    settled_after_s: float | None = None  # how long they took, if they did
    judged: list[str] = field(default_factory=list)  # rules that this run could have broken

    @property
    def passed(self) -> bool:
        return not self.violations

    def to_json(self) -> dict[str, Any]:
        violations = [violation._asdict() for violation in self.violations]
        return {**vars(self), "passed": self.passed, "violations": violations}


class Checker:
    def __init__(
        self,
        scenario: Scenario,
        *,
        virtual: bool,
        references: References | None = None,
        repeatable: bool = True,
    ) -> None:
        """A run is `repeatable` if the simulator has its network."""
        self._run_state = run_state = RunState(scenario)
        self._findings = findings = Findings()
        self._bounds = bounds = Bounds(scenario, run_state.fault_state, virtual)
        self._safety = Safety(scenario, 0.0 if virtual else scenario.rules.timing.device_s)
        self._inverters = Inverters(scenario, bounds.reversion_s, findings, virtual)
        self._progress = Progress(run_state, bounds, findings)
        self.settling = Settling(run_state, bounds, findings, virtual)
        self._fresh_start = FreshStart(
            run_state, findings, {} if references is None else references, repeatable
        )
        self._records = 0
        self._blind_to_orders = scenario.device != "physics" and not scenario.estimated
        self._ran = False
        self._judgement: Judgement | None = None

    def add(self, record: Record) -> None:
        """Records must come in order of time."""
        self._records += 1
        event = record.event
        if isinstance(event, Disturbance) and not isinstance(event, SetLoad):
            self._disturb(record)
        else:
            self._run_state.add(record)
            self.settling.add(record)
            self._progress.add(record)
            self._ran |= type(event) is Took
        self._safety.add(record)
        self._fresh_start.add(record)
        self._inverters.add(record)

    def allow_for_mishap(self, time_s: float) -> None:
        """Something has happened to a frame that no record shows, so a new calm begins."""
        self._disturb(Record(time_s, None, SetLink(self._run_state.fault_state.link)))

    def judge(self) -> Judgement:
        """Call it after the last record."""
        self._judgement = self._judgement or self._conclude()
        return self._judgement

    def _disturb(self, record: Record) -> None:
        time_s, _, event = record
        struck_s = time_s
        if isinstance(event, Silent):
            struck_s = event.since_s
        elif isinstance(event, Heard | ArbiterHeard):  # agents may hear it before the observer
            struck_s -= self.settling.bound_s
        settled = self.settling.end(struck_s)
        self._run_state.add(record)
        power_on = not self._ran and isinstance(event, Started | Energised)
        self._bounds.follow(record, power_on)
        if not power_on:
            self._progress.disturb(record, settled)
        self.settling.begin(time_s)

    def _conclude(self) -> Judgement:
        findings, settling = self._findings, self.settling
        for rule in ("one-token", "one-exchange", "every-turn", "fresh-setpoint"):
            if self._ran:
                findings.judged.add(rule)
            else:
                findings.unchecked[rule] = "no ring ran"
        if self._blind_to_orders:
            findings.judged.discard("fresh-setpoint")
            findings.unchecked["fresh-setpoint"] = "registers do not say which order they carry"
        self._inverters.conclude()
        settling.conclude(self._run_state.time_s)
        self._fresh_start.conclude()
        unchecked = findings.unchecked.keys() - findings.judged
        return Judgement(
            sorted(self._safety.violations() + findings.violations, key=lambda v: v.time_s),
            [f"{rule}: {findings.unchecked[rule]}" for rule in RULES if rule in unchecked],
            self._records,
            settling.bound_s,
            settling.settled_after_s,
            [rule for rule in RULES if rule in findings.judged],
        )


def in_order(records: Iterable[Record]) -> Iterator[Record]:
    window: list[tuple[float, int, Record]] = []
    for number, record in enumerate(records):
        heapq.heappush(window, (record.time_s, number, record))
        if len(window) > SORT_WINDOW:
            yield heapq.heappop(window)[2]
    while window:
        yield heapq.heappop(window)[2]


def check_run(folder: str | Path) -> Judgement:
    """Judge the run in a directory, finished or not."""
    run = read_run(Path(folder))
    checker = Checker(run.scenario, virtual=run.driver == "sim", repeatable=not run.network)
    log = WholeLog(Path(folder))
    records = in_order(log.count(read_records(Path(folder), run.scenario)))
    if run.driver == "direct":
        count = sum(1 for _ in records)
        unchecked = ["the protocol's rules: the direct engine runs no protocol"]
        return Judgement(log.violations(), unchecked, count, 0.0)
    for record in from_their_start(in_causal_order(records)) if run.scenario.hosts else records:
        checker.add(record)
    judgement = checker.judge()
    return replace(judgement, violations=log.violations() + judgement.violations)
