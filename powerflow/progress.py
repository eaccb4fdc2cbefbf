"""How far long work has come. The work only keeps count, and whoever is watching shows it."""

import contextlib
import time
from collections.abc import Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Task:
    label: str
    share: float | None = None
    """Of the work that is done, if that can be known."""
    may_end_early: bool = False
    detail: str = ""
    began_s: float = field(default_factory=time.monotonic)


_UNDER_WAY: ContextVar[list[Task]] = ContextVar("tasks")


@contextlib.contextmanager
def listed_in(tasks: list[Task]) -> Iterator[None]:
    """Keep the tasks under way in this list, outermost first. Another thread may look at them."""
    token = _UNDER_WAY.set(tasks)
    try:
        yield
    finally:
        _UNDER_WAY.reset(token)


@contextlib.contextmanager
def task(label: str) -> Iterator[Task]:
    tasks, begun = _UNDER_WAY.get([]), Task(label)
    tasks.append(begun)
    try:
        yield begun
    finally:
        tasks.remove(begun)


def counted(label: str, items: Iterable[T], total: int | None = None) -> Iterator[T]:
    """The items, as a task that advances with each."""
    total = len(items) if isinstance(items, Sized) else total
    with task(label) as counting:
        for done, item in enumerate(items):
            counting.share = min(done / total, 1.0) if total else None
            yield item
