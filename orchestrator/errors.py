"""The errors that the orchestrator raises on purpose."""


class OrchestratorError(Exception):
    """The root of every error below."""


class InputError(OrchestratorError):
    """Bad input. The message names the file or option, the place and the cause."""


class RunError(OrchestratorError):
    """The input was good, but the run could not be carried out."""
