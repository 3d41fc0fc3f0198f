"""A campaign's cells gathered into strings, with their types loaded and their channels assigned."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from config.bench import Bench, Channel
from config.cell import LIBRARY, CellType
from config.document import Document, find_file
from config.errors import InputError, Problem, suggest
from protocols.campaign import Campaign, CellEntry, Stress


@dataclass(frozen=True)
class Group:
    """One cell, or the cells of one string."""

    name: str
    entries: tuple[CellEntry, ...]
    cell: CellType
    temperature: float | None
    voltage: float | None
    place: Document


def gather(campaign: Campaign, document: Document, problems: list[Problem]) -> list[Group]:
    """Leaves out, with a problem, the groups that are at fault."""
    members: dict[str, list[tuple[CellEntry, Document]]] = {}
    seen: set[str] = set()
    strings = {entry.string for entry in campaign.cells}
    for index, entry in enumerate(campaign.cells):
        place = document.part("cells", index)
        if entry.id.casefold() in seen or entry.id in strings:
            problems.append(place.problem(f"the name '{entry.id}' is used twice", "id"))
            continue
        seen.add(entry.id.casefold())
        members.setdefault(entry.string or entry.id, []).append((entry, place))

    groups, types, default = [], {}, campaign.aging or Stress()
    for name, listed in members.items():
        first, place = listed[0]
        for entry, other in listed[1:]:
            if (entry.type, other.data.get("aging")) != (first.type, place.data.get("aging")):
                problems.append(other.problem(f"all cells of string {name} need the same type and aging"))
        if campaign.aging is None and "aging" in place.data:
            problems.append(place.problem("the campaign needs an `aging` section too, if only `aging: {}`", "aging"))
        try:
            if str(first.type) not in types:
                types[str(first.type)] = load_cell_type(place.part("type"))
        except InputError as error:
            problems += [p if p.file else place.problem(p.message, "type") for p in error.problems]
            continue
        cell, own = types[str(first.type)], first.aging
        temperature = default.temperature if own.temperature is None else own.temperature
        level = own.voltage or default.voltage
        entries = tuple(entry for entry, _ in listed)
        groups.append(Group(name, entries, cell, temperature, level.on(cell) if level else None, place))
    return groups


def load_cell_type(written: Document) -> CellType:
    if not isinstance(written.data, dict):
        written = Document.load(find_file(str(written.data), LIBRARY, "cell type", Path(written.file)))
    return written.validate(CellType)


def assign(groups: list[Group], bench: Bench, problems: list[Problem]) -> Iterator[tuple[Group, Channel]]:
    """Named channels first, so that the others take what is left, in order."""
    free = {channel.name: channel for channel in bench.channels}
    known = set(free)
    asked = {g.name: next((e.channel for e in g.entries if e.channel), None) for g in groups}
    asked |= {name: name for name, channel in asked.items() if channel is None and name in known}
    reserved = set(asked.values())
    for group in groups:
        size = len(group.entries)
        fitting = (n for n, channel in free.items() if n not in reserved and len(channel.cells) == size)
        name = asked[group.name] or next(fitting, None)
        if name is None:
            message = f"bench {bench.name} has no free channel for {group.name} ({size} in series)"
        elif name not in known:
            message = f"bench {bench.name} has no channel '{name}'; {suggest(name, known)}"
        elif name not in free:
            message = f"channel {name} is already taken"
        elif len(free[name].cells) != size:
            message = f"channel {name} is wired for {len(free[name].cells)} in series, not {size}"
        else:
            yield group, free.pop(name)
            continue
        problems.append(group.place.problem(message, "channel"))
