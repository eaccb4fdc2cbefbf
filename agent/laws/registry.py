"""Every control law, by name: ours, and those that other packages offer as entry points."""

from agent.documents import did_you_mean
from agent.errors import ConfigError
from agent.laws.cbsc import Cbsc, CbscEnhanced, CbscLiteral
from agent.laws.dorpf import Dorpf
from agent.laws.exact.law import Exact
from agent.laws.kron import Kron
from agent.laws.local import ExtendedLocalControl, LocalControl, NoControl
from agent.laws.site import Law
from agent.laws.vbsc import Vbsc
from agent.laws.voltvar import VoltVar

ENTRY_POINTS = "gridring.laws"

LAWS: dict[str, type[Law]] = {
    law.name: law
    for law in (
        NoControl,
        LocalControl,
        ExtendedLocalControl,
        VoltVar,
        Cbsc,
        CbscEnhanced,
        CbscLiteral,
        Vbsc,
        Dorpf,
        Kron,
        Exact,
    )
}
_loaded: dict[str, type[Law]] = {}


def law_names() -> list[str]:
    from importlib.metadata import entry_points

    return [*LAWS, *sorted(entry_points(group=ENTRY_POINTS).names - LAWS.keys())]


def find_law(name: str) -> type[Law]:
    if name not in LAWS and name not in _loaded:
        _loaded[name] = _load(name)
    return LAWS.get(name) or _loaded[name]


def _load(name: str) -> type[Law]:
    from importlib.metadata import entry_points  # slow, and most agents never need it

    entry = next(iter(entry_points(group=ENTRY_POINTS, name=name)), None)
    if entry is None:
        hint = did_you_mean(name, law_names()) or f"; choose one of {', '.join(law_names())}"
        raise ConfigError(f"unknown algorithm {name!r}{hint}")
    try:
        law = entry.load()
    except Exception as error:
        raise ConfigError(f"algorithm {name!r}: cannot load {entry.value}: {error!r}") from None
    if not isinstance(law, type) or not issubclass(law, Law) or getattr(law, "name", "") != name:
        raise ConfigError(f"algorithm {name!r}: {entry.value} must be a Law whose name is {name!r}")
    return law
