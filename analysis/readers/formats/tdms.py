"""LabVIEW .tdms, through npTDMS."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from analysis.readers.columns import Column, Table
from analysis.readers.formats.vendor import guarded, logged
from analysis.readers.vocabulary import rank
from config.errors import InputError, Problem

_EPOCH = np.datetime64("1970-01-01")
_SECOND = np.timedelta64(1, "s")


def read_tdms(path: Path) -> list[Table]:
    """A table for each group, or one for all where each group is one channel."""
    with guarded(str(path), "TDMS"), path.open("rb") as stream:
        from nptdms import TdmsFile

        with logged(*(name for name in logging.root.manager.loggerDict if name.startswith("nptdms"))) as notes:
            file = TdmsFile.read(stream)
        groups = {group.name: [c for c in group.channels() if len(c)] for group in file.groups()}
        groups = {name: channels for name, channels in groups.items() if channels}
        if not groups:
            raise InputError(Problem("this TDMS file has no samples; it may be cut short", str(path)))
        everything = [channel for channels in groups.values() for channel in channels]
        if len(everything) == len(groups) == len({channel.name for channel in everything}) > 1:
            return [replace(_table(path, everything, file.properties), notes=tuple(notes))]
        return [
            replace(
                _table(path, channels, {**file.properties, **file[name].properties}),
                notes=tuple(notes),
                part=name,
            )
            for name, channels in groups.items()
        ]


def _table(path: Path, channels: list[Any], properties: dict[str, Any]) -> Table:
    columns = [_column(channel) for channel in channels]
    waveforms = {
        (len(c), c.properties["wf_increment"], c.properties.get("wf_start_offset", 0.0)): c
        for c in channels
        if "wf_increment" in c.properties
    }
    # Plain arrays can carry a default increment too, so a channel that has the time goes first.
    if not any(rank(role, c.name, c.unit) is not None for c in columns for role in ("time", "clock")):
        for (count, increment, offset), channel in waveforms.items():
            unit = channel.properties.get("wf_xunit_string") or "s"
            axis = Column.of("time", offset + increment * np.arange(count), unit)
            columns.append(replace(axis, label=f"time of {channel.name}") if len(waveforms) > 1 else axis)
    start = float((channels[0].properties.get("wf_start_time", _EPOCH) - _EPOCH) / _SECOND)
    preamble = tuple(f"{name} = {value}" for name, value in properties.items())
    return Table(str(path), tuple(columns), preamble=preamble, start_utc=start if start > 0 else None)


def _column(channel: Any) -> Column:
    values = channel[:]
    if values.dtype.kind == "M":
        return Column(channel.name, "unix time", "s", pl.Series((values - _EPOCH) / _SECOND))
    cells = values if values.dtype.kind in "biuf" else pl.Series([str(value) for value in values])
    column = Column.of(channel.name, cells)
    return replace(column, unit=column.unit or channel.properties.get("unit_string") or None)
