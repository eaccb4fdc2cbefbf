"""The optional packages that campaigns and clusters need."""

from importlib.util import find_spec

from orchestrator.errors import InputError


def require(*packages: str) -> None:
    """Call before the work starts, so that hours of it cannot end in an import error."""
    if missing := [name for name in packages if find_spec(name) is None]:
        raise InputError(
            f"this command needs {' and '.join(missing)}; "
            "install the extra with: pip install 'gridring[campaigns]'"
        )
