"""The agent's configuration file."""

import os
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass, field, fields, replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from agent.devices.wiring import METER_ERROR, METER_NOISE, DeviceTable, Wiring, wire
from agent.errors import ConfigError
from agent.laws.parameters import checked
from agent.laws.registry import LAWS, find_law
from agent.model.documents import check_format, did_you_mean, parse, read_toml
from agent.model.line_map import LineMap
from agent.model.nodes import PCC, Node, NodeSet, each, has, node_set
from agent.model.ratings import Control, Ratings
from agent.model.sections import PHASES, Section, symmetric
from agent.model.settings import RuleOptions, Rules, Settings
from agent.net.endpoints import Address, Endpoint, Transport, check_key, parse_address, read_secret
from agent.net.names import is_numeric
from agent.shim.netem import Netem, parse_link

FORMAT = 1
LIMIT_BYTES = 8 * 2**20

F = TypeVar("F")
T = TypeVar("T")


class NodeTable(NamedTuple):
    """A node of the line map, with its modem if it has one. Ohms are referred to the PCC's side."""

    id: str
    parent: str | None = None
    r_ohm: float = 0.0
    x_ohm: float = 0.0
    address: str | None = None
    public_key: str | None = None
    base_v: float | None = None  # by default, the feeder's nominal_v
    g_siemens: float | None = None
    b_siemens: float | None = None
    rating_a: float | None = None
    # The rest describes an unbalanced feeder, whose PCC has `phases`: see `Section`.
    phases: str | None = None
    loop_r_ohm: tuple[float, ...] | None = None  # the upper triangle, row by row
    loop_x_ohm: tuple[float, ...] | None = None
    ports: str | None = None
    house: bool | None = None
    neutral: bool | None = None


class FeederTable(NamedTuple):
    nominal_v: float
    phases: int
    node: tuple[NodeTable, ...]


@dataclass(frozen=True, kw_only=True)
class RulesTable(RuleOptions):
    """It adds the two keys from which the timers are derived."""

    control: Control = field()  # a file must give it
    link: str = "ideal"
    device_s: float | None = None  # the longest that any member's device takes over a request
    other_algorithms: tuple[str, ...] | None = None  # that may take over, and use some parameters


class RatingsTable(NamedTuple):
    rating_va: float | None = None
    available_w: float | None = None
    idle_var: float = 0.0
    min_var: float | None = None
    max_var: float | None = None


class ServerTable(NamedTuple):
    address: str
    public_key: str


class ObserverTable(NamedTuple):
    address: str
    public_key: str
    wait_s: float = 0.0  # how long to wait for its word on the links before starting without it
    readings: bool = False  # it is a lab's: report readings, setpoints and running rings too
    bundle: str | None = None  # the id of the lab's bundle that this file came in


class ConfigFile(NamedTuple):
    format: int
    node: str
    listen: str
    secret_key_file: str  # relative to this file
    rules: RulesTable
    device: DeviceTable
    feeder: FeederTable | None = None
    generator: RatingsTable | None = None
    observer: ObserverTable | None = None
    turns: float = 1.0
    seed: int = 0
    real_link: bool = False  # rules.link describes our modem, so the shim must not add it again
    arbiter: ServerTable | None = None  # of a shared line that is imitated
    feeder_file: str | None = None  # in place of `feeder`; relative to this file
    transport: Transport | None = None  # by default, ZeroMQ


class FeederFile(NamedTuple):
    """A line map that several agents share."""

    format: int
    feeder: FeederTable


class Feeder(NamedTuple):
    map: LineMap
    modems: dict[Node, Endpoint]


@dataclass(frozen=True)
class Config:
    settings: Settings
    link: Netem
    seed: int
    listen: Address
    secret_key: bytes
    peers: dict[Node, Endpoint]
    wiring: Wiring
    observer: Endpoint | None
    wait_s: float
    readings: bool
    real_link: bool
    arbiter: Endpoint | None = None
    bundle: str | None = None
    transport: Transport = "zeromq"


def read_config(path: Path) -> Config:
    return _read(path, ConfigFile, lambda file: _build(file, path.parent))


def read_public_settings(path: Path, laws: Container[str]) -> Settings | None:
    """The rules and the line map, with no look at the key. None unless the law is one of these."""

    def build(file: ConfigFile) -> Settings | None:
        feeder = _feeder_of(file, path.parent).map
        ours = file.rules.algorithm in laws
        return Settings(build_rules(file.rules, feeder), PCC) if ours else None

    return _read(path, ConfigFile, build)


def _read(path: Path, kind: type[F], build: Callable[[F], T]) -> T:
    document = read_toml(path, LIMIT_BYTES)
    try:
        check_format(document, FORMAT)
        return build(parse(kind, document))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _feeder_of(file: ConfigFile, folder: Path) -> Feeder:
    if file.feeder_file is None:
        if file.feeder is None:
            raise ConfigError("the key 'feeder' is missing")
        return _feeder(file.feeder)
    if file.feeder is not None:
        raise ConfigError("give the line map as [feeder] or as feeder_file, not as both")
    path = folder / file.feeder_file
    return _read_feeder(path, path.stat().st_mtime_ns if path.is_file() else 0)


@lru_cache(maxsize=1)  # so that the agents that one process forks need not read it again
def _read_feeder(path: Path, changed_ns: int) -> Feeder:
    return _read(path, FeederFile, lambda file: _feeder(file.feeder))


def _feeder(table: FeederTable) -> Feeder:
    feeder = line_map(table)
    nodes = ((node, table.node[node]) for node in each(feeder.modems))
    return Feeder(feeder, {n: endpoint_of(row, f"feeder: node {row.id!r}") for n, row in nodes})


def endpoint_of(table: NodeTable | ObserverTable | ServerTable, place: str) -> Endpoint:
    if table.address is None or table.public_key is None:
        raise ConfigError(f"{place}: a modem needs both an address and a public_key")
    return Endpoint(parse_address(table.address, place), check_key(table.public_key, place))


def line_map(table: FeederTable, modems: NodeSet | None = None) -> LineMap:
    """Unless `modems` says otherwise, the nodes that have an address have one."""
    if table.nominal_v <= 0 or table.phases not in (1, 3):
        raise ConfigError("feeder: nominal_v must be positive, and phases 1 or 3")
    index: dict[str | None, int] = {}
    for node in table.node:
        if node.id in index:
            raise ConfigError(f"feeder: node {node.id!r} is listed twice")
        if (node.parent not in index) if index else (node.parent is not None):
            raise ConfigError(f"feeder: node {node.id!r} must come after its parent, the PCC first")
        if node.r_ohm < 0:
            raise ConfigError(f"feeder: node {node.id!r} has a negative r_ohm")
        if node.rating_a is not None and node.rating_a <= 0:
            raise ConfigError(f"feeder: node {node.id!r} needs a positive rating_a, or none")
        index[node.id] = len(index)
    if not index:
        raise ConfigError("feeder: it has no nodes")
    modems = modems or node_set(i for i, n in enumerate(table.node) if n.address or n.public_key)
    sections: list[Section] = []
    if any(node.phases for node in table.node):
        for position, node in enumerate(table.node):
            above = sections[index[node.parent]].phases if position else PHASES
            sections.append(_section(node, above, metered=has(modems, position)))
    return LineMap(
        [node.id for node in table.node],
        [index.get(node.parent, -1) for node in table.node],
        [complex(node.r_ohm, node.x_ohm) for node in table.node],
        modems,
        table.nominal_v,
        table.phases,
        [node.base_v or table.nominal_v for node in table.node],
        [complex(node.g_siemens or 0, node.b_siemens or 0) for node in table.node],
        [node.rating_a for node in table.node],
        sections,
    )


def _section(node: NodeTable, above: str, metered: bool) -> Section:
    place, phases = f"feeder: node {node.id!r}", node.phases or ""
    if phases != "".join(phase for phase in above if phase in phases):
        raise ConfigError(f"{place}: phases must be some of its parent's, {above!r}, in that order")
    ports = tuple((node.ports or "").split())
    if not all(len(port) == len({*port} & {*phases}) <= 2 for port in ports):
        raise ConfigError(f"{place}: ports must name its phases, such as 'a', 'a b c' or 'ab'")
    if (metered or node.house) and not ports:
        raise ConfigError(f"{place}: on an unbalanced feeder, a modem or a house needs ports")
    r_ohm, x_ohm = node.loop_r_ohm or (), node.loop_x_ohm or ()
    count = len(phases) * (len(phases) + 1) // 2
    if not len(r_ohm) == len(x_ohm) == count:
        raise ConfigError(f"{place}: loop_r_ohm and loop_x_ohm each need {count} numbers")
    z_ohm = symmetric(list(map(complex, r_ohm, x_ohm)), len(phases))
    return Section(phases, z_ohm, ports, bool(node.house), bool(node.neutral))


def build_rules(table: RulesTable, feeder: LineMap) -> Rules:
    law = find_law(table.algorithm)
    if law.control_under(table.control) is None:
        raise ConfigError(f"{law.name} needs control {law.controls[0]!r}")
    if not feeder.balanced and (refusal := phase_refusal(law.name)):
        raise ConfigError(refusal)
    for name, value in vars(table).items():
        if isinstance(value, float) and value < 0:
            raise ConfigError(f"rules: {name} cannot be negative")
    band_pu = table.band_pu
    if band_pu is not None and not (len(band_pu) == 2 and 0 <= band_pu[0] < band_pu[1]):
        raise ConfigError("the voltage band needs a lower edge, then a higher one")
    refuse_branches(table.link, table.parallel_branches)
    timing = parse_link(table.link).timing(feeder.modems.bit_count())
    options = {option.name: getattr(table, option.name) for option in fields(RuleOptions)}
    laws = [law, *map(find_law, table.other_algorithms or ())]
    options["parameters"] = checked(laws, table.parameters) or None
    return Rules(feeder, replace(timing, slowest_device_s=table.device_s or 0.0), **options)


def refuse_branches(link: str, parallel_branches: bool) -> None:
    if parallel_branches and parse_link(link).shared:
        raise ConfigError(
            f"--parallel-branches cannot run on the shared line {link!r}: each branch has a token "
            "of its own, and their holders would contend for the line"
        )


def angle_refusal(algorithm: str, why: str) -> str | None:
    """What to tell someone who wants this algorithm, when for the reason `why` we lack angles."""
    if not find_law(algorithm).needs_angles:
        return None
    others = [law.name for law in LAWS.values() if law.acts and not law.needs_angles]
    return (
        f"{algorithm} needs synchronised phase angles, and {why}; use one of "
        f"{', '.join(others)}, or give angle_deg in a register map"
    )


def phase_refusal(algorithm: str) -> str | None:
    """What to tell someone who wants this algorithm on an unbalanced feeder."""
    if (law := find_law(algorithm)).per_phase:
        return None
    why = "does not declare that it works per phase"
    if law.needs_angles:
        why = "reads currents from one phase's voltages, which the other phases move too"
    others = [law.name for law in LAWS.values() if law.acts and law.per_phase]
    return f"{algorithm} {why}, so it cannot run on an unbalanced grid; use {', '.join(others)}"


def refuse_law(wiring: Wiring, algorithm: str) -> None:
    why = "SunSpec gives none" if wiring.table.kind == "sunspec" else "the register map has none"
    if not wiring.gives_angles and (refusal := angle_refusal(algorithm, why)):
        raise ConfigError(refusal)


def refuse_udp(real_link: bool, listen: Address, peers: Iterable[Address]) -> None:
    if not real_link:
        raise ConfigError('transport = "udp" is for real modems, so it needs real_link = true')
    for peer in peers:
        if is_numeric(peer.host) and (":" in peer.host) != (":" in listen.host):
            raise ConfigError(
                f"over UDP, an agent that listens on {listen} cannot reach {peer}; give all "
                "agents IPv6 addresses, or all IPv4"
            )


def _rules_with(wiring: Wiring, table: RulesTable, feeder: LineMap) -> Rules:
    """The ring's timers follow the device, and no meter with registers is perfect."""
    if 0 <= (table.device_s or 0.0) < wiring.answer_s:
        table = replace(table, device_s=wiring.answer_s)
    if wiring.table.kind == "physics":
        return build_rules(table, feeder)
    errors = table.meter_error or METER_ERROR, table.meter_noise or METER_NOISE
    rules = build_rules(replace(table, meter_error=errors[0], meter_noise=errors[1]), feeder)
    return replace(rules, timing=replace(rules.timing, device_revert_s=wiring.table.revert_s))


def ports_at(feeder: LineMap, node: Node) -> tuple[str, ...]:
    """The PCC's meter gives only the mean of its phases."""
    return () if feeder.balanced or node == PCC else feeder.sections[node].ports


def _secret_key(name: str, folder: Path) -> bytes:
    """Under systemd, the service gets its own copy of a key that only root may read."""
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    handed = Path(credentials, Path(name).name) if credentials else None
    return read_secret(handed if handed and handed.exists() else folder / name)


def _build(file: ConfigFile, folder: Path) -> Config:
    feeder, modems = _feeder_of(file, folder)
    if file.node not in feeder.ids:
        hint = did_you_mean(file.node, feeder.ids)
        raise ConfigError(f"node {file.node!r} is not on the feeder{hint}")
    node = feeder.ids.index(file.node)
    if not has(feeder.modems, node):
        raise ConfigError(f"feeder: node {file.node!r} has no address")
    if file.turns <= 0:
        raise ConfigError("turns must be positive")
    ratings = None if file.generator is None else Ratings(*file.generator)
    if ratings and min(ratings.rating_va or 0, ratings.available_w or 0) < 0:
        raise ConfigError("generator: rating_va and available_w cannot be negative")
    if ratings and not ratings.var_range[0] <= 0 <= ratings.var_range[1]:
        raise ConfigError("generator: min_var cannot be positive, nor max_var negative")
    wiring = wire(file.device, folder, ratings, file.rules.control, ports_at(feeder, node))
    rules = _rules_with(wiring, file.rules, feeder)
    refuse_law(wiring, rules.algorithm)
    link, arbiter = parse_link(file.rules.link), None if file.real_link else file.arbiter
    if link.shared and arbiter is None and not file.real_link:
        raise ConfigError(
            f"the link {file.rules.link!r} is a shared line: to imitate it, add an [arbiter] "
            "table; if it describes a real modem, set real_link = true"
        )
    listen = parse_address(file.listen, "listen")
    peers = {peer: endpoint for peer, endpoint in modems.items() if peer != node}
    if file.transport == "udp":
        refuse_udp(file.real_link, listen, (peer.address for peer in peers.values()))
    return Config(
        Settings(rules, node, ratings if wiring.writes else None, file.turns),
        link,
        file.seed,
        listen,
        _secret_key(file.secret_key_file, folder),
        peers,
        wiring,
        file.observer and endpoint_of(file.observer, "observer"),
        file.observer.wait_s if file.observer else 0.0,
        file.observer is not None and file.observer.readings,
        file.real_link,
        arbiter and endpoint_of(arbiter, "arbiter"),
        file.observer and file.observer.bundle,
        file.transport or "zeromq",
    )
