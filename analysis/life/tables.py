"""History tables and mission profiles, as people type them."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from analysis.life.stresses import STRESSES, Use
from analysis.life.typed import HOURS, TEMPERATURE, VOLTAGE, Heading, TypedTable
from analysis.measurement import Measurement, Quantity
from analysis.readers import ReadOptions, manifest, vocabulary
from analysis.readers.table import read_table
from analysis.record import Record
from analysis.trace import Context
from config import units
from config.errors import InputError, suggest

TYPED = "table"
"""The method of a value whose table names none."""
_LARGEST_GUESSED = 500_000
_CAPACITANCE = "c|cap|capacitance|capacity|kapazitat|capacite|capacitancia|capacidad|capacita"
_ESR = "(dc )?esr( ?dc)?|r ?(s|i|dc|esr)?|dc ?i?r|((internal|series) )?resistance|(innen)?widerstand|resistencia"
_QUANTITIES: dict[Quantity, Heading] = {
    "capacitance": Heading("capacitance", _CAPACITANCE, units.CAPACITANCE, "F"),
    "esr": Heading("ESR", _ESR, units.RESISTANCE, "Ω"),
    "leakage": Heading("leakage", "leak(age)?( current)?|lc|i ?l(eak)?|leckstrom", units.CURRENT, "A"),
}
_METHOD = "methode?|metodo"
_CELL = Heading("cell", f"{manifest.CELL}|name|serial( number)?|part")
_CURRENT = Heading("current", f"((discharge|test) )?({vocabulary.CURRENT})|i", units.CURRENT, "A")
_SHARE = Heading(
    "share of time", f"(time )?(share|fraction|percent(age)?|weight|duty|anteil|{HOURS.pattern})( .*)?|", unit="h"
)


@dataclass(frozen=True)
class _Row:
    place: int
    cell: str
    hours: float
    temperature: float | None
    voltage: float | None


def is_history_table(path: Path, options: ReadOptions) -> bool:
    """A cycler's log may have a resistance column too, but it also has a current, or is told one."""
    try:
        if options.current is not None or options.columns or path.stat().st_size > _LARGEST_GUESSED:
            return False
        typed = TypedTable(read_table(path, options))
    except (InputError, OSError):
        return False
    named = (typed.table.find(_QUANTITIES[quantity].pattern) for quantity in ("capacitance", "esr"))
    has_current = any(vocabulary.rank("current", c.name, c.unit) is not None for c in typed.table.columns)
    hours = typed.candidates(HOURS)
    is_slow = bool(hours) and hours[0].key != "time" and hours[0].unit in (None, "h", "hours", "Hours", "d", "days")
    has_samples = bool(typed.candidates(VOLTAGE)) and has_current and not is_slow
    return any(named) and bool(hours) and not has_samples


def read_history(path: Path, source: str, options: ReadOptions, methods: Sequence[str] | None = None) -> list[Record]:
    """A record for each row. With `methods`, values that the table gives to another method are left out."""
    typed = TypedTable(read_table(path, options))
    table = typed.table
    if typed.find(HOURS) is None or not any(typed.find(_QUANTITIES[name]) for name in ("capacitance", "esr")):
        raise table.error(
            f"a history table needs a column of hours and one of C or ESR, as in 'hours;ESR (mΩ);C (F)'; "
            f"there are {table.listing()}"
        )
    values = {quantity: typed.values(heading) for quantity, heading in _QUANTITIES.items() if typed.find(heading)}
    named = {quantity: _methods(typed, quantity) for quantity in values}
    _check_methods(typed, named, methods)
    empty = (table.find(heading.pattern) for quantity, heading in _QUANTITIES.items() if quantity not in values)
    typed.notes += [f"column {column.label!r} has no values" for column in empty if column and not column.cells.count()]
    currents, simulated = typed.values(_CURRENT), typed.texts(Heading("simulated", "simulated"))
    rows = _rows(
        typed, Path(source).stem, [any(v is not None for v in row) for row in zip(*values.values(), strict=True)]
    )
    repeats = Counter(
        (row.cell, row.hours, *(names[row.place] for names in named.values()), currents[row.place]) for row in rows
    )
    for (cell, hours, *_), count in repeats.items():
        if count > 1 and typed.find(_CELL) is None:
            place = [row.place for row in rows if (row.cell, row.hours) == (cell, hours)][1]
            raise table.error(f"{hours:g} h comes a second time; tell the cells apart by a cell column", place)
        if count > 1:
            typed.notes.append(f"{cell} has {count} rows at {hours:g} h, of which the last counts")
    records = []
    for row in rows:
        context = Context(
            source,
            cell=row.cell,
            stress_hours=row.hours,
            aging_temperature=row.temperature,
            aging_voltage=row.voltage,
            simulated=simulated[row.place].lower() == "true",
            notes=(*table.notes, *typed.notes),
        )
        details = {"current": abs(current)} if (current := currents[row.place]) else {}
        measurements = []
        for quantity, column in values.items():
            value, method = column[row.place], named[quantity][row.place]
            if value is not None and value <= 0:
                what = _QUANTITIES[quantity].what
                raise table.error(f"the {what} must be above zero; leave it empty if it was not measured", row.place)
            if methods is None or method in (*methods, TYPED):
                reason = "no value was given" if value is None else None
                own = {} if quantity == "leakage" else details
                measurements.append(Measurement(quantity, method, value, reason=reason, details=own, context=context))
        records.append(Record(context, tuple(measurements)))
    return records


def read_mission(path: Path, otherwise: Use, options: ReadOptions) -> tuple[Use, ...]:
    """A row for each part. What a row leaves open is taken from `otherwise`."""
    typed = TypedTable(read_table(path, ReadOptions(decimal=options.decimal)))
    table, column = typed.table, typed.find(_SHARE)
    if column is None or not (typed.find(TEMPERATURE) or typed.find(VOLTAGE)):
        raise table.error(
            "a mission needs a column of hours or shares and one of temperature or voltage, as in "
            f"'hours;temperature (°C);voltage (V)'; there are {table.listing()}"
        )
    has_durations = column.cells.cast(str).str.contains(r"\d *\p{L}").any()
    shares = table.quantities(column, units.DURATION, column.unit or "h") if has_durations else table.numbers(column)
    parts = []
    for row, (share, *levels) in enumerate(zip(shares, typed.values(TEMPERATURE), typed.values(VOLTAGE), strict=True)):
        if not share >= 0:
            raise table.error(f"the share under {column.label!r} is missing or negative", row)
        defaults = (otherwise.temperature, otherwise.voltage)
        for heading, level, default in zip((TEMPERATURE, VOLTAGE), levels, defaults, strict=True):
            if level is None and default is None and typed.find(heading):
                raise table.error(f"the {heading.what} is missing; fill it in, or give --{heading.what}", row)
        temperature, voltage = (d if level is None else level for level, d in zip(levels, defaults, strict=True))
        parts += [Use(temperature, voltage, float(share))] * bool(share)
    return tuple(parts)


def _methods(typed: TypedTable, quantity: Quantity) -> list[str]:
    """A method that is typed once holds for the rows below it."""
    names = _QUANTITIES[quantity].pattern
    own = Heading(f"method of {_QUANTITIES[quantity].what}", f"({names}) ({_METHOD})|({_METHOD}) ({names})")
    texts = typed.texts(own if typed.find(own) else Heading("method", _METHOD))
    return [" ".join(text.lower().split()) or TYPED for text in _filled_down(texts)]


def _check_methods(typed: TypedTable, named: Mapping[Quantity, list[str]], asked: Sequence[str] | None) -> None:
    present = {name for names in named.values() for name in names}
    if asked and TYPED not in present and not present & set(asked):
        raise typed.table.error(f"has no values by method '{asked[0]}'; {suggest(asked[0], present)}")
    for quantity, names in named.items():
        if not asked and len(mixed := sorted(set(names))) > 1:
            what = _QUANTITIES[quantity].what
            typed.notes.append(f"{what} is by mixed methods ({', '.join(mixed)}); a cell uses one, or --method's")


def _filled_down(texts: list[str]) -> list[str]:
    """As a spreadsheet's merged cells are saved."""
    filled: list[str] = []
    for text in texts:
        filled.append(text or (filled[-1] if filled else ""))
    return filled


def _rows(typed: TypedTable, default_cell: str, has_value: list[bool]) -> list[_Row]:
    cells = _filled_down(typed.texts(_CELL))
    columns = zip(cells, typed.values(HOURS), typed.values(TEMPERATURE), typed.values(VOLTAGE), strict=True)
    by_cell: dict[str, list[_Row]] = defaultdict(list)
    for place, (cell, seconds, temperature, voltage) in enumerate(columns):
        if seconds is None and not has_value[place]:
            continue
        if seconds is None or seconds < 0:
            raise typed.table.error("the hours are missing or negative", place)
        if not -100 <= (temperature or 0) <= 250:
            raise typed.table.error(f"{temperature:g} °C is no aging temperature; name the column's unit", place)
        name = cell or default_cell
        by_cell[name].append(_Row(place, name, round(seconds / 3600, 9), temperature, voltage))
    return [row for rows in by_cell.values() for row in _at_one_stress(rows, typed.notes)]


def _at_one_stress(rows: list[_Row], notes: list[str]) -> list[_Row]:
    """One name at several stresses is several cells if each starts afresh, and else one whose stress changed."""
    varied = [
        stress
        for stress in STRESSES
        for levels in [[getattr(row, stress.name) for row in rows if row.hours > 0]]
        if np.ptp([level for level in levels if level is not None] or [0]) > stress.same_within
    ]
    if not varied:
        return rows
    start = min(row.hours for row in rows)
    if sum(row.hours == start for row in rows) == 1:
        names = [stress.name for stress in varied]
        notes.append(f"the {' and '.join(names)} of {rows[0].cell} changed during the test, and so counts as not known")
        unknown: dict[str, Any] = dict.fromkeys(names)
        return [replace(row, **unknown) for row in rows]
    shown = (
        ", ".join(stress.show(level) for stress in varied if (level := getattr(row, stress.name)) is not None)
        for row in rows
    )
    return [replace(row, cell=f"{row.cell} at {at}") for row, at in zip(rows, _filled_down(list(shown)), strict=True)]
