"""A kept comparison as one page for a manager: static, self-contained, and fit to print."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.dashboard.report import OPENING, check_target
from orchestrator.errors import InputError
from orchestrator.runs.directory import cannot_write, read_document
from orchestrator.runs.limits import Limit
from orchestrator.runs.result import volts
from orchestrator.scenario.start import clock
from orchestrator.studies.compare import charts
from orchestrator.studies.compare.directory import AS_FOUND, COMPARISON, FORMAT
from orchestrator.studies.compare.remedy import Remedy, read_remedy
from orchestrator.studies.compare.wording import amount, answer, assumptions, gaps, steps, warnings
from powerflow.formats.atomic import replace_file

HEADINGS = (
    *("Remedy", "Holds the limits", "Tap", "Lowest voltage", "Highest voltage"),
    *("Highest loading", "Solar given up", "Hardest-hit house", "Network losses"),
)


def write_page(folder: Path, path: Path, *, force: bool = False) -> str:
    """Returns the answer. An earlier report at `path` is replaced; any other file with `force`."""
    comparison = read_document(folder / COMPARISON, FORMAT)
    check_target(path, force)
    try:
        rows = {AS_FOUND: comparison["as_found"]} | comparison["algorithms"]
        remedies = [read_remedy(folder, law, row) for law, row in rows.items() if row]
        sentence, page = _page(comparison, remedies)
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{folder / COMPARISON}: damaged: {error!r}") from None
    try:
        replace_file(path, page.encode(errors="replace"))
    except OSError as error:
        raise InputError(cannot_write(path, error)) from None
    return sentence


def _page(comparison: dict[str, Any], remedies: list[Remedy]) -> tuple[str, str]:
    sentence, named = answer(comparison, remedies)
    title = escape(f"Remedies compared on {comparison['feeder'] or 'an invented feeder'}")
    band, rating = comparison["voltage_band_v"], named.scenario.max_loading or 1
    where = "bus" if named.scenario.grid.balanced else "house"
    limits = [f"{volts(*band)} at every {where}"] if band else []
    if named.figures["max_loading"]:
        limits.append(f"{rating:.0%} of every cable's and transformer's rating")
    if unbalance := named.scenario.max_unbalance:
        limits.append(f"{unbalance:.2%} of unbalance between the phases' voltages")
    return (
        sentence,
        f"""{OPENING}
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>{Path(__file__).with_name("page.css").read_text(encoding="utf-8")}</style>
<p class="subject">{title}</p><h1>{escape(sentence)}</h1>
<p class="gaps">{escape(" ".join(gaps(comparison, remedies)))}</p>
<div class="wide"><table><thead><tr>{"".join(f"<th>{text}</th>" for text in HEADINGS)}</tr></thead>
{"".join(_row(remedy, remedy is named) for remedy in remedies)}</table></div>
<p class="note">The limits are {", and ".join(limits) or "not set"}. Figures in red break them.
A local rule acts on what each inverter measures; coordination needs communication.
Evenness is Jain's index, which is 1 if every house gives up the same share.</p>
{_through_time(remedies, band or [])}{_curtailment(remedies)}{_at_its_worst(remedies)}
{_list("Assumptions", assumptions(comparison, remedies))}
{_list("Warnings", warnings(comparison, remedies))}
<p class="note">Made with gridring {escape(comparison["gridring"])}.</p></html>
""",
    )


def _row(remedy: Remedy, named: bool) -> str:
    figures, law, profile = remedy.figures, remedy.scenario.law, remedy.scenario.profile

    def cell(text: str, below: str = "", style: str = "") -> str:
        below = escape(below).replace("_", "_<wbr>")  # where a long id may break
        return f'<td class="{style}">{escape(text)}<small>{below}</small></td>'

    def extreme(key: str, form: str, limit: Limit) -> str:
        if not figures[key]:
            return cell("no ratings" if limit is Limit.RATING else "unknown")
        if bus_v := remedy.buses_v.get(limit):
            return cell(form.format(bus_v), "at a bus with no house", "bad")
        at = figures.get(f"{key.removesuffix('_v')}_at")
        where = f"{clock(profile.start, at['time_s'])} at {at['node']}" if at and profile else ""
        return cell(form.format(figures[key]), where, "bad" * (limit in figures["broken_limits"]))

    kind = "coordination" if law.communicates else "local rule"
    sun_kwh, holds = figures.get("available_kwh"), figures["holds_limits"]
    hit = figures["worst_house"] and figures["worst_house_share"] >= 0.0005
    unbalanced = Limit.UNBALANCE in figures["broken_limits"]
    unbalance = f"unbalance {figures['max_unbalance']:.2%}" if unbalanced else ""
    cells = (
        cell(remedy.title, f"{kind} ({law.name})" * law.acts),
        cell("Yes" if holds else "No", unbalance, "good" if holds else "bad"),
        cell(steps(figures["tap"]) if figures["tap"] else "unchanged"),
        extreme("min_load_v", "{:.1f} V", Limit.LOW_VOLTAGE),
        extreme("max_load_v", "{:.1f} V", Limit.HIGH_VOLTAGE),
        extreme("max_loading", "{:.1%}", Limit.RATING),
        cell(
            amount(figures, "unused_kwh", "unused_w"),
            f"{figures['unused_kwh'] / sun_kwh:.1%} of all" if sun_kwh else "",
        ),
        cell(f"{figures['worst_house_share']:.1%}", f"evenness {figures['jain_index']:.3f}")
        if hit
        else cell("none"),
        cell(amount(figures, "lost_kwh", "loss_w")),
    )
    return f'<tr class="{"named" * named}">{"".join(cells)}</tr>'


def _section(heading: str, lead: str, panels: Iterable[tuple[Remedy, str, str]]) -> str:
    """The panels of a section share their scale."""
    figures = "".join(
        f"<figure><figcaption>{escape(remedy.title)}<small>{escape(note)}</small></figcaption>"
        f"{svg}</figure>"
        for remedy, svg, note in panels
    )
    opening = f"<h2>{heading}</h2><p>{escape(lead)}</p>"
    return f'<section>{opening}<div class="panels">{figures}</div></section>'


def _through_time(remedies: Sequence[Remedy], limits_v: list[float]) -> str:
    scenario, courses = remedies[0].scenario, np.vstack([remedy.course for remedy in remedies])
    if (profile := scenario.profile) is None:
        return ""
    all_v, most = np.append(courses[:, :2], limits_v), 100 * np.nanmax(courses[:, 2])
    span_v, rating = (np.nanmin(all_v) - 2, np.nanmax(all_v) + 2), 100 * (scenario.max_loading or 1)
    voltages, loadings, span = [], [], (0, 1.05 * max(most, rating))
    for remedy in remedies:
        (low_v, high_v, loading), figures = remedy.course.T, remedy.figures
        svg = charts.through_time(profile, low_v, high_v, span_v, limits_v, " V")
        voltages.append((remedy, svg, volts(figures["min_load_v"], figures["max_load_v"])))
        svg = charts.through_time(profile, 0 * loading, 100 * loading, span, [rating], "%")
        hours = figures["overload_hours"]
        loadings.append((remedy, svg, f"over a rating for {hours:,.2f} hours" * bool(hours)))
    period = "the day" if profile.duration_s == 86400 else "the period"
    lead = "From the lowest house to the highest. Dashed lines are the limits."
    html = _section(f"Voltage through {period}", lead, voltages)
    lead = "The most heavily loaded cable or transformer, as a share of its rating."
    return html + (_section(f"Loading through {period}", lead, loadings) if most else "")


def _at_its_worst(remedies: Sequence[Remedy]) -> str:
    profile, panels = remedies[0].scenario.profile, []
    for remedy in remedies:
        if remedy.worst:
            svg, note = charts.feeder(remedy.scenario, remedy.worst)
            when = f"{clock(profile.start, remedy.figures['worst_time_s'])}: " if profile else ""
            panels.append((remedy, svg, when + note))
    return _section(
        "The feeder at its worst hour" if profile else "The feeder",
        "Not to scale. The square is the supply, and a red line is overloaded. Dots are houses: "
        "red if the voltage is too high, blue if too low, amber if giving up solar power.",
        panels,
    )


def _curtailment(remedies: Sequence[Remedy]) -> str:
    found = [(remedy, _shares_given_up(remedy)) for remedy in remedies]
    hit = [(r, shares) for r, shares in found if max(shares.values(), default=0) >= 0.05]
    top = 1.05 * max((max(shares.values()) for _, shares in hit), default=0)
    lead = "The share of its own solar output that each house gives up (its curtailment)."
    lead += " Under the other remedies, none does." * (len(hit) < len(found))
    return _section(
        "Solar given up, house by house",
        lead if hit else "No house gives up any solar power.",
        (
            (r, charts.by_house(shares, top, "%"), f"most at {max(shares, key=shares.__getitem__)}")
            for r, shares in hit
        ),
    )


def _shares_given_up(remedy: Remedy) -> dict[str, float]:
    """In percent, of each house that has sun."""
    unused, available = {}, {}
    if energy := remedy.figures["energy"]:
        unused, available = energy["unused_kwh_by_house"], energy["available_kwh_by_house"]
    elif end := remedy.worst:
        grid = remedy.scenario.grid
        unused = dict(zip(grid.ids, end.unused_w, strict=True))
        available = {name: unit.idle_va.real for name, unit in grid.generators.items()}
    return {name: 100 * (unused.get(name) or 0) / sun for name, sun in available.items() if sun > 0}


def _list(heading: str, texts: Iterable[str]) -> str:
    items = "".join(f"<li>{escape(text.rstrip('.'))}.</li>" for text in texts)
    return f"<section><h2>{heading}</h2><ul>{items or '<li>None.</li>'}</ul></section>"
