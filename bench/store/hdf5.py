"""The layout of a sealed run: NeXus groups that plain h5py, silx and xarray read."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from analysis.hdf5_access import open_unlocked
from bench.store.files import replacing
from bench.store.run_journal import COLUMNS, FORMAT_VERSION, Columns, Tables, encode_json, require_known_version
from config.errors import InputError, Problem

FORMAT_NAME = b"capbench run"
_CHUNK_ROWS = 32_768
_FILTERS = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
_TABLES = {
    "steps": ("kind", "start", "end", "protocol", "path", "ended", "settings"),
    "gaps": ("start", "end", "cause"),
}
_SHOWN = ("cell", "kind", "checkpoint", "stress_hours", "simulated", "interrupted")


def write_file(path: Path, tables: Tables, blocks: Iterable[Columns]) -> None:
    """`tables` is read only after `blocks`, which may still be filling it."""
    # The 1.8 layout is the oldest whose own structures carry checksums.
    with replacing(path) as temporary, h5py.File(temporary, "w", libver=("v108", "v108"), locking=False) as file:
        file.attrs.update(format=np.bytes_(FORMAT_NAME), format_version=FORMAT_VERSION, default="entry")
        entry = file.create_group("entry")
        entry.attrs.update(NX_class="NXentry", default="data")
        digests = _write_samples(entry.create_group("data"), tables.header["columns"], blocks)
        note = entry.create_group("header")
        note.attrs["NX_class"] = "NXnote"
        _write_column(note, "json", [encode_json(tables.header)])
        for name, keys in _TABLES.items():
            group = entry.create_group(name)
            group.attrs["NX_class"] = "NXcollection"
            for key in keys:
                _write_column(group, key, [_stored(key, row[key]) for row in getattr(tables, name)])
        context = tables.header["context"]
        entry.attrs.update({key: context[key] for key in _SHOWN if context.get(key) is not None})
        file.attrs["tables_sha256"] = np.bytes_(_tables_digest(_raw_tables(entry)))
        for name, digest in digests.items():
            entry["data"][name].attrs["sha256"] = np.bytes_(digest)


def read_file(path: Path, with_samples: bool = True) -> tuple[Tables, Columns]:
    """Checks the checksums of all that it reads."""
    with _opened(path) as file:
        raw = _raw_tables(file["entry"])
        if _tables_digest(raw) != file.attrs["tables_sha256"]:
            raise ValueError("its header or step table fails the checksum")
        rows = {
            name: [
                {key: _restored(key, value) for key, value in zip(keys, row, strict=True)}
                for row in zip(*(raw[f"{name}/{key}"].tolist() for key in keys), strict=True)
            ]
            for name, keys in _TABLES.items()
        }
        tables = Tables(json.loads(raw["header/json"][0]), **rows)
        columns = {}
        for name in tables.header["columns"] if with_samples else ():
            dataset = file["entry/data"][name]
            columns[name] = dataset[()]
            _require_checksum(name, dataset, [columns[name]])
        return tables, columns


def verify_file(path: Path) -> tuple[Tables, int]:
    """Checks every checksum in flat memory; gives the tables and the number of samples."""
    tables, _ = read_file(path, with_samples=False)
    with _opened(path) as file:
        for name in tables.header["columns"]:
            dataset = file["entry/data"][name]
            chunks = (dataset[start : start + _CHUNK_ROWS] for start in range(0, len(dataset), _CHUNK_ROWS))
            _require_checksum(name, dataset, chunks)
        return tables, len(file["entry/data/time"])


def _require_checksum(name: str, dataset: Any, parts: Iterable[Any]) -> None:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part)
    if digest.hexdigest().encode() != dataset.attrs["sha256"]:
        raise ValueError(f"its {name} samples fail the checksum")


def is_sealed_run(path: Path) -> bool:
    try:
        with open_unlocked(path) as file:
            return _is_ours(file)
    except (OSError, KeyError, RuntimeError):
        return False


def _is_ours(file: Any) -> bool:
    name = file.attrs.get("format")
    return isinstance(name, bytes) and name == FORMAT_NAME


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    # Lets a missing file raise its own error: a journal's reader and the sealer may be racing.
    if path.stat().st_size == 0:
        raise InputError(Problem("is empty", str(path)))
    try:
        with open_unlocked(path) as file:
            if not _is_ours(file):
                raise InputError(Problem("is an HDF5 file, but not a capbench run", str(path)))
            require_known_version(file.attrs["format_version"], path)
            yield file
    except PermissionError:
        raise InputError(Problem("cannot be read: permission denied", str(path))) from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        cause = str(error)
        message = "is truncated" if "truncated" in cause else f"is damaged: {cause}"
        raise InputError(Problem("is not an HDF5 file" if "file signature" in cause else message, str(path))) from None


def _write_samples(group: Any, names: list[str], blocks: Iterable[Columns]) -> dict[str, bytes]:
    group.attrs.update(NX_class="NXdata", signal="voltage", axes="time", time_indices=0)
    digests = {name: hashlib.sha256() for name in names}
    for batch in _batches(names, blocks):
        for name, values in batch.items():
            if name not in group:
                chunk = (min(max(len(values), 1), _CHUNK_ROWS),)
                group.create_dataset(name, (0,), values.dtype, maxshape=(None,), chunks=chunk, **_FILTERS)
            dataset = group[name]
            dataset.resize((len(dataset) + len(values),))
            dataset[len(dataset) - len(values) :] = values
            digests[name].update(values.data)
    group["time"].make_scale("time")
    for name in names:
        group[name].attrs["units"] = COLUMNS[name][1]
        if name != "time":
            group[name].dims[0].attach_scale(group["time"])
    return {name: digest.hexdigest().encode() for name, digest in digests.items()}


def _batches(names: list[str], blocks: Iterable[Columns]) -> Iterator[Columns]:
    """A chunk's worth at a time, so that memory stays flat and no write holds up other threads for long."""
    waiting: list[Columns] = [{name: np.empty(0, COLUMNS[name][0]) for name in names}]
    rows = 0
    for block in blocks:
        waiting.append(block)
        rows += len(block["time"])
        if rows >= _CHUNK_ROWS:
            joined = {name: np.concatenate([part[name] for part in waiting]) for name in names}
            whole = rows - rows % _CHUNK_ROWS
            for start in range(0, whole, _CHUNK_ROWS):
                yield {name: values[start : start + _CHUNK_ROWS] for name, values in joined.items()}
            waiting, rows = [{name: values[whole:] for name, values in joined.items()}], rows - whole
    yield {name: np.concatenate([part[name] for part in waiting]) for name in names}


def _stored(key: str, value: Any) -> float | bytes:
    if key in ("start", "end"):
        return float(value)
    return encode_json(value) if key == "settings" else str(value).encode()


def _restored(key: str, value: Any) -> Any:
    if key == "settings":
        return json.loads(value)
    return value.decode() if isinstance(value, bytes) else value


def _write_column(group: Any, name: str, values: list[Any]) -> None:
    # Fixed-length strings compress, and unlike variable ones cannot crash the library when damaged.
    is_time = name in ("start", "end")
    kind = "<f8" if is_time else h5py.string_dtype("utf-8", max([1, *map(len, values)]))
    data = np.array(values, dtype=kind)
    group.create_dataset(name, data=data, **({"compression": "gzip"} if data.nbytes > 8192 else {}))


def _raw_tables(entry: Any) -> dict[str, Any]:
    names = ["header/json", *(f"{name}/{key}" for name, keys in _TABLES.items() for key in keys)]
    return {name: _read_whole(h5py.h5d.open(entry.id, name.encode())) for name in names}


def _read_whole(dataset: Any) -> Any:
    """Through h5py's low level, as its Dataset objects cost more than reading these small columns."""
    values = np.empty(dataset.shape, dataset.dtype)
    if values.size:
        dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
    return values


def _tables_digest(raw: dict[str, Any]) -> bytes:
    return hashlib.sha256(b"".join(column.tobytes() for column in raw.values())).hexdigest().encode()
