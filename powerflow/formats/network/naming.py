"""Node ids for imported buses, whose names may be missing, numeric or repeated."""

from collections import Counter
from collections.abc import Mapping, Sequence

from powerflow.errors import GridError
from powerflow.formats.network.elements import Element
from powerflow.formats.text import UNREADABLE
from powerflow.model.checks import shown
from powerflow.model.grid import PCC
from powerflow.model.node import MAX_ID_LENGTH


def node_ids(elements: Sequence[Element]) -> dict[Element, str]:
    """Use a bus's name if it is fit and unique, and otherwise its table and index: `bus7`."""
    names = {element: _name(element) for element in elements if element.table == "bus"}
    uses = Counter(names.values())
    ids = {element: name for element, name in names.items() if name and uses[name] == 1}
    taken = set(ids.values())
    for element in elements:
        if element not in ids:
            suffix = "" if element.table == "bus" else "-open-end"
            ids[element] = _untaken(f"{element.table}{element.index}{suffix}", taken)
    return ids


def _name(bus: Element) -> str:
    name = bus.cells.get("name", "")
    if isinstance(name, float) and name.is_integer():
        name = int(name)
    text = " ".join(str(name).split())
    fit = text.isprintable() and UNREADABLE not in text and len(text) <= MAX_ID_LENGTH
    return text if fit and text != PCC else ""


def house_id(bus_id: str, name: str, taken: set[str]) -> str:
    """An id for one of several houses on a bus, such as `53-load7`. It is added to `taken`."""
    stem = f"{bus_id}-{' '.join(name.split())}"
    node_id = _untaken("".join(filter(str.isprintable, stem))[: MAX_ID_LENGTH - 8], taken)
    taken.add(node_id)
    return node_id


def _untaken(stem: str, taken: set[str]) -> str:
    node_id, attempt = stem, 1
    while node_id in taken:
        attempt += 1
        node_id = f"{stem}-{attempt}"
    return node_id


def no_such_slack(slack: str | None, sizes: Mapping[str, int]) -> GridError:
    """For a name that picks no tree. `sizes` has the number of nodes below each slack."""
    choices = [f"{name!r} ({size:,} nodes)" for name, size in sizes.items()]
    problem = (
        f"it has {len(sizes)} slacks, each with its own tree"
        if slack is None
        else f"it has no slack {shown(slack)}"
    )
    return GridError(f"{problem}. Choose with --slack: {', '.join(choices[:50])}")
