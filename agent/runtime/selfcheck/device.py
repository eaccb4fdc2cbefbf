"""Checks the meter and the inverter."""

import asyncio
import contextlib
import math
import time
from collections.abc import Iterator

from agent.devices.gauge import Gauge, discovery_s
from agent.devices.interface import Device, Nameplate, Sample
from agent.devices.interlock import Interlock
from agent.devices.notices import describe_writes
from agent.devices.plausible import Bounds, quantities
from agent.devices.wiring import Wiring
from agent.errors import Asleep, DeviceError
from agent.model.nodes import PCC
from agent.runtime.config import Config
from agent.runtime.selfcheck.finding import Finding, Report
from agent.runtime.selfcheck.guesses import misscaled_voltage

SMALLEST_LOAD_VA = 50.0  # one that is smaller, yet not zero, is probably in kilowatts
DAY_S = 86400


def longest_check_s(wiring: Wiring) -> float:
    return 2 * discovery_s(wiring)


async def check_device(config: Config, device: Device) -> Report:
    """For a device that no agent has open."""
    report = await _survey(config, device)
    if report.passed and report.reading:
        with _noting_failure(config, report):
            gauge = Gauge(
                device, config.settings, config.wiring
            )  # the heartbeat, and the time limit
            await gauge.connect()
            await gauge.read(0)
    return report


async def check_running(config: Config, interlock: Interlock) -> Report:
    """Inside an agent, through its own connection. It adds what the agent has noticed."""
    async with interlock.lend() as device:
        report = await _survey(config, device)
    findings = report.findings
    for topic, text in interlock.notices.standing.items():
        if topic != "inverter" and report.passed:
            findings.append(Finding("warning" if topic == "timer" else "FAILED", topic, text))
    writes = dict(device.writes)
    if config.wiring.writes and config.wiring.table.kind != "physics":
        findings.append(
            Finding("ok", "writes", f"since the agent started: {describe_writes(writes)}")
        )
    return report._replace(writes=writes)


@contextlib.contextmanager
def _noting_failure(config: Config, report: Report) -> Iterator[None]:
    try:
        yield
    except Asleep as error:
        report.findings.append(_asleep(str(error)))
    except DeviceError as error:
        report.findings.append(Finding("FAILED", "device", str(error)))
    except TimeoutError:
        address = config.wiring.address
        text = f"{address} is unreachable, too slow for timeout_s, or does not know our key"
        report.findings.append(Finding("FAILED", "device", text))


def _asleep(why: str) -> Finding:
    return Finding("warning", "inverter", f"{why}; check it again by day")


async def _survey(config: Config, device: Device) -> Report:
    wiring, report = config.wiring, Report([], {})
    bounds, findings = Bounds.of(config.settings, wiring), report.findings
    with _noting_failure(config, report):
        async with asyncio.timeout(longest_check_s(wiring)):
            nameplate = await device.connect()
            if wiring.mapped:
                from agent.runtime.selfcheck.maps import judge_maps

                findings += await judge_maps(device, bounds)
            if not report.passed:
                return report
            began_at = time.monotonic()
            findings.insert(0, Finding("ok", "device", nameplate.name))
            sample = await device.measure()
            took_ms = 1e3 * (time.monotonic() - began_at)
        findings[0] = Finding("ok", "device", f"{nameplate.name}, read in {took_ms:.0f} ms")
        shown = quantities(sample, bounds.ports)
        report.reading.update({n: round(v, 6) + 0.0 for n, v in shown.items() if math.isfinite(v)})
        findings += _judge_sample(config, sample, bounds)
        findings += (
            [_asleep(sample.asleep)]
            if sample.asleep
            else _judge_generator(config, nameplate, sample)
        )
    return report


def _judge_sample(config: Config, sample: Sample, bounds: Bounds) -> Iterator[Finding]:
    if objection := bounds.objection(sample):
        cause = None
        if not bounds.allows("voltage_v", sample.voltage_v):
            cause = misscaled_voltage(sample.voltage_v, bounds.nominal_v, 1.0)
        yield Finding("FAILED", "reading", f"{objection}; {cause}" if cause else objection)
        return
    shown = ", ".join(
        f"{name} {value + 0.0:.6g}" for name, value in quantities(sample, bounds.ports).items()
    )
    yield Finding("ok", "reading", shown)
    if bounds.ports and not sample.port_v:
        text = f"it lacks one of {', '.join(bounds.ports)}, so only their mean is held in the band"
        yield Finding("warning", "reading", text)
    if config.settings.node == PCC:
        return
    if 0 < abs(sample.load_va) < SMALLEST_LOAD_VA and config.wiring.mapped:
        text = "it is tiny, so the scale may be wrong: for kilowatts, scale = 1000"
        yield Finding("warning", "load_w", text)
    if sample.load_va.real < -SMALLEST_LOAD_VA:
        key = "meter_sign" if config.wiring.sunspec_meter else "its sign"
        text = f'it is negative, so {key} may be wrong, or this is a meter = "net"'
        yield Finding("warning", "load_w", text)
    ratings = config.wiring.ratings
    if ratings and ratings.available_w and sample.output_va.real < -SMALLEST_LOAD_VA:
        yield Finding("warning", "output_w", "it is negative, so the sign may be wrong")


def _judge_generator(config: Config, nameplate: Nameplate, sample: Sample) -> Iterator[Finding]:
    wiring = config.wiring
    if wiring.ratings is None:
        return
    if not wiring.writes:
        yield Finding("ok", "generator", "observe_only: nothing will be written to it")
        return
    rating_va = wiring.ratings.rating_va
    if nameplate.rating_va < 0.99 * (rating_va or math.inf):
        text = f"the device is rated {nameplate.rating_va:g} VA, less than this file says"
        yield Finding("warning", "generator", f"{text}; the device's figure will hold")
    if nameplate.control:
        yield Finding("ok", "generator", _describe(nameplate))
    for name in ("set_var",) if wiring.control == "q" else ("set_var", "set_w", "limit_w"):
        if rating_va and name in wiring.registers and wiring.registers[name].scale_at is None:
            try:
                for value in (rating_va, -rating_va * (name == "set_var")):
                    wiring.registers[name].encode(value)
            except DeviceError as error:
                yield Finding("FAILED", "generator", f"{error}, yet it is within the rating")
    if (
        nameplate.limit_reads_zero
        and sample.output_va.real > SMALLEST_LOAD_VA
        and wiring.table.read_back
    ):
        text = f"its limit reads 0 while it gives {sample.output_va.real:g} W"
        yield Finding("warning", "generator", f"{text}, so it likely needs read_back = false")
    if wiring.table.allow_no_timer:
        text = "allow_no_timer: after a crash, a device with no timer keeps its last setpoint"
        yield Finding("warning", "generator", text)
    elif wiring.table.kind != "physics":
        renewals = round(2 * DAY_S / wiring.table.revert_s)
        text = f"a steady setpoint is renewed about {renewals:,} times a day"
        yield Finding("ok", "writes", f"{text}; if the device keeps it in flash, raise revert_s")


def _describe(plate: Nameplate) -> str:
    limits = {"W": plate.most_w, "VA": plate.rating_va}
    parts = [f"{value:g} {unit}" for unit, value in limits.items() if math.isfinite(value)]
    if math.isfinite(plate.least_var + plate.most_var):
        parts.append(f"{plate.least_var:g} to {plate.most_var:g} var")
    return f"{', '.join(parts) or 'no ratings'}; controlled through {plate.control}"
