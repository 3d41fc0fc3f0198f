"""Named arrays from other programs: HDF5, MATLAB and Parquet."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from analysis.hdf5_access import open_unlocked
from analysis.readers.columns import Column, Table
from analysis.readers.formats.vendor import guarded
from config.errors import InputError, Problem

# Wider arrays are images or matrices, not channels side by side.
_MOST_CHANNELS = 64
_MOST_VALUES = 300_000_000

Named = tuple[str, Any, str | None]


def read_hdf5(path: Path) -> list[Table]:
    import h5py

    with guarded(str(path), "HDF5"), open_unlocked(path) as file:
        names: list[str] = []
        file.visit(names.append)
        items = [(name, file[name]) for name in names if not name.startswith("#")]
        datasets = [(n, d) for n, d in items if isinstance(d, h5py.Dataset) and _could_be_columns(d)]
        if sum(dataset.size for _, dataset in datasets) > _MOST_VALUES:
            raise InputError(Problem(f"holds over {_MOST_VALUES:,} values; copy out the datasets", str(path)))
        arrays = [(name, dataset[()], _unit(dataset.attrs)) for name, dataset in datasets]
        return [_table(path, [*arrays, *((name, value, None) for name, value in file.attrs.items())])]


def read_matlab(path: Path) -> list[Table]:
    """Up to version 7. Version 7.3 is HDF5."""
    from scipy.io import loadmat

    with guarded(str(path), "MATLAB"):
        return [_table(path, list(_fields(loadmat(str(path), appendmat=False, simplify_cells=True), "")))]


def read_parquet(path: Path) -> list[Table]:
    with guarded(str(path), "Parquet"):
        frame = pl.read_parquet(path.read_bytes())
        frame = frame.with_columns(pl.selectors.duration().dt.total_microseconds() / 1e6)
        series = [s if s.dtype.is_numeric() else s.cast(pl.String) for s in frame if not s.dtype.is_nested()]
        return [Table(str(path), tuple(Column.of(cells.name, cells) for cells in series))]


def _could_be_columns(array: Any) -> bool:
    lengths = [length for length in array.shape or () if length != 1]
    return bool(array.size) and (len(lengths) < 2 or (len(lengths) == 2 and min(lengths) <= _MOST_CHANNELS))


def _unit(attributes: Mapping[str, Any]) -> str | None:
    for name in attributes:
        if name.lower() in ("unit", "units") and np.size(attributes[name]) == 1:
            unit = np.ravel(attributes[name])[0]
            return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return None


def _fields(variables: Mapping[str, Any], prefix: str) -> Iterator[Named]:
    for name, value in variables.items():
        if isinstance(value, list):
            value = {str(place): item for place, item in enumerate(value, start=1)}
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif not name.startswith("__"):
            yield prefix + name, value, None


def _table(path: Path, arrays: list[Named]) -> Table:
    columns, preamble = [], []
    for label, values, unit in (part for array in arrays for part in _split(*array)):
        name = label.rpartition("/")[2]
        if values.size == 1:
            preamble.append(f"{name} = {values.item()} {unit or ''}")
        else:
            columns.append(replace(Column.of(name, values, unit), label=label))
    if not columns:
        raise InputError(Problem("holds no arrays of numbers", str(path)))
    return Table(str(path), tuple(columns), preamble=tuple(preamble))


def _split(name: str, array: Any, unit: str | None) -> Iterator[Named]:
    """Records, matrices and complex numbers as plain vectors."""
    values = np.squeeze(array)
    if not _could_be_columns(values):
        return
    if values.dtype.names:
        for field in values.dtype.names:
            yield from _split(f"{name}/{field}", values[field], None)
    elif values.ndim == 2:
        for place, column in enumerate(values.T if len(values) >= values.shape[1] else values, start=1):
            yield from _split(f"{name}/{place}", column, unit)
    elif values.dtype.kind == "c":
        yield from ((f"{name}/real", values.real, unit), (f"{name}/imag", values.imag, unit))
    elif values.dtype.kind in "biuf":
        yield name, values, unit
