"""Gamry .DTA: tagged lines, among them one or more tables."""

import re
from dataclasses import replace

from analysis.readers.columns import Table, joined
from analysis.readers.formats.delimited import read_delimited
from config.errors import InputError, Problem

# A table runs to the next line that is not indented.
_TABLE = re.compile(r"(?m)^(\w+)\tTABLE.*\n((?:[\t ].*\n?|\n)*)")


def is_gamry(text: str) -> bool:
    return bool(re.match(r"(EXPLAIN|VFP600)\s*\nTAG\t", text))


def read_gamry(text: str, source: str) -> list[Table]:
    """CURVE1, CURVE2, ... are one record. The wait at open circuit before an experiment is left out."""
    curves: dict[str, list[Table]] = {}
    line, position = 0, 0
    for match in _TABLE.finditer(text):
        line, position = line + text.count("\n", position, match.start(2)), match.start(2)
        if match[2].strip().count("\n") >= 2:
            curves.setdefault(match[1].rstrip("0123456789"), []).append(read_delimited(_tabbed(match[2]), source, line))
    if len(curves) > 1:
        curves.pop("OCVCURVE", None)
    if not curves:
        raise InputError(Problem("this Gamry file has no table of data; it may be cut short", source))
    if set(curves) == {"CAPACITYCURVE"}:
        message = "this Gamry file sums up each cycle and has no samples; use its CHARGE and DISCHARGE files"
        raise InputError(Problem(message, source))
    tags = tuple(text.split("\n", 2)[:2])
    notes = ("the experiment was aborted",) if "\nEXPERIMENTABORTED\tTOGGLE\tT" in text else ()
    tables = [table for parts in curves.values() for table in _joined_if_alike(parts)]
    return [replace(table, preamble=tags, notes=(*table.notes, *notes)) for table in tables]


def _tabbed(rows: str) -> str:
    """An editor may have turned some of the tabs into spaces."""
    return re.sub(r"(?m)^ +|(?<=\d) +(?=[\d.,-])", "\t", rows)


def _joined_if_alike(parts: list[Table]) -> list[Table]:
    return [joined(parts)] if len({part.labels for part in parts}) == 1 else parts
