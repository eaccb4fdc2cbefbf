"""One node of a feeder: a bus, the branch to its parent, and its house. `grid` joins them up.

A node has at most one house. Further houses on a bus are nodes below it, behind no impedance.
"""

import math
from dataclasses import dataclass

from powerflow.errors import GridError
from powerflow.model.checks import plain, shown, store, store_number
from powerflow.model.equipment import Line, Transformer
from powerflow.model.phases import phase_of, ports_of

PCC = "pcc"

MAX_ID_LENGTH = 64
MIN_VOLTAGE_V = 1e-3
MAX_TURNS = 1e6

# A share may lie outside 0 to 1 where a node nets a load against storage.
ZIP_SHARES = ("z_share_w", "z_share_var", "i_share_w", "i_share_var")
_SIGNED = ("x_ohm", "load_w", "load_var", "b_siemens", "shunt_w", "shunt_var", *ZIP_SHARES)
_OPTIONAL = {
    "transformer_ratio": (1 / MAX_TURNS, MAX_TURNS),
    "nominal_v": (MIN_VOLTAGE_V,),
    "rating_a": (1e-9,),
    **dict.fromkeys(("neutral_r_ohm", "earth_r_ohm"), (0,)),
    **dict.fromkeys(("neutral_x_ohm", "earth_x_ohm", "east", "north"), ()),
    **dict.fromkeys(("storage_w", "storage_var"), ()),
}
# What `lines` and `transformers` take the place of.
_ONE_PHASE = (
    *("r_ohm", "x_ohm", "g_siemens", "b_siemens", "transformer_ratio"),
    *("neutral_r_ohm", "neutral_x_ohm", "rating_a"),
)


@dataclass(frozen=True)
class Generator:
    """An inverter. A limit of None means that there is none.

    The rating bounds the apparent power. With `available_w` set, 0 <= P <= available_w. The
    reactive limits hold beside the rating, and always allow Q = 0.
    """

    rating_va: float | None = None
    available_w: float | None = None
    idle_var: float = 0.0
    min_var: float | None = None
    max_var: float | None = None

    def __post_init__(self) -> None:
        store_number(self, "rating_va", 0)
        store_number(self, "available_w", 0)
        store_number(self, "idle_var")
        store_number(self, "min_var", high=0)
        store_number(self, "max_var", 0)

    @property
    def unlimited(self) -> bool:
        return {self.rating_va, self.available_w, self.min_var, self.max_var} == {None}

    @property
    def var_range(self) -> tuple[float, float]:
        return (
            -math.inf if self.min_var is None else self.min_var,
            math.inf if self.max_var is None else self.max_var,
        )

    @property
    def idle_va(self) -> complex:
        """What it injects when nobody controls it. At the rating, active power comes first."""
        return self.idle_at(self.available_w or 0.0)

    def idle_at(self, p_w: float) -> complex:
        """The same with this much power available."""
        low_var, high_var = self.var_range
        q_var = min(max(self.idle_var, low_var), high_var)
        if self.rating_va is None:
            return complex(p_w, q_var)
        p_w = min(p_w, self.rating_va)
        room_var = math.sqrt(self.rating_va**2 - p_w**2)
        return complex(p_w, math.copysign(min(abs(q_var), room_var), q_var))


@dataclass(frozen=True)
class LoadLimits:
    """Where a load stops following its model, as in OpenDSS. `rated_v` is 1 pu across its port.

    Above `max_pu` it keeps the impedance that it has there. Below `min_pu` its current falls in a
    straight line to `low_pu`, from where it has the impedance that it has at `rated_v`.
    """

    rated_v: float
    min_pu: float = 0.95
    max_pu: float = 1.05
    low_pu: float = 0.5

    def __post_init__(self) -> None:
        store_number(self, "rated_v", MIN_VOLTAGE_V)
        store_number(self, "low_pu", 0)
        store_number(self, "min_pu", self.low_pu)
        store_number(self, "max_pu", max(self.min_pu, 1e-3))


@dataclass(frozen=True)
class Node:
    """A bus, and the line or transformer that joins it to its parent."""

    id: str
    parent: str
    r_ohm: float = 0.0
    x_ohm: float = 0.0
    load_w: float = 0.0
    load_var: float = 0.0
    generator: Generator | None = None
    modem: bool = True
    transformer_ratio: float | None = None
    """The parent's volts over this node's at no load. The branch's values are on this side."""
    nominal_v: float | None = None
    """The phase voltage that is 1 pu here. By default the parent's, divided by the ratio."""
    g_siemens: float = 0.0
    """The branch's leakage or iron loss, half at each end."""
    b_siemens: float = 0.0
    """The branch's charging (positive) or magnetising (negative) susceptance, half at each end."""
    shunt_w: float = 0.0
    """With `shunt_var`, what a fixed impedance at this node draws at nominal voltage."""
    shunt_var: float = 0.0
    z_share_w: float = 0.0
    """In the "power" model, the share of `load_w` that grows with the square of the voltage."""
    z_share_var: float = 0.0
    i_share_w: float = 0.0
    """In the "power" model, the share of `load_w` that grows in step with the voltage."""
    i_share_var: float = 0.0
    phase: str | None = None
    """Where the load, shunt and generator hang: see `ports_of`. By default on every phase here."""
    neutral_r_ohm: float | None = None
    """With `neutral_x_ohm`, the branch's neutral conductor. Each is by default a phase's."""
    neutral_x_ohm: float | None = None
    earth_r_ohm: float | None = None
    """With `earth_x_ohm`, what joins the neutral to the earth here. By default nothing does."""
    earth_x_ohm: float | None = None
    rating_a: float | None = None
    """The current that the branch may carry in each conductor, on this side."""
    east: float | None = None
    """With `north`, where to draw the node."""
    north: float | None = None
    load_limits: LoadLimits | None = None
    """In the "power" model of an unbalanced grid. By default a load follows it everywhere."""
    lines: tuple[Line, ...] = ()
    """With `transformers`, the branch conductor by conductor. Several lie side by side."""
    transformers: tuple[Transformer, ...] = ()
    storage_w: float | None = None
    """With `storage_var`, the part of the load that is a battery's, which no multiplier scales."""
    storage_var: float | None = None

    def __post_init__(self) -> None:
        try:
            self._check()
        except GridError as error:
            raise GridError(f"node {shown(self.id)}: {error}") from None

    def _check(self) -> None:
        if not (type(self.id) is type(self.parent) is str and type(self.modem) is bool):
            store(self, id=plain(self.id), parent=plain(self.parent), modem=plain(self.modem))
        _check_id("id", self.id)
        _check_id("parent", self.parent)
        if self.id == PCC:
            raise GridError(f"the id {PCC!r} is reserved for the root, which is not listed")
        for name in ("r_ohm", "g_siemens"):
            store_number(self, name, 0)
        for name in _SIGNED:
            store_number(self, name)
        for name, limits in _OPTIONAL.items():
            if getattr(self, name) is not None:
                store_number(self, name, *limits)
        if self.phase is not None:
            store(self, phase=phase_of(ports_of(str(self.phase).strip().lower())))
        if self.load_limits is not None and not isinstance(self.load_limits, LoadLimits):
            raise GridError(
                f"load_limits must be LoadLimits or None, not {shown(self.load_limits)}"
            )
        if self.lines != () or self.transformers != ():
            self._check_equipment()
        if not isinstance(self.modem, bool):
            raise GridError(f"modem must be true or false, not {shown(self.modem)}")
        if not isinstance(self.generator, Generator | None):
            raise GridError(f"generator must be a Generator or None, not {shown(self.generator)}")
        if self.generator is not None and not self.modem:
            raise GridError("a generator needs a modem, but modem is false")

    def _check_equipment(self) -> None:
        for name, kind in (("lines", Line), ("transformers", Transformer)):
            parts = getattr(self, name)
            if not isinstance(parts, list | tuple) or not all(isinstance(p, kind) for p in parts):
                raise GridError(f"{name} must be a list of {kind.__name__}s, not {shown(parts)}")
            store(self, **{name: tuple(parts)})
        for name in _ONE_PHASE:
            if self.equipment and getattr(self, name):
                raise GridError(f"{name} cannot stand beside a line or a transformer of its own")

    @property
    def load_va(self) -> complex:
        return complex(self.load_w, self.load_var)

    @property
    def storage_va(self) -> complex:
        return complex(self.storage_w or 0.0, self.storage_var or 0.0)

    @property
    def is_house(self) -> bool:
        """Whether a customer is connected here, even one who draws nothing just now."""
        return bool(self.load_w or self.load_var or self.generator or (self.phase and self.modem))

    @property
    def equipment(self) -> tuple[Line | Transformer, ...]:
        return self.transformers + self.lines

    @property
    def earth_ohm(self) -> complex | None:
        if self.earth_r_ohm is None and self.earth_x_ohm is None:
            return None
        return complex(self.earth_r_ohm or 0.0, self.earth_x_ohm or 0.0)


def _check_id(name: str, value: object) -> None:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise GridError(f"{name} must be printable text and not empty, but is {shown(value)}")
    if len(value) > MAX_ID_LENGTH:
        raise GridError(f"{name} has {len(value)} characters; the limit is {MAX_ID_LENGTH}")
