"""Every control law, by name."""

from agent.errors import ConfigError
from agent.laws.cbsc import Cbsc, CbscEnhanced, CbscLiteral
from agent.laws.dorpf import Dorpf
from agent.laws.local import ExtendedLocalControl, LocalControl, NoControl
from agent.laws.site import Law
from agent.laws.vbsc import Vbsc

LAWS: dict[str, type[Law]] = {
    law.name: law
    for law in (
        NoControl,
        LocalControl,
        ExtendedLocalControl,
        Cbsc,
        CbscEnhanced,
        CbscLiteral,
        Vbsc,
        Dorpf,
    )
}


def find_law(name: str) -> type[Law]:
    if name not in LAWS:
        raise ConfigError(f"unknown algorithm {name!r}; choose one of {', '.join(LAWS)}")
    return LAWS[name]
