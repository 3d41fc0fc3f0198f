"""Spreadsheets: xlsx, xls and ods."""

from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from analysis.readers.body import LINE, build_table
from analysis.readers.columns import Table, joined
from analysis.readers.formats.delimited import read_delimited
from analysis.readers.formats.vendor import guarded, logged
from analysis.readers.layout import HEAD_ROWS, find_layout, trimmed
from config.errors import InputError, Problem

if TYPE_CHECKING:
    from fastexcel import ExcelReader

# Cyclers go on in a new sheet when one is full; the oldest format holds 65 536 rows.
_FULL_SHEET = 60_000


def read_workbook(data: bytes, source: str) -> list[Table]:
    import fastexcel

    with guarded(source, "spreadsheet"), logged("fastexcel"):
        workbook = fastexcel.read_excel(data)
        sheets = {name: _cells(workbook, name) for name in workbook.sheet_names}
    runs: list[list[Table]] = []
    faults = []
    for name, cells in sheets.items():
        try:
            table = replace(_table(cells, source), part=name)
        except InputError as error:
            faults += [replace(problem, message=f"{name!r}: {problem.message}") for problem in error.problems]
            continue
        if runs and len(runs[-1][-1]) >= _FULL_SHEET and runs[-1][-1].labels == table.labels:
            runs[-1].append(table)
        else:
            runs.append([table])
    if not runs:
        raise InputError(*faults or [Problem("has no sheets", source)])
    return [joined(tables) for tables in runs]


def _cells(workbook: "ExcelReader", name: str) -> pl.DataFrame:
    """A sheet as text. The library's own text rounds numbers, so those are loaded apart."""
    text, numbers = (
        workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes=kind).to_polars() for kind in ("string", "float")
    )
    return pl.DataFrame([_exact(*columns) for columns in zip(text, numbers, strict=True)])


def _exact(text: pl.Series, numbers: pl.Series) -> pl.Series:
    is_number = (text.str.contains(r"^-?\d+(\.\d+)?$") & numbers.is_not_null()).fill_null(False)
    # In exponent form, 1.234 cannot be taken for a thousand among numbers typed with a decimal comma.
    exact = numbers.cast(pl.String).str.replace(r"\.0$", "").str.replace(r"^(-?\d{1,3}\.\d{3})$", "${1}e0")
    # Times of day and durations come as dates at the start of the spreadsheet's calendar.
    if not text.str.contains("^1900-(0[2-9]|1)").any():
        text = text.str.strip_prefix("1899-12-31 ").str.replace(r"^1900-01-(\d\d) ", "${1}d ")
    return exact.zip_with(is_number, text).alias(text.name)


def _table(cells: pl.DataFrame, source: str) -> Table:
    if cells.width == 1:
        # A CSV file opened with the wrong separator, and saved like that.
        return read_delimited("\n".join(cells.to_series().fill_null("")), source)
    head = [trimmed([cell or "" for cell in row]) for row in cells.head(HEAD_ROWS).iter_rows()]
    if (layout := find_layout(head)) is None:
        raise InputError(Problem("has no rows of numbers in two or more columns", source))
    rows = cells.select(cells.columns[: len(layout.labels)]).with_columns(pl.int_range(1, len(cells) + 1).alias(LINE))
    return build_table(source, layout, rows[layout.first :], ["\t".join(row) for row in head[: layout.first]])
