"""What a comparison shows and what it assumes, in words for someone who does not know gridring."""

from collections.abc import Iterator, Sequence
from typing import Any

from agent.laws.parameters import values_for
from orchestrator.runs.limits import Limit
from orchestrator.runs.warnings import Code
from orchestrator.scenario.start import clock
from orchestrator.studies.compare.best_tap import score
from orchestrator.studies.compare.remedy import Remedy

CURVES = {"volt-watt", "volt-watt-centred", "as4777", "local-tuned"}  # those that can curtail
BREACHES = {
    Limit.HIGH_VOLTAGE: ("max_load_v", "the voltage rises to {:.1f} V"),
    Limit.LOW_VOLTAGE: ("min_load_v", "the voltage falls to {:.1f} V"),
    Limit.RATING: ("max_loading", "equipment carries {:.1%} of its rating"),
    Limit.UNBALANCE: ("max_unbalance", "the phases' voltages are {:.2%} out of balance"),
}


def steps(tap: int) -> str:
    return f"{abs(tap)} step{'s' * (abs(tap) > 1)} {'up' if tap > 0 else 'down'}"


def amount(figures: dict[str, Any], kwh_key: str, w_key: str) -> str:
    if figures["energy"]:
        return f"{figures[kwh_key]:,.1f} kWh"
    return f"{figures[w_key] / 1000:,.2f} kW"


def _given_up(figures: dict[str, Any]) -> str:
    text = amount(figures, "unused_kwh", "unused_w")
    if not text.strip("0. kWh"):
        return "no solar power"
    if available_kwh := figures.get("available_kwh"):
        share = figures["unused_kwh"] / available_kwh
        return f"{f'{share:.1%}' if share >= 0.001 else 'under 0.1%'} of the solar energy"
    return f"{text} of solar power"


def _named(remedy: Remedy) -> str:
    tap = remedy.figures["tap"]
    return f"“{remedy.title}”" + (f" (tap {steps(tap)})" if tap else "")


def _breach(remedy: Remedy, limit: str) -> str:
    key, form = BREACHES[Limit(limit)]
    if bus_v := remedy.buses_v.get(limit):
        return f"{form.format(bus_v)} at a bus with no house"
    return form.format(remedy.figures[key])


def _left_out(comparison: dict[str, Any], remedies: Sequence[Remedy]) -> list[str]:
    """The kinds of remedy that are simpler than coordination, and were not compared."""
    laws = {remedy.scenario.law.name for remedy in remedies}
    tried = {
        "another tap": comparison["taps_searched"] and "none" in laws,
        "inverter curves": laws & CURVES,
        "a fixed export limit": "export-limit" in laws,
    }
    return [kind for kind, was_tried in tried.items() if not was_tried]


def answer(comparison: dict[str, Any], remedies: Sequence[Remedy]) -> tuple[str, Remedy]:
    """One sentence, and the remedy that it names: the simplest kind that holds, at its best."""
    ranked = sorted(remedies, key=lambda remedy: score(remedy.scenario, remedy.figures))
    holding = [remedy for remedy in ranked if remedy.figures["holds_limits"]]
    if idle := [remedy for remedy in holding if not remedy.scenario.law.acts]:
        best = min(idle, key=lambda remedy: abs(remedy.figures["tap"]))
        if tap := best.figures["tap"]:
            return (
                f"Moving the transformer's tap {steps(tap)} is enough: the feeder then stays "
                "within its limits with no control, and gives up no solar power."
            ), best
        return "No remedy is needed: the feeder stays within its limits as it is.", best
    if not holding:
        why = " and ".join(
            _breach(ranked[0], limit) for limit in ranked[0].figures["broken_limits"]
        )
        why = why or "it could be studied for only part of the period"
        if len(ranked) == 1:
            return f"{_named(ranked[0])} does not hold the limits: {why}.", ranked[0]
        return (
            f"None of the remedies compared holds the limits: {_named(ranked[0])} comes closest, "
            f"but {why}."
        ), ranked[0]
    best = min(holding, key=lambda remedy: remedy.scenario.law.communicates)
    does = f"{_named(best)} gives up {_given_up(best.figures)}"
    if not best.scenario.law.communicates:
        if (least := _given_up(holding[0].figures)) != _given_up(best.figures):
            least = least.split(" of ")[0].replace("no solar power", "none")
            does += f", against {least} with coordination"
        return f"A local rule is enough to hold the limits: {does}.", best
    if left_out := _left_out(comparison, remedies):
        simpler = " or ".join(left_out)
        return f"Coordination holds the limits, but was not compared with {simpler}: {does}.", best
    return f"At the settings compared, only coordination holds the limits: {does}.", best


def gaps(comparison: dict[str, Any], remedies: Sequence[Remedy]) -> Iterator[str]:
    """What a reader must know beside the answer."""
    scenario = remedies[0].scenario
    if not comparison["finished"]:
        yield "The study was stopped before every remedy had been tried."
    if scenario.profile is None:
        yield "Only one moment was studied, not a day."
    if not comparison["taps_searched"]:
        yield "Other positions of the transformer's tap were not tried, and one may do better."
    if all(remedy.scenario.law.acts for remedy in remedies):
        yield "The feeder with no control was not studied, so a remedy may not be needed."
    settings = []
    for remedy in remedies:
        if (law := remedy.scenario.law).name in ("export-limit", "envelope"):
            power_factor = values_for(law, remedy.scenario.parameters)["power_factor"]
            settings.append(f"“{remedy.title}” ran at a power factor of {power_factor:g}")
    if settings:
        yield (
            f"Export limits were not tuned: {', and '.join(settings)}. At other settings they may "
            "hold the limits better, or give up far less solar power."
        )
    if scenario.band_pu is None:
        yield "No voltage limits were set."
    if not any(remedy.figures["max_loading"] for remedy in remedies):
        yield "The feeder's data gives no ratings, so overloads could not be checked."


def assumptions(comparison: dict[str, Any], remedies: Sequence[Remedy]) -> Iterator[str]:
    scenario = remedies[0].scenario
    grid, profile = scenario.grid, scenario.profile
    sun_kw = sum(unit.available_w or 0 for unit in grid.generators.values()) / 1000
    yield (
        f"These are simulated results. The feeder has {sum(n.is_house for n in grid.nodes)} houses "
        f"and {len(grid.generators)} generators{f', of {sun_kw:,.0f} kW in all' * bool(sun_kw)}. "
        + ("Its phases are taken as balanced." if grid.balanced else "Each phase is modelled.")
    )
    if profile:
        lengths = [f"{pick(profile.lengths_s) / 60:,.4g}" for pick in (min, max)]
        yield (
            f"The period is {profile.duration_s / 3600:,.4g} hours from {clock(profile.start, 0)}, "
            f"in steps of {' to '.join(dict.fromkeys(lengths))} minutes. Other days may be harder. "
            "A limit counts as broken if it is passed at any time, however briefly."
        )
    if taps := comparison["taps_searched"]:
        yield (
            f"Each remedy has its own best tap, from {steps(taps[0])} to {steps(taps[-1])}, fixed "
            "for the whole period. A step moves the voltage by 2.5%. Check that the transformer "
            "has that position, and that it suits the other seasons."
        )
    yield (
        f"Meters have a bias of up to {scenario.meter_bias:.1%} and noise of "
        f"{scenario.meter_noise:.1%}; their angles err by up to {scenario.angle_bias_deg:g}°, with "
        f"noise of {scenario.angle_noise_deg:g}°."
        if any(scenario.meters)
        else "Meters are ideal: they read without error."
    )
    yield (
        f"The map of the feeder that coordination uses errs by up to {scenario.map_error:.0%}, and "
        f"has {scenario.phase_error:.0%} of houses on a wrong phase."
        if scenario.map_error or scenario.phase_error
        else "The map of the feeder is ideal: coordination knows every cable and phase exactly."
    )
    yield (
        f"Communication uses the link model “{scenario.link}”, with {scenario.broken_links:.0%} of "
        f"links broken and {len(scenario.schedule)} failures during the study."
        if scenario.link != "ideal" or scenario.broken_links or scenario.schedule
        else "Communication links are ideal: no message is late or lost. With real meters, maps "
        "and links, expect coordination to do less well."
    )
    if comparison["engine"] == "direct" or not profile:
        yield "Every remedy has finished reacting before it is measured."
    else:
        yield "The moments before a remedy has reacted count against it, at the start as well."
    for remedy in remedies:
        usual, values = remedy.scenario.law.parameters, remedy.scenario.parameters or {}
        if changed := [f"{name} = {v}" for name, v in values.items() if v != usual.get(name)]:
            yield f"“{remedy.title}” has these settings changed: {', '.join(changed)}."


def warnings(comparison: dict[str, Any], remedies: Sequence[Remedy]) -> Iterator[str]:
    """The table has the overloads already."""
    yield from (f"About the input: {text}" for text in comparison["warnings"])
    if tripping := [f"“{r.title}”" for r in remedies if Code.TRIP in r.figures["warning_codes"]]:
        yield (
            "Some inverters reach a voltage at which IEEE 1547 would have them switch off, though "
            f"here they go on. That happens under {', '.join(tripping)}."
        )
    for remedy in remedies:
        title, figures = remedy.title, remedy.figures
        for code, text in zip(figures["warning_codes"], figures["warnings"], strict=True):
            if code not in (Code.OVERLOAD, Code.TRIP) and text not in comparison["warnings"]:
                yield f"{title}: {text}"
        if not figures["settled"] or figures["halted"]:
            yield f"{title}: it had not come to rest, or stopped itself, so its figures are unsure"
        if not figures["complete"]:
            yield f"{title}: its figures cover only {figures['hours']:.3g} hours of the period"
