"""Lines, transformers and the source, conductor by conductor, for an unbalanced grid."""

import cmath
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from powerflow.errors import GridError
from powerflow.model.checks import did_you_mean, number, shown, store, store_number
from powerflow.model.phases import CONDUCTORS, EARTH, NEUTRAL, PHASES, is_between_phases, is_port

Matrix = tuple[tuple[float, ...], ...]

_VECTOR_GROUP = re.compile(r"(D|YN|Y|ZN|Z)(d|yn|y|zn|z)(1[01]|\d)", re.IGNORECASE)


@dataclass(frozen=True)
class Line:
    """A pi section. Row and column k of each matrix belong to the k-th of its `conductors`."""

    conductors: str
    r_ohm: Matrix
    x_ohm: Matrix
    g_siemens: Matrix | None = None
    """With `b_siemens`, the nodal admittance to earth and between conductors, half at each end."""
    b_siemens: Matrix | None = None
    rating_a: float | None = None
    """Of each conductor, the neutral included."""
    parent_conductors: str | None = None
    """What the conductors are joined to at the parent, if not to those of the same names."""
    name: str = ""

    def __post_init__(self) -> None:
        _store_conductors(self, "conductors")
        count = len(self.conductors)
        if self.parent_conductors is not None:
            _store_conductors(self, "parent_conductors")
            if len(self.parent_conductors) != count:
                raise GridError("parent_conductors must be as many as conductors")
        for name in ("r_ohm", "x_ohm", "g_siemens", "b_siemens"):
            if (value := getattr(self, name)) is not None or name.endswith("ohm"):
                store(self, **{name: _matrix(name, value, count)})
        for at in range(count):
            number("the diagonal of r_ohm", self.r_ohm[at][at], 0)
        store_number(self, "rating_a", 1e-9)
        _check_name(self.name)

    @classmethod
    def from_sequences(
        cls,
        z1_ohm: complex,
        z0_ohm: complex,
        y1_siemens: complex = 0j,
        y0_siemens: complex = 0j,
        rating_a: float | None = None,
        name: str = "",
    ) -> "Line":
        """Three like phases, with the neutral and the earth folded into the zero sequence."""
        return cls(
            PHASES,
            _transposed(z1_ohm.real, z0_ohm.real),
            _transposed(z1_ohm.imag, z0_ohm.imag),
            _transposed(y1_siemens.real, y0_siemens.real) if y1_siemens.real else None,
            _transposed(y1_siemens.imag, y0_siemens.imag) if y1_siemens or y0_siemens else None,
            rating_a,
            name=name,
        )

    @property
    def ends(self) -> tuple[str, str]:
        """The conductors that it touches at the parent, and at its own node."""
        return self.parent_conductors or self.conductors, self.conductors

    @property
    def series_ohm(self) -> complex:
        """The first conductor's own impedance less its mutual one: near the positive sequence's."""
        own, *mutual = map(complex, self.r_ohm[0], self.x_ohm[0])
        return own - sum(mutual) / (len(mutual) or 1)

    def reversed(self) -> "Line":
        if self.parent_conductors is None:
            return self
        return replace(self, conductors=self.parent_conductors, parent_conductors=self.conductors)


@dataclass(frozen=True)
class Transformer:
    """Two windings, the primary at the parent. Impedances are per unit of rating and tapped volts.

    With a `vector_group` it has three phases, and its volts are line to line. Any other kind lists
    its `coils`, such as "ab:an" for one from phases a and b to phase a and the neutral. Its volts
    are then those across a coil.
    """

    rating_va: float
    primary_v: float
    secondary_v: float
    r_pu: float
    x_pu: float
    vector_group: str | None = None
    coils: str | None = None
    primary_tap: float = 1.0
    secondary_tap: float = 1.0
    g_pu: float = 0.0
    """With `b_pu`, the core's admittance: iron loss, and magnetising current, which is negative."""
    b_pu: float = 0.0
    core_at: float = 0.5
    """The share of the series impedance that lies between the primary and the core."""
    r0_pu: float | None = None
    """This and the next four are the zero sequence's. Each is by default the positive one's."""
    x0_pu: float | None = None
    g0_pu: float | None = None
    b0_pu: float | None = None
    core0_at: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        for name in ("rating_va", "primary_v", "secondary_v"):
            store_number(self, name, 1e-3)
        for name in ("primary_tap", "secondary_tap"):
            store_number(self, name, 0.1, 10)
        for name in ("r_pu", "g_pu", "r0_pu", "g0_pu"):
            store_number(self, name, 0)
        for name in ("x_pu", "b_pu", "x0_pu", "b0_pu"):
            store_number(self, name)
        for name in ("core_at", "core0_at"):
            store_number(self, name, 0, 1)
        _check_name(self.name)
        if (self.vector_group is None) == (self.coils is None):
            raise GridError("give either vector_group, such as 'Dyn11', or coils, such as 'ab:an'")
        if self.coils is None:
            self._check_vector_group()
            return
        store(self, coils=" ".join(str(self.coils).lower().split()))
        fit = all(len(pair) == 2 and all(map(is_port, pair)) for pair in self.coil_ports)
        if not fit or not 0 < len(self.coil_ports) <= 3:
            raise GridError(f"coils must be up to three such as 'ab:an', not {shown(self.coils)}")

    def _check_vector_group(self) -> None:
        primary, secondary, clock = self.windings
        store(self, vector_group=f"{primary.upper()}{secondary}{clock}")
        stars = [winding for winding in (primary, secondary) if NEUTRAL in winding]
        if len(stars) == 2 and "zn" in stars:
            raise GridError(f"the vector group {self.vector_group} is not supported")
        # Only a delta or a second earthed star balances the zero sequence's ampere-turns.
        unlike = "zn" in stars or (len(stars) == 1 and "d" not in (primary, secondary))
        if unlike and None in (self.r0_pu, self.x0_pu):
            raise GridError(
                f"a {self.vector_group} transformer needs r0_pu and x0_pu, as its zero-sequence "
                "impedance is far from its positive one"
            )

    @property
    def windings(self) -> tuple[str, str, int]:
        """The vector group in parts: "Dyn11" is ("d", "yn", 11)."""
        if (parts := _VECTOR_GROUP.fullmatch(str(self.vector_group).strip())) is None:
            raise GridError(
                "vector_group must be two windings and a clock number, such as 'Dyn11', not "
                + shown(self.vector_group)
            )
        return parts[1].lower(), parts[2].lower(), int(parts[3])

    @property
    def coil_ports(self) -> list[list[str]]:
        return [coil.split(":") for coil in (self.coils or "").split()]

    @property
    def ends(self) -> tuple[str, str]:
        """The conductors that it touches at the parent, and at its own node."""
        if self.coils is not None:
            primary, secondary = ("".join(side) for side in zip(*self.coil_ports, strict=True))
            return primary, secondary
        primary, secondary, _ = self.windings
        return PHASES + primary[1:], PHASES + secondary[1:]

    @property
    def rated_ratio(self) -> float:
        """Primary over secondary phase voltage, without the taps."""
        ports = self.coil_ports[0] if self.coils else ("ab", "ab")
        primary, secondary = (math.sqrt(3) ** is_between_phases(port) for port in ports)
        return self.primary_v / primary / (self.secondary_v / secondary)

    @property
    def ratio(self) -> float:
        return self.rated_ratio * self.primary_tap / self.secondary_tap

    @property
    def base_ohm(self) -> float:
        """Of one phase or coil, on the secondary's side."""
        units = len(self.coil_ports) or 1
        return (self.secondary_v * self.secondary_tap) ** 2 * units / self.rating_va

    @property
    def series_ohm(self) -> complex:
        return complex(self.r_pu, self.x_pu) * self.base_ohm

    @property
    def rating_a(self) -> float:
        """Of one phase or coil, on the secondary's side."""
        return self.rating_va / self.secondary_v / (len(self.coil_ports) or math.sqrt(3))

    @property
    def sequences(self) -> tuple[tuple[complex, complex, float], ...]:
        """Series ohms, the core's siemens and the core's place: positive sequence, then zero."""
        positive = self.r_pu, self.x_pu, self.g_pu, self.b_pu, self.core_at
        given = self.r0_pu, self.x0_pu, self.g0_pu, self.b0_pu, self.core0_at
        zero = [p if z is None else z for p, z in zip(positive, given, strict=True)]
        return tuple(
            (complex(r, x) * self.base_ohm, complex(g, b) / self.base_ohm, core_at)
            for r, x, g, b, core_at in (positive, zero)
        )

    def reversed(self) -> "Transformer":
        group = coils = None
        if self.coils is None:
            primary, secondary, clock = self.windings
            group = f"{secondary}{primary}{-clock % 12}"
        else:
            coils = " ".join(f"{secondary}:{primary}" for primary, secondary in self.coil_ports)
        return replace(
            self,
            primary_v=self.secondary_v,
            secondary_v=self.primary_v,
            vector_group=group,
            coils=coils,
            primary_tap=self.secondary_tap,
            secondary_tap=self.primary_tap,
            core_at=1 - self.core_at,
            core0_at=None if self.core0_at is None else 1 - self.core0_at,
        )


@dataclass(frozen=True)
class Source:
    """The network above the PCC: a star of voltages behind impedances. Its loss is not counted."""

    r1_ohm: float = 0.0
    x1_ohm: float = 0.0
    r0_ohm: float | None = None
    """This and the next three are by default the positive sequence's."""
    x0_ohm: float | None = None
    r2_ohm: float | None = None
    x2_ohm: float | None = None
    phases: str = PHASES
    magnitudes: tuple[float, ...] | None = None
    """Of each phase, as a share of the grid's `voltage_v`."""
    angles_deg: tuple[float, ...] | None = None
    star: str = NEUTRAL
    """What the star point is joined to: the PCC's neutral, or "e" for the earth."""
    earthed: bool = True
    """Whether the PCC's neutral is joined to the earth, through the next two."""
    earth_r_ohm: float = 0.0
    earth_x_ohm: float = 0.0

    def __post_init__(self) -> None:
        for name in ("r1_ohm", "r0_ohm", "r2_ohm", "earth_r_ohm"):
            store_number(self, name, 0)
        for name in ("x1_ohm", "x0_ohm", "x2_ohm", "earth_x_ohm"):
            store_number(self, name)
        _store_conductors(self, "phases", PHASES)
        for name, low in (("magnitudes", 1e-3), ("angles_deg", -360.0)):
            if (values := getattr(self, name)) is not None:
                if not isinstance(values, Sequence) or len(values) != len(self.phases):
                    raise GridError(f"{name} must be a list with a number for each phase")
                store(self, **{name: tuple(number(name, value, low) for value in values)})
        store(self, star=str(self.star).lower())
        if self.star not in (NEUTRAL, EARTH):
            hint = did_you_mean(self.star[:1], (NEUTRAL, EARTH))
            raise GridError(f"star must be 'n' or 'e', not {shown(self.star)}{hint}")
        if not isinstance(self.earthed, bool):
            raise GridError(f"earthed must be true or false, not {shown(self.earthed)}")

    @property
    def sequence_ohm(self) -> tuple[complex, complex, complex]:
        """Zero, positive and negative."""
        zero, negative = (
            complex(self.r1_ohm if r is None else r, self.x1_ohm if x is None else x)
            for r, x in ((self.r0_ohm, self.x0_ohm), (self.r2_ohm, self.x2_ohm))
        )
        return zero, complex(self.r1_ohm, self.x1_ohm), negative

    @property
    def phasors(self) -> list[complex]:
        """Each phase's voltage, as a share of the grid's `voltage_v`."""
        magnitudes = self.magnitudes or [1.0] * len(self.phases)
        angles_deg = self.angles_deg or [-120.0 * PHASES.index(phase) for phase in self.phases]
        return list(map(cmath.rect, magnitudes, map(math.radians, angles_deg)))


def _store_conductors(owner: object, name: str, known: str = CONDUCTORS + EARTH) -> None:
    value = getattr(owner, name)
    text = value.lower() if isinstance(value, str) else ""
    if not 0 < len(text) == len({*text} & {*known}) <= len(CONDUCTORS):
        raise GridError(f"{name} must be up to four of the letters {known}, not {shown(value)}")
    store(owner, **{name: text})


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not name.isprintable():
        raise GridError(f"name must be printable text, not {shown(name)}")


def _matrix(name: str, rows: object, count: int) -> Matrix:
    if not isinstance(rows, list | tuple) or (
        [len(row) if isinstance(row, list | tuple) else 0 for row in rows] != [count] * count
    ):
        raise GridError(f"{name} must be {count} rows of {count} numbers, one for each conductor")
    matrix = tuple(tuple(number(name, value) for value in row) for row in rows)
    for row in range(count):
        for column in range(row):
            if not math.isclose(matrix[row][column], matrix[column][row], rel_tol=1e-6):
                raise GridError(
                    f"{name} must be symmetric, but row {row + 1} differs from column {row + 1}"
                )
    return matrix


def _transposed(positive: float, zero: float) -> Matrix:
    own, mutual = (zero + 2 * positive) / 3, (zero - positive) / 3
    return (own, mutual, mutual), (mutual, own, mutual), (mutual, mutual, own)
