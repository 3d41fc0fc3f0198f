"""Any file to tables. Its format is told from its content, never from its name."""

from dataclasses import replace
from pathlib import Path

from analysis.readers.columns import Column, Table
from analysis.readers.formats.delimited import read_delimited
from analysis.readers.options import ReadOptions
from config.errors import InputError, Problem
from config.text import decode

__all__ = ["Column", "Table", "read_table", "read_tables"]


def read_table(path: str | Path, options: ReadOptions | None = None) -> Table:
    """The table in a file, or the longest of several."""
    return max(read_tables(Path(path), options or ReadOptions()), key=len)


def read_tables(path: Path, options: ReadOptions) -> list[Table]:
    try:
        text = decode(path.read_bytes())[0].replace("\r\n", "\n").replace("\r", "\n")
    except OSError as error:
        raise InputError(Problem(error.strerror or str(error), str(path))) from None
    return [replace(read_delimited(text, str(path)), decimal=options.decimal)]
