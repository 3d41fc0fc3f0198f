"""Oscilloscopes, meters and loggers that keep a column's unit or part of its time somewhere else."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import polars as pl

from analysis.readers.columns import Column, Table
from analysis.readers.formats.biologic import with_current
from analysis.readers.labels import known_unit
from analysis.readers.stamps import is_stamped


def regular(table: Table) -> Table:
    """The table with each unit at its column, and the time in one piece."""
    for rewrite in (_counted_samples, _settings_beside, _vertical_units, _unit_columns, _fraction_column, with_current):
        table = rewrite(table) if len(table) else table
    return table


def _counted_samples(table: Table) -> Table:
    """Rigol numbers the samples. Its second line has the units, the start and the increment."""
    if [column.key for column in table.columns[-2:]] != ["start", "increment"] or len(table.columns) < 4:
        return table
    counter, *channels = (replace(column, cells=column.cells[1:]) for column in table.columns[:-2])
    start, increment = (table.numbers(column)[0] for column in table.columns[-2:])
    rows = replace(table, lines=None if table.lines is None else table.lines[1:])
    time = Column.of("Time (s)", start + increment * rows.numbers(counter))
    units = [column.cells[0] for column in table.columns[1:-2]]
    return replace(rows, columns=(time, *(replace(c, unit=unit) for c, unit in zip(channels, units, strict=True))))


def _settings_beside(table: Table) -> Table:
    """Tektronix TDS writes its settings in three columns to the left of time and value."""
    if len(table.columns) != 5 or table.columns[0].cells[0] != "Record Length":
        return table
    names, values, _, time, signal = (column.cells for column in table.columns)
    settings = dict(zip(names[:30], values[:30], strict=True))
    channel = Column.of(settings.get("Source") or "CH1", signal, settings.get("Vertical Units"))
    return replace(table, columns=(Column.of("Time", time, settings.get("Horizontal Units")), channel))


def _vertical_units(table: Table) -> Table:
    """Later Tektronix models state them above the table, which tells a current probe from a voltage probe."""
    rows = (re.split(r"[,;\t]+", line.strip(",;\t ")) for line in table.preamble if line.startswith("Vertical Units"))
    units = [unit for unit in next(rows, []) if unit != "Vertical Units"]
    time, *channels = table.columns
    if len(units) != len(channels) or not all(map(known_unit, units)):
        return table
    return replace(table, columns=(time, *(replace(c, unit=u) for c, u in zip(channels, units, strict=True))))


def _unit_columns(table: Table) -> Table:
    """A meter gives each reading's unit in the next column, and changes it with its range."""
    columns = list(table.columns)
    for place, (values, units) in enumerate(pairwise(table.columns)):
        if units.key not in ("unit", "units", "einheit", "unite") or values.unit:
            continue
        used = units.cells.drop_nulls().unique(maintain_order=True)
        if len(used) and all(map(known_unit, used[:20])):
            cells = values.cells if len(used) == 1 else values.cells + " " + units.cells
            columns[place] = replace(values, unit=used[0], cells=cells)
    return replace(table, columns=tuple(columns))


def _fraction_column(table: Table) -> Table:
    """Keithley and Graphtec give the clock in whole seconds, and the rest in the next column."""
    columns = table.columns
    for place, (clock, rest) in enumerate(pairwise(columns)):
        per_second = {"fractional seconds": 1, "ms": 1000}.get(rest.label.casefold())
        if not per_second or not is_stamped(clock.cells):
            continue
        fraction = table.numbers(rest) / per_second
        parts = clock.cells.str.extract_groups(r"(?i)^(.*\d:\d\d:\d\d)( ?[ap]m)?$").struct.unnest()
        if parts["1"].count() == clock.cells.count() and not (fraction >= 1).any():
            digits = pl.Series(np.floor(fraction * 1e9 + 0.5)).cast(pl.Int64, strict=False).cast(pl.String).str.zfill(9)
            whole = replace(clock, cells=parts["1"] + "." + digits + parts["2"].fill_null(""))
            return replace(table, columns=(*columns[:place], whole, *columns[place + 2 :]))
    return table
