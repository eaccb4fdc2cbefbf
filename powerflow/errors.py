"""The errors that this package raises."""

import contextlib
from collections.abc import Iterator


class PowerflowError(Exception):
    """The root of every error below."""


class GridError(PowerflowError):
    """Bad input. The message names the file if there is one, the place and the cause."""


class NotConverged(PowerflowError):
    """A calculation found no answer that can be trusted."""


@contextlib.contextmanager
def within(place: object) -> Iterator[None]:
    """Put the file or the place in front of any GridError's message."""
    try:
        yield
    except GridError as error:
        raise GridError(f"{place}: {error}") from None
