"""Shows on standard error how far long work has come, and how long it has left.

A terminal gets one line that is redrawn and then wiped. Anything else gets a plain line now and
then. Work that ends quickly shows nothing.
"""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from typing import TextIO

from powerflow.progress import Task, listed_in

FIRST_S, REDRAW_S, LINE_S = 1.5, 0.25, 5.0


def describe(tasks: Sequence[Task], now_s: float) -> str:
    """From the outermost task inwards."""
    parts = []
    for task in tasks:
        spent_s, words = now_s - task.began_s, [task.detail] if task.detail else []
        if share := task.share:
            left = _length(spent_s * (1 - share) / share)
            words += (
                [f"at most {left} left"]
                if task.may_end_early
                else [f"{share:.0%}", f"about {left} left"]
            )
        elif task is tasks[-1]:
            words.append(f"{_length(spent_s)} so far")
        parts.append(f"{task.label}: {', '.join(words)}" if words else task.label)
    return "".join(c if c.isprintable() else "?" for c in " | ".join(parts))


def _length(length_s: float) -> str:
    units = (("h", 3600), ("min", 60))
    name, unit_s = next(((n, s) for n, s in units if length_s >= 1.5 * s), ("s", 1))
    return f"{length_s / unit_s:.0f} {name}"


@contextlib.contextmanager
def showing_progress(stream: TextIO | None = None) -> Iterator[None]:
    """Print nothing else until the block has ended."""
    out, tasks, ended = stream or sys.stderr, list[Task](), threading.Event()

    def show() -> None:
        redraws, wait_s, drawn = out.isatty(), FIRST_S, False
        with contextlib.suppress(OSError):  # a closed pipe must not stop the work
            while not ended.wait(wait_s):
                text = describe(tasks[:], time.monotonic())
                wait_s = REDRAW_S if redraws or not text else LINE_S
                if redraws:
                    drawn, width = True, shutil.get_terminal_size().columns - 1
                    print(f"\r{text[-width:]}\x1b[K", end="", file=out, flush=True)
                elif text:
                    print(text, file=out, flush=True)
            print("\r\x1b[K" * drawn, end="", file=out, flush=True)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        with listed_in(tasks):
            yield
    finally:
        ended.set()
        thread.join()
