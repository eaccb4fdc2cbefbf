"""A run as text: commands, which start with `>`, and under each what then happened.

    > start exact pcc-a*-b* on g3    a law, any NAME=VALUE for it, a sketch and perhaps a link
    > kill a                         any fault, as `gridring fault` takes it
    > at input 12 lose               a mishap
    > wait 1.5                       seconds
    > calm                           until the run can be judged, with each input until it mends
    > show                           the loss and the rings

Playing a transcript keeps its commands, comments and blank lines, and writes the rest afresh. It
ends with the checker's violations, if there are any.
"""

import itertools
import typing
from collections.abc import Iterable, Iterator

from agent.errors import ConfigError
from agent.model.events import LinkDown
from agent.model.log_text import describe_event
from agent.model.nodes import each
from agent.protocol.messages import Data, Frame, Message, Poll
from agent.wire.codec import codec_for
from orchestrator.check.explore.mishaps import Input, Mishap, Schedule
from orchestrator.check.explore.run import ScheduledRun
from orchestrator.check.rule import Violation
from orchestrator.errors import InputError
from orchestrator.faults.file import from_words
from orchestrator.faults.model import Fault
from orchestrator.physics.events import Solved
from orchestrator.runs.log_text import describe_record
from orchestrator.runs.records import Record
from orchestrator.scenario.conversions import read_parameters
from orchestrator.scenario.model import Scenario
from powerflow.errors import GridError
from powerflow.model.checks import did_you_mean, shown
from powerflow.synthetic.sketch import sketch

LIMIT_BYTES, LONGEST_WAIT_S = 2**20, 3600
MOST_SHOWN = 200  # lines for one command


def commands_for(grid: str, algorithm: str, link: str, schedule: Schedule) -> list[str]:
    mishaps = (f"> at input {number} {mishap}" for number, mishap in schedule.items())
    return [f"> start {algorithm} {' '.join(grid.split())} on {link}", *mishaps, "> calm"]


class Player:
    def __init__(self) -> None:
        self.violations: list[Violation] = []
        self._run: ScheduledRun | None = None
        self._told: list[str] = []

    def play(self, lines: Iterable[str]) -> Iterator[str]:
        for number, line in enumerate(map(str.strip, lines), 1):
            if line.startswith(">"):
                try:
                    output = self._obey(*line[1:].split() or [""])
                except (InputError, ConfigError, GridError) as error:
                    raise InputError(f"line {number}: {error}") from None
                yield from (line, *output)
            elif line.startswith("#") or not line:
                yield line
        if self._run is None:
            raise InputError("there is no line such as '> start exact pcc-a*-b*'")
        if waiting := self._run.simulation.schedule:
            yield f"        the run ended before input {min(waiting)}"
        self.violations = self._run.violations()
        for rule, time_s, text in self.violations[:MOST_SHOWN]:
            yield f"{time_s:6.2f}  VIOLATION of {rule}: {' '.join(text.split())}"

    def _obey(self, command: str, *words: str) -> list[str]:
        command = command.lower()
        if (command == "start") != (self._run is None):
            raise InputError("'> start' must be the first command, and come once")
        if (run := self._run) is None:
            self._start(*words)
            return []
        match command, words:
            case "show", ():
                return [self._rings(run)]
            case "wait", (length,):
                run.simulation.run_for(_seconds(length))
            case "calm", ():
                run.simulation.on_input = lambda *struck: self._tell_input(run, *struck)
                run.finish()
            case "at", (_, number, mishap) if number.isdecimal() and len(number) < 9:
                run.plan(int(number), _mishap(mishap.lower()))
                return []
            case "at" | "wait" | "calm" | "show", _:
                raise InputError("write '> at input 12 lose', '> wait 1.5', '> calm' or '> show'")
            case _:
                run.simulation.apply(_fault(run.simulation.scenario, command, words))
                return []
        told, self._told = self._told, []
        left_out = [f"        and {len(told) - MOST_SHOWN:,} more"] * (len(told) > MOST_SHOWN)
        return told[:MOST_SHOWN] + left_out

    def _start(self, algorithm: str = "", *words: str) -> None:
        chains = list(itertools.takewhile(lambda word: word.lower() != "on", words))
        link = " ".join(words[len(chains) + 1 :]) or "ideal"
        values = read_parameters([word for word in chains if "=" in word])
        grid = sketch(" ".join(word for word in chains if "=" not in word))
        scenario = Scenario(grid, algorithm.lower(), link=link, parameters=values)
        self._run, ids = ScheduledRun(scenario), scenario.grid.ids

        def tell(record: Record) -> None:
            sentence = describe_record(record, ids)
            if isinstance(record.event, LinkDown) and record.node is not None:
                sentence = f"{ids[record.node]}: {describe_event(record.event, ids)}"
            if sentence:
                self._told.append(f"{record.time_s:6.2f}  {sentence}")

        self._run.simulation.listeners.append(tell)

    def _tell_input(self, run: ScheduledRun, arrival: Input, mishap: Mishap | None) -> None:
        simulation, (number, receiver, sender, content) = run.simulation, arrival
        if mishap or (not run.mended and simulation.choices(arrival)):
            ids = simulation.scenario.grid.ids
            if isinstance(content, bytes):
                what = _describe_frame(simulation.decode(content), len(ids))
            else:
                what = "a closed connection" if content is None else type(content).__name__
            source = "its device" if sender is None else ids[sender]
            text = f"input {number}: {ids[receiver]} gets {what} from {source}"
            self._told.append(f"{simulation.now:6.2f}  {text}" + f": {mishap}!" * bool(mishap))

    def _rings(self, run: ScheduledRun) -> str:
        run_state, ids = run.simulation.run_state, run.simulation.scenario.grid.ids
        rings = sorted(" ".join(ids[node] for node in each(r.members)) for r in run_state.live)
        loss = (
            f"{run_state.state.loss_w:.1f} W" if isinstance(run_state.state, Solved) else "unknown"
        )
        return f"        loss {loss}; rings: {' | '.join(rings)}"


def _describe_frame(frame: Frame, nodes: int) -> str:
    if not isinstance(frame, Data | Poll):
        return f"Status {frame.standing.name}"
    if isinstance(frame, Poll):
        what = "Poll" if frame.check else "a beacon"
    elif frame.piece or not frame.last:
        what = f"piece {frame.piece + 1} of a message"
    else:
        what = type(codec_for(typing.get_args(Message), nodes).decode(frame.chunk)).__name__
    return what + f", try {frame.attempt + 1}," * bool(frame.attempt)


def _seconds(word: str) -> float:
    try:
        if 0 <= (length_s := float(word)) <= LONGEST_WAIT_S:
            return length_s
    except ValueError:
        pass
    raise InputError(f"a wait is from 0 to {LONGEST_WAIT_S} seconds, not {shown(word)}")


def _mishap(word: str) -> Mishap:
    try:
        return Mishap(word)
    except ValueError:
        hint = did_you_mean(word, list(map(str, Mishap))) or f"; use {', '.join(Mishap)}"
        raise InputError(f"unknown mishap {shown(word)}{hint}") from None


def _fault(scenario: Scenario, action: str, words: Iterable[str]) -> Fault:
    named = [word for word in words if word != "one-way"]
    scenario.check_fault(fault := from_words(action, named, "one-way" in words))
    return fault
