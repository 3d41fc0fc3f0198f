"""Other tools' files to traces and spectra."""

import contextlib
from pathlib import Path

from analysis.readers.entry import Entry
from analysis.readers.options import ReadOptions
from analysis.trace import Spectrum, Trace
from config.errors import InputError

__all__ = ["Entry", "ReadOptions", "entries", "read"]

_LARGEST_MANIFEST = 500_000


def read(path: str | Path, options: ReadOptions | None = None) -> list[Trace | Spectrum]:
    """The records in a file, or in all the files that a manifest lists."""
    return [record for entry in entries(path, options) for record in entry.read()]


def entries(path: str | Path, options: ReadOptions | None = None) -> list[Entry]:
    """The files that a manifest lists, or else this file; each can be read, or fail, on its own."""
    from analysis.readers.manifest import is_manifest, list_entries
    from analysis.readers.table import read_table

    path, options, table = Path(path), options or ReadOptions(), None
    # A file that cannot be read says why when its entry is read.
    with contextlib.suppress(InputError, OSError):
        if path.stat().st_size <= _LARGEST_MANIFEST:
            table = read_table(path, ReadOptions(decimal=options.decimal))
    if table is not None and is_manifest(table):
        return list_entries(table, path.parent, options)
    return [Entry(path, options)]
