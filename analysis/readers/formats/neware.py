"""Neware .nda and .ndax, through NewareNDA."""

import re
from pathlib import Path

import numpy as np
import polars as pl

from analysis.readers.columns import Column, Table
from analysis.readers.formats.vendor import guarded, logged


def read_neware(path: Path, zipped: bool) -> list[Table]:
    with guarded(str(path), "Neware"), logged("newarenda") as notes:
        # Its `read` goes by the file's extension.
        from NewareNDA.NewareNDA import read_nda
        from NewareNDA.NewareNDAx import read_ndax

        records = (read_ndax if zipped else read_nda)(str(path), software_cycle_number=False)
        step_time, steps = records["Time"].to_numpy(np.float64), records["Step"].to_numpy()
        # The time restarts with each step. The wall clock is coarser, and follows daylight saving.
        ended = np.where(np.diff(steps) != 0, step_time[:-1], 0)
        columns = [
            Column.of("Time (s)", step_time + np.append(0, np.cumsum(ended))),
            Column.of("Voltage (V)", records["Voltage"]),
            Column.of("Current (mA)", records["Current(mA)"]),
            Column.of("Status", pl.Series([str(status) for status in records["Status"]])),
            Column.of("Timestamp", pl.Series(records["Timestamp"].astype(str).fillna("").to_list())),
            *(Column.of(f"{name} (°C)", records[name]) for name in records if re.fullmatch(r"T-?\d+", name)),
        ]
    return [Table(str(path), tuple(columns), notes=tuple(notes))]
