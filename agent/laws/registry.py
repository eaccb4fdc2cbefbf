"""Every control law, by name: ours, and those that other packages offer as entry points."""

from collections.abc import Iterator, Mapping
from importlib import import_module

from agent.errors import ConfigError
from agent.laws.site import Law
from agent.model.documents import did_you_mean

ENTRY_POINTS = "gridring.laws"

_HOMES = {
    "none": ("local", "NoControl"),
    "lc": ("local", "LocalControl"),
    "elc": ("local", "ExtendedLocalControl"),
    "volt-var": ("voltvar", "VoltVar"),
    "volt-watt": ("voltwatt", "VoltWatt"),
    "volt-watt-centred": ("voltwatt", "CentredVoltWatt"),
    "as4777": ("as4777", "As4777"),
    "local-tuned": ("tuned", "LocalTuned"),
    "export-limit": ("export_limit", "ExportLimit"),
    "envelope": ("envelope.law", "Envelope"),
    "cbsc": ("cbsc", "Cbsc"),
    "cbsc-ec": ("cbsc", "CbscEnhanced"),
    "cbsc-literal": ("cbsc", "CbscLiteral"),
    "vbsc": ("vbsc", "Vbsc"),
    "dorpf": ("dorpf", "Dorpf"),
    "kron": ("kron", "Kron"),
    "exact": ("exact.law", "Exact"),
}


class _OurLaws(Mapping[str, type[Law]]):
    """Imports a law when it is looked up: an agent runs only one."""

    def __getitem__(self, name: str) -> type[Law]:
        module, attribute = _HOMES[name]
        law: type[Law] = getattr(import_module(f"agent.laws.{module}"), attribute)
        return law

    def __iter__(self) -> Iterator[str]:
        return iter(_HOMES)

    def __len__(self) -> int:
        return len(_HOMES)


LAWS = _OurLaws()
_loaded: dict[str, type[Law]] = {}


def law_names() -> list[str]:
    from importlib.metadata import entry_points

    return [*LAWS, *sorted(entry_points(group=ENTRY_POINTS).names - LAWS.keys())]


def find_law(name: str) -> type[Law]:
    if name not in _loaded:
        _loaded[name] = LAWS.get(name) or _load(name)
    return _loaded[name]


def register_law(law: type) -> str:
    """Make a class known in this process alone, and return its name: its own, or the class's."""
    if not issubclass(law, Law):
        raise ConfigError(f"{law.__name__} is no control law: make it a subclass of Law")
    name = str(vars(law).get("name") or law.__name__.lower())
    if name not in law_names():
        law.name, _loaded[name] = name, law
    elif find_law(name) is not law:
        raise ConfigError(f"the name {name!r} is taken; give {law.__name__} a `name` of its own")
    return name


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
