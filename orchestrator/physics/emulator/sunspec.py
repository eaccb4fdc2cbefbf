"""A SunSpec meter and a SunSpec inverter, each a chain of models in either generation."""

import math
from collections import Counter
from collections.abc import Callable

from agent.devices.interface import Nameplate, Sample
from agent.devices.modbus.register_map import PORTS
from agent.devices.sunspec import models
from agent.devices.sunspec.readings import names_of
from orchestrator.physics.emulator.controls import Controls
from orchestrator.physics.emulator.image import Image
from orchestrator.physics.emulator.quirks import Quirks
from orchestrator.physics.emulator.registers import ILLEGAL_ADDRESS, Connection, Rejected

ON = CONNECTED = 1
RUNNING, MPPT = 3, 4  # of InvSt, and of the older St
PV, PV_WITH_STORAGE = 4, 82
MAX_W, FIXED_W, FIXED_VAR = 1 << 0, 1 << 1, 1 << 2
LEAST_POWER_FACTOR = 0.8
_FIRST_MODELS = {"older": (101, 201), "older-float": (111, 211)}  # of one phase

Refresh = Callable[[float], None]


class SunSpecChain:
    """A model is brought up to date when a request covers any of its points."""

    def __init__(self, connection: Connection, quirks: Quirks) -> None:
        self._quirks = quirks
        self._node_id, self._meter, self._phases, self._ports = connection
        self._models: list[tuple[int, Image, Refresh | None]] = []
        self.first, self.size = models.BASES[0], len(models.MARKER) + 2

    def read(self, now: float, holding: bool, address: int, count: int) -> list[int]:
        if not holding:
            raise Rejected(ILLEGAL_ADDRESS)
        words = list(models.MARKER)
        for start, image, refresh in self._models:
            if refresh and address < start + len(image.words) and start + 2 < address + count:
                refresh(now)
            words += image.words
        return [*words, models.END, 0][address - self.first :][:count]

    def write(self, now: float, address: int, words: list[int]) -> None:
        raise Rejected(ILLEGAL_ADDRESS)

    def _add(self, image: Image, refresh: Refresh | None = None) -> int:
        start = self.first + self.size - 2
        self._models.append((start, image, refresh))
        self.size += len(image.words)
        return start

    def _add_common(self, product: str) -> None:
        common = Image(models.COMMON)
        for name, text in {"Mn": "gridring", "Md": product, "SN": self._node_id}.items():
            common.set_text(name, text)
        self._add(common)

    def _add_meter(self) -> None:
        def refresh(now: float) -> None:
            sample = self._meter()
            load_va = sample.load_va - sample.output_va * self._quirks.has("net-meter")
            # Model 701 counts generation as positive.
            self._show(image, sample, -load_va if self._quirks.generation == "newer" else load_va)

        self._add_common("emulated meter")
        self._add(image := self._measuring_image(meter=True), refresh)

    def _measuring_image(self, meter: bool) -> Image:
        if self._quirks.generation == "newer":
            return Image(models.MEASUREMENT)
        return Image(_FIRST_MODELS[self._quirks.generation][meter] + self._phases - 1)

    def _show(self, image: Image, sample: Sample, power_va: complex) -> None:
        names, phases, voltage_v = names_of(image.block.model), self._phases, sample.voltage_v
        values = {"W": power_va.real, names.var: power_va.imag, "VA": abs(power_va)}
        values |= {names.mean_v: voltage_v, "A": abs(power_va) / voltage_v, "ACType": phases - 1}
        values |= dict.fromkeys(names.phases_v[:phases], voltage_v)
        values |= dict.fromkeys(names.phases_w[:phases], power_va.real / phases)
        values |= dict.fromkeys(names.phases_var[:phases], power_va.imag / phases)
        if phases == 3:
            values |= dict.fromkeys((names.mean_line_v, *names.lines_v), math.sqrt(3) * voltage_v)
        points = dict(zip(PORTS.values(), (*names.phases_v, *names.lines_v), strict=True))
        values |= {points[port]: v for port, v in zip(self._ports, sample.port_v, strict=True)}
        if image.block.model == models.MEASUREMENT:
            values["PF"] = power_va.real / abs(power_va) if power_va else 1.0
        image.show(values)


class SunSpecMeter(SunSpecChain):
    def __init__(self, connection: Connection, quirks: Quirks) -> None:
        super().__init__(connection, quirks)
        self._add_meter()


class SunSpecInverter(SunSpecChain):
    def __init__(self, connection: Connection, quirks: Quirks, nameplate: Nameplate) -> None:
        super().__init__(connection, quirks)
        self._nameplate, self.controls = nameplate, Controls(quirks, nameplate)
        self._measurement = self._measuring_image(meter=False)
        self._add_common("emulated inverter")
        self._add(self._measurement, self._measure)
        if quirks.generation == "newer":
            self._add_capacity()
        else:
            self._add_ratings()
        self._controls_at = self._add(self.controls.image, self.controls.refresh)
        if quirks.has("zero-heartbeat"):
            self._add(heartbeat := Image(models.HEARTBEAT))
            heartbeat.set({"DERHb": 0})
        if quirks.has("chained-meter"):
            self._add_meter()

    def writes(self) -> Counter[str]:
        return self.controls.writes

    def write(self, now: float, address: int, words: list[int]) -> None:
        self.controls.write(now, address - self._controls_at, words)

    def _measure(self, now: float) -> None:
        sample, image = self._meter(), self._measurement
        if self._quirks.has("sleeps") and sample.available_w == 0:
            image.clear()
            return
        self._show(image, sample, sample.output_va)
        if self._quirks.generation == "newer":
            image.set({"St": ON, "InvSt": RUNNING, "ConnSt": CONNECTED, "Alrm": 0})
        else:
            image.set({"St": MPPT})

    def _limits(self, *names: str) -> dict[str, float]:
        plate = self._nameplate
        limits = plate.most_w, plate.rating_va, plate.most_var, -plate.least_var
        return {name: limit for name, limit in zip(names, limits, strict=True) if limit < math.inf}

    def _settings(self, *names: str) -> dict[str, float]:
        return dict.fromkeys(names, 0) if self._quirks.has("zero-maximum") else self._limits(*names)

    def _add_capacity(self) -> None:
        names = ("WMax", "VAMax", "VarMaxInj", "VarMaxAbs")
        self._add(image := Image(models.CAPACITY))
        image.show(
            self._limits(*(f"{name}Rtg" for name in names))
            | self._settings(*names)
            | dict.fromkeys(("PFOvrExtRtg", "PFUndExtRtg"), LEAST_POWER_FACTOR)
            | {"CtrlModes": MAX_W | FIXED_W | FIXED_VAR}
        )

    def _add_ratings(self) -> None:
        def refresh(now: float) -> None:
            plate, p_w = self._nameplate, self._meter().output_va.real
            status.show({"VArAval": available_var(plate, p_w)})

        rated, settings, status = map(Image, (models.NAMEPLATE, models.SETTINGS, models.STATUS))
        for image, values in (
            (rated, self._limits("WRtg", "VARtg", "VArRtgQ1", "VArRtgQ4")),
            (settings, self._settings("WMax", "VAMax", "VArMaxQ1", "VArMaxQ4")),
        ):
            image.show({name: -v if name.endswith("Q4") else v for name, v in values.items()})
            self._add(image)
        rated.show({"PFRtgQ1": -LEAST_POWER_FACTOR, "PFRtgQ4": LEAST_POWER_FACTOR})
        rated.set({"DERTyp": PV if self._nameplate.solar else PV_WITH_STORAGE})
        self._add(status, refresh)


def available_var(plate: Nameplate, p_w: float) -> float:
    """What the inverter can give either way without giving up active power."""
    room_var = math.sqrt(max(plate.rating_va**2 - p_w**2, 0.0))
    return min(room_var, plate.most_var, -plate.least_var)
