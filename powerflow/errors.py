"""The errors that this package raises."""


class PowerflowError(Exception):
    """The root of every error below."""


class GridError(PowerflowError):
    """Bad input. The message names the file if there is one, the place and the cause."""


class NotConverged(PowerflowError):
    """A calculation found no answer that can be trusted."""
