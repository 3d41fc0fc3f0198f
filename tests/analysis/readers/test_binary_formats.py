"""Workbooks, TDMS, HDF5, MATLAB and Parquet, each written by its own library."""

import io
import sys
import zipfile
from datetime import time, timedelta

import h5py
import numpy as np
import openpyxl
import polars as pl
import pytest
from nptdms import ChannelObject, TdmsWriter
from scipy.io import savemat

from analysis.readers import ReadOptions, read
from analysis.readers.formats import workbook
from config.errors import InputError
from tests.analysis.readers.cell import CELL, CLEAN, FREQUENCY, assert_is_cell, impedance, noted, read_one, saved

LABELS = ["Time (s)", "Voltage (V)", "Current (A)"]
ROWS = np.column_stack([CELL.time, CELL.voltage, CELL.current]).tolist()


def xlsx(**sheets):
    book, stream = openpyxl.Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def timed(moment_of):
    return [["Time", *LABELS[1:]], *([moment_of(f), f["v"], f["i"]] for f in CELL.fields())]


def tdms(*channels):
    stream = io.BytesIO()
    with TdmsWriter(stream) as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])
    return stream.getvalue()


def waveforms(group):
    timing = {"wf_increment": 0.1, "wf_start_time": np.datetime64("2024-05-17T09:58:50")}
    return (
        (group, "Dev1/ai0", CELL.voltage, {**timing, "unit_string": "Volts"}),
        (group, "Dev1/ai1", CELL.current, {**timing, "unit_string": "Amps"}),
    )


def hdf5(units=None, **datasets):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        for name, values in datasets.items():
            dataset = file.create_dataset(name.replace("__", "/"), data=values)
            if name in (units or {}):
                dataset.attrs["units"] = units[name]
    return stream.getvalue()


def matlab(**variables):
    stream = io.BytesIO()
    savemat(stream, variables)
    return stream.getvalue()


SHEETS = {
    "plain": lambda: [LABELS, *ROWS],
    "title and margin": lambda: [["Cell 7"], [], [None, *LABELS], *([None, *row] for row in ROWS)],
    "numbers as text": lambda: [LABELS, *([str(x).replace(".", ",") for x in row] for row in ROWS)],
    "csv in one column": lambda: [[line] for line in CLEAN.splitlines()],
    "dates": lambda: timed(lambda f: f["at"]),
    "times of day": lambda: timed(lambda f: f["at"].time()),
    "durations": lambda: timed(lambda f: timedelta(hours=23, minutes=59, seconds=45 + f["t"])),
}


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_gives_the_same_samples(tmp_path, form):
    assert_is_cell(read_one(tmp_path, xlsx(Sheet=SHEETS[form]())))


def test_a_cyclers_cover_and_statistics_are_passed_over(tmp_path):
    content = xlsx(
        Info=[["Test name", "CC"], ["Start", time(9, 58)]],
        Empty=[],
        Channel_1=[LABELS, *ROWS],
        Statistics=[["Cycle", *LABELS], [1, 37.0, 0.8, 0.0], [2, 74.0, 0.8, 0.0]],
    )
    trace = read_one(tmp_path, content)
    assert_is_cell(trace)
    assert noted(trace, "read 'Channel_1'")
    assert noted(trace, "'Statistics' was not read")


def test_sheets_of_equal_standing_are_records_and_one_can_be_chosen(tmp_path):
    content = xlsx(A1=[LABELS, *ROWS[:200]], A2=[LABELS, *ROWS])
    assert [len(trace.time) for trace in read(saved(tmp_path, content))] == [200, 370]
    assert_is_cell(read_one(tmp_path, content, sheet="a2"))
    with pytest.raises(InputError, match="there is no table in 'B7'"):
        read_one(tmp_path, content, sheet="B7")


def test_a_full_sheet_goes_on_in_the_next(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_FULL_SHEET", 200)
    assert_is_cell(read_one(tmp_path, xlsx(Detail_1=[LABELS, *ROWS[:200]], Detail_2=[LABELS, *ROWS[200:]])))


def test_tdms_waveforms_carry_their_time_and_units(tmp_path):
    trace = read_one(tmp_path, tdms(*waveforms("Cell")))
    assert_is_cell(trace)
    assert trace.context.start_utc == 1715939930


def test_a_tdms_group_can_be_chosen(tmp_path):
    content = tdms(*waveforms("A1"), *waveforms("A2"))
    assert len(read(saved(tmp_path, content))) == 2
    assert noted(read_one(tmp_path, content, sheet="A2"), "read 'A2'")


def test_without_the_extra_the_message_says_what_to_install(tmp_path, monkeypatch):
    content = tdms(*waveforms("Cell"))
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r'pip install "\.\[formats\]"'):
        read_one(tmp_path, content)


def test_hdf5_datasets_with_usual_names_need_no_options(tmp_path):
    units = {"run__voltage": "mV"}
    content = hdf5(units, run__time=CELL.time, run__voltage=CELL.voltage * 1e3, run__current=CELL.current, gain=[1, 2])
    assert_is_cell(read_one(tmp_path, content))


def test_hdf5_datasets_are_listed_and_can_be_named(tmp_path):
    content = hdf5(raw__a=CELL.time, raw__b=CELL.voltage, raw__c=CELL.current)
    with pytest.raises(InputError, match="among 'raw/a', 'raw/b', 'raw/c'"):
        read_one(tmp_path, content)
    assert_is_cell(read_one(tmp_path, content, columns={"time": "/raw/a", "voltage": "raw/b", "current": "c"}))


def test_an_hdf5_file_that_a_notebook_holds_open_is_read(tmp_path):
    path = saved(tmp_path, hdf5(time=CELL.time, voltage=CELL.voltage, current=CELL.current))
    with h5py.File(path):
        assert_is_cell(*read(path))


def test_hdf5_datasets_of_different_lengths_are_refused(tmp_path):
    with pytest.raises(InputError, match="differ in length"):
        read_one(tmp_path, hdf5(time=CELL.time[:-1], voltage=CELL.voltage, current=CELL.current))


def test_matlab_structures_matrices_and_complex_numbers(tmp_path):
    assert_is_cell(read_one(tmp_path, matlab(meas={"t": CELL.time, "U": CELL.voltage, "I": CELL.current})))
    columns = {"time": "data/1", "voltage": "data/2", "current": "data/3"}
    assert_is_cell(read_one(tmp_path, matlab(data=np.array(ROWS)), columns=columns))
    np.testing.assert_allclose(read_one(tmp_path, matlab(f=FREQUENCY, Z=impedance())).impedance, impedance())


def test_parquet(tmp_path):
    pl.DataFrame(ROWS, schema=LABELS, orient="row").write_parquet(tmp_path / "data.parquet")
    assert_is_cell(*read(tmp_path / "data.parquet", ReadOptions()))


@pytest.mark.parametrize(
    "whole",
    [
        lambda: xlsx(Sheet=[LABELS, *ROWS]),
        lambda: hdf5(time=CELL.time, voltage=CELL.voltage, current=CELL.current),
        lambda: matlab(time=CELL.time, voltage=CELL.voltage, current=CELL.current),
        lambda: b"NEWARE" + bytes(4000),
    ],
    ids=["xlsx", "hdf5", "matlab", "neware"],
)
def test_a_truncated_file_gets_one_message(tmp_path, whole):
    content = whole()
    with pytest.raises(InputError, match="damaged, cut short"):
        read_one(tmp_path, content[: len(content) // 2])


def test_known_files_that_hold_no_table_are_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("data.csv", CLEAN)
    with pytest.raises(InputError, match="unpack it first"):
        read(tmp_path / "all.zip")
    with pytest.raises(InputError, match=r"export it from EC-Lab as text \(\.mpt\)"):
        read_one(tmp_path, b"BIO-LOGIC MODULAR FILE\x1a" + bytes(100))
