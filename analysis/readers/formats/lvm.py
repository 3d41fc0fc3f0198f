"""LabVIEW .lvm: a file header, then segments of rows, each of which may have a header."""

import contextlib
import re
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
import polars as pl

from analysis.readers.columns import Column, Table
from analysis.trace import Array
from config.errors import InputError, Problem

_X = "X_Value"


@dataclass
class _Segment:
    tags: dict[str, list[str]]
    labels: list[str]
    lines: list[int] = field(default_factory=list)

    def number(self, tag: str, channel: int) -> float:
        return float(self.tags[tag][channel].replace(",", "."))

    def stamp(self) -> float:
        with contextlib.suppress(KeyError, IndexError, ValueError):
            clock, _, fraction = self.tags["Time"][0].replace(",", ".").partition(".")
            moment = datetime.strptime(f"{self.tags['Date'][0]} {clock}", "%Y/%m/%d %H:%M:%S")
            return (moment - datetime(2000, 1, 1)).total_seconds() + float(f"0.{fraction}")
        return np.nan


def is_lvm(text: str) -> bool:
    return text.startswith("LabVIEW Measurement")


def read_lvm(text: str, source: str) -> list[Table]:
    separator = "," if re.search(r"(?m)^Separator,Comma", text[:2000]) else "\t"
    lines = re.sub(r"(?s)\*\*\*Start_Special.*?End_Special\*\*\*", _blanked, text).split("\n")
    by_labels: dict[tuple[str, ...], list[_Segment]] = {}
    for segment in _segments(lines, separator):
        by_labels.setdefault(tuple(segment.labels), []).append(segment)
    if not by_labels:
        raise InputError(Problem("this LabVIEW file has no rows of data; it may be cut short", source))
    return [_table(segments, lines, separator, source) for segments in by_labels.values()]


def _blanked(match: re.Match[str]) -> str:
    return "\n" * match[0].count("\n")


def _segments(lines: list[str], separator: str) -> list[_Segment]:
    segments: list[_Segment] = []
    tags: dict[str, list[str]] = {}
    for number, line in enumerate(lines, start=1):
        if line[:1].isalpha():
            tag, *cells = line.rstrip().split(separator)
            if tag == _X:
                segments.append(_Segment(dict(tags), [tag, *cells]))
            tags[tag] = cells
        elif segments and line.strip(separator + " ") and line[0] != "*":
            segments[-1].lines.append(number)
    return [segment for segment in segments if segment.lines]


def _table(segments: list[_Segment], lines: list[str], separator: str, source: str) -> Table:
    first = segments[0]
    numbers = [number for segment in segments for number in segment.lines]
    rows = pl.Series([lines[number - 1] for number in numbers]).str.split(separator)
    # A segment's header has no entries for the first column.
    units = ["", *first.tags.get("Y_Unit_Label", []), *[""] * len(first.labels)]
    columns = []
    for place, label in enumerate(first.labels):
        column = Column.of(label, rows.list.get(place, null_on_oob=True).str.strip_chars().replace("", None))
        columns.append(replace(column, unit=column.unit or units[place] or None))
    table = Table(source, tuple(columns), np.array(numbers), first.lines[0] - 1, tuple(lines[: numbers[0] - 1]))
    channels = [c for c in columns if c.label not in (_X, "Comment")]
    axes = [table.numbers(c) for c in columns if c.label == _X and c.cells.count()]
    try:
        axes = axes or _counted_axes(segments, [columns.index(c) - 1 for c in channels if c.cells.count()])
    except (KeyError, IndexError, ValueError):
        raise table.error("has neither X values nor an X0 and Delta_X for each channel") from None
    label = "Frequency (Hz)" if first.tags.get("X_Dimension", [""])[:1] == ["Frequency"] else "Time (s)"
    times = [Column.of(label, _continued(axis, segments)) for axis in {a.tobytes(): a for a in axes}.values()]
    return replace(table, columns=(*times, *channels))


def _counted_axes(segments: list[_Segment], channels: list[int]) -> list[Array]:
    return [
        np.concatenate([s.number("X0", c) + s.number("Delta_X", c) * np.arange(len(s.lines)) for s in segments])
        for c in channels
    ]


def _continued(axis: Array, segments: list[_Segment]) -> Array:
    """Where every segment's X starts anew, its header's time says when it began."""
    counts = [len(segment.lines) for segment in segments]
    starts = axis[np.cumsum(counts) - counts]
    offsets = np.array([segment.stamp() for segment in segments]) - segments[0].stamp()
    if (starts == starts[0]).all() and (np.diff(offsets) > 0).all():
        axis = axis + np.repeat(np.nan_to_num(offsets), counts)
    return axis
