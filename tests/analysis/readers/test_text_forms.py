"""A clean CSV file saved again in other ways gives the same samples, or a message that names the doubt."""

import gzip
from datetime import datetime

import numpy as np
import pytest

from analysis.readers import read
from config.errors import InputError
from tests.analysis.readers.cell import CELL, CLEAN, HEADER, ROW, assert_is_cell, noted, read_one, saved

BODY = CELL.rows(ROW)
LINES = BODY.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MICRO = "Time (s),Voltage (V),Current (µA),Temperature (°C)\n" + CELL.rows("{t},{v},{ma:.0f}000,25")


def with_time(label, template, **keywords):
    return f"{label},Voltage (V),Current (A)\n" + CELL.rows(template + ",{v},{i}", **keywords)


def with_line(place, line):
    return HEADER + "".join([*LINES[:place], line, *LINES[place:]])


SAME = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "one space": CLEAN.replace(",", " "),
    "aligned": "  Test time   Cell voltage   Current\n" + CELL.rows("{t:11.1f}{v:15.5f}{i:10.3f}"),
    "spaces and decimal commas": "t U I\n" + CELL.rows("{t} {v} {i:.0f}").replace(".", ","),
    "subscripts": "t,Vout,Iload\n" + BODY,
    "numpy savetxt": "# time voltage current\n" + CELL.rows("{t:.18e} {v:.18e} {i:.18e}"),
    "decimal commas": GERMAN,
    "quoted decimal commas": HEADER + CELL.rows('"{t}"|"{v}"|"{i}"').replace(".", ",").replace("|", ","),
    "separator line": "sep=;\n" + GERMAN,
    "thousands": "t [ms];U [mV];I [mA]\n"
    + CELL.rows("{ms:_.0f};{mv:_.2f};{ma:_.1f}").replace(".", ",").replace("_", "."),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "doubled line ends": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": MICRO.encode("utf-16"),
    "utf-16 without mark": MICRO.encode("utf-16-be"),
    "windows code page": MICRO.encode("cp1252"),
    "dos code page": MICRO.encode("cp850"),
    "mac code page": MICRO.encode("mac-roman"),
    "chinese code page": ("时间(s),电压(V),电流(A)\n" + BODY).encode("gbk"),
    "russian code page": ("Время, с;Напряжение, В;Ток, А\n" + GERMAN.partition("\n")[2]).encode("cp1251"),
    "gzip": gzip.compress(CLEAN.encode()),
    "preamble": "Cell 7, after 500 h\nOperator,AB\nRate,10,Hz\n1,2,3\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("0\n", "0\n\n,,\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "pandas index": f",{HEADER}" + CELL.rows("{n}," + ROW),
    "repeated header": with_line(100, HEADER),
    "remark": with_line(100, "# range changed to 10 V\n"),
    "footer": CLEAN + "\nMean,1.7,0.0\nEnd of test\n",
    "capitals": CLEAN.upper(),
    "small letters": CLEAN.lower(),
    "typographic minus": CLEAN.replace("-", "−"),
    "other order": "I/A,U/V,t/s\n" + CELL.rows("{i},{v},{t}"),
    "row of units": "Time,Voltage,Current\nmin,mV,mA\n" + CELL.rows("{min:.9f},{mv:.2f},{ma}"),
    "dashes for units": HEADER + "s,-,-\n" + BODY,
    "units in cells": "Time,Voltage,Current\n" + CELL.rows("{t} s,{v} V,{ma}mA"),
    "suffixes": "time_h,voltage_mV,current_mA\n" + CELL.rows("{h:.10f},{mv:.2f},{ma}"),
    "no units": "time,voltage,current\n" + BODY,
    "french": "Temps (s);Tension (V);Intensité (A)\n" + GERMAN.partition("\n")[2],
    "setpoints beside": "t (s),Voltage set (V),Current limit (A),Voltage (V),Current (A)\n"
    + CELL.rows("{t},2.7,5,{v},{i}"),
    "newest first": HEADER + "".join(reversed(LINES)),
    "row written twice": with_line(100, LINES[99]),
    "durations": with_time("Time", "{hms}"),
    "time of day over midnight": with_time("Time", "{at:%H:%M:%S.%f}", start=datetime(2024, 5, 17, 23, 59, 50)),
    "iso dates": with_time("Timestamp", "{at:%Y-%m-%dT%H:%M:%S.%f}+02:00"),
    "american dates": with_time("Time", "{at:%m/%d/%Y %I:%M:%S.%f %p}", start=datetime(2024, 5, 7, 12, 59, 50)),
    "day first over midnight": with_time("Time", "{at:%d/%m/%Y %H:%M:%S.%f}", start=datetime(2024, 2, 1, 23, 59, 50)),
    "date and time apart": with_time("Date,Time", "{at:%d.%m.%Y,%H:%M:%S.%f}", start=datetime(2024, 2, 1, 23, 59, 50)),
    "whole seconds only": with_time("Time", "{at:%Y-%m-%d %H:%M:%S}"),
    "unix time": with_time("Timestamp", "{unix:.1f}"),
    "clock beside a counter": with_time("Time,millis", "{at:%H:%M:%S},{ms:.0f}"),
    "step time": with_time("Time (s)", "{step_t:.1f}"),
    "discharge positive": HEADER + CELL.rows("{t},{v},{minus_i}"),
    "unsigned": HEADER + CELL.rows("{t},{v},{size}"),
    "unsigned with a state": "Time (s),Voltage (V),Current (A),Mode\n" + CELL.rows("{t},{v},{size},{state}"),
    "charge and discharge columns": "Time (s),Voltage (V),Charge current (A),Discharge current (A)\n"
    + "".join(f"{f['t']},{f['v']},{max(f['i'], 0)},{max(f['minus_i'], 0)}\n" for f in CELL.fields()),
    "current in the preamble": "Current: 3000 mA\nTime (s),Voltage (V)\n" + CELL.rows("{t},{v}"),
}
DOUBTFUL = {
    "empty": ("", "is empty"),
    "header alone": (HEADER, "no rows"),
    "prose": ("Dear colleague,\nsee sections 2, 3, 4\n" + "the cells are in the oven.\n" * 80, "no rows of numbers"),
    "binary": (bytes(range(256)) * 8, "binary file"),
    "commas for both": (HEADER + BODY.replace(".", ","), "commas are both decimal mark and separator"),
    "text for a number": (with_line(100, "10.05,2.O1,3\n"), r":102: '2.O1' under 'Voltage \(V\)' is not a number"),
    "open quote": (with_line(100, '10.05,"2.01,3\n'), ":102: a quotation mark is not closed"),
    "no header": (BODY, "--column voltage=NAME_OR_NUMBER"),
    "label split by a space": ("Time Cell voltage Current\n" + CELL.rows("{t} {v} {i}"), "--column voltage="),
    "hole between spaces": (with_line(100, "10.05,3\n").replace(",", " "), ":102: this row lacks a cell"),
    "two voltages": ("t (s),U1 (V),U2 (V),I (A)\n" + CELL.rows("{t},{v},{mv},{i}"), "the voltage could be"),
    "lettered channels": ("Time,Voltage A,Voltage B\n" + CELL.rows("{t},{v},{mv}"), "the voltage could be"),
    "millivolts without unit": ("time,voltage,current\n" + CELL.rows("{t},{mv},{i}"), "--unit voltage=mV"),
    "wrong unit": (CLEAN.replace("(A)", "(Ah)"), "--unit current=UNIT"),
    "two units": (HEADER + "s,V,mA\n" + BODY, "'A or mA' is not a unit"),
    "empty current": (HEADER + CELL.rows("{t},{v},"), r"'Current \(A\)' \(empty\)"),
    "no current": ("Time (s),Voltage (V)\n" + CELL.rows("{t},{v}"), "--current"),
    "no time": ("Voltage (V),Current (A)\n" + CELL.rows("{v},{i}"), "--sample-rate"),
    "thousands or decimals": ("t (s);U (V);I (A)\n1;2,700;1\n2;2,600;1\n3;2,500;1\n", "--decimal"),
    "hours or minutes": ("Time,U (V),I (A)\n10:01,2.7,0\n10:02,2.6,0\n", "--unit time=h:min"),
    "day or month": ("Date,U (V),I (A)\n01/02/2024,2.7,0\n03/05/2024,2.6,0\n", "--date-order"),
    "time goes back": (HEADER + "".join(LINES[:200] + LINES[100:]), ":202: the time goes back by 9.9 s"),
}


@pytest.mark.parametrize("form", SAME)
def test_the_same_samples_are_read(tmp_path, form):
    assert_is_cell(read_one(tmp_path, SAME[form]))


@pytest.mark.parametrize("form", DOUBTFUL)
def test_the_doubt_is_named(tmp_path, form):
    content, message = DOUBTFUL[form]
    with pytest.raises(InputError, match=message) as refusal:
        read_one(tmp_path, content)
    assert "data.txt" in str(refusal.value)


@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("no header", {"columns": {"time": "1", "voltage": "2", "current": "3"}}),
        ("two voltages", {"columns": {"voltage": "u1"}}),
        ("millivolts without unit", {"units": {"voltage": "mV"}}),
        ("no current", {"current": 3.0}),
        ("no time", {"sample_rate": 10.0}),
    ],
)
def test_the_option_that_a_message_names_settles_it(tmp_path, form, options):
    assert_is_cell(read_one(tmp_path, DOUBTFUL[form][0], **options))


def test_options_settle_decimal_marks_and_dates(tmp_path):
    assert read_one(tmp_path, DOUBTFUL["thousands or decimals"][0], decimal="comma").voltage[0] == 2.7
    assert read_one(tmp_path, DOUBTFUL["hours or minutes"][0], units={"time": "h:min"}).time[1] == 36120
    assert read_one(tmp_path, DOUBTFUL["day or month"][0], date_order="dmy").time[1] == 92 * 86400


@pytest.mark.parametrize(
    ("form", "words"),
    [
        ("suffixes", "voltage: column 'voltage_mV', in mV"),
        ("no units", "current: column 'current', taken to be in A"),
        ("discharge positive", "sign: flipped"),
        ("unsigned", "direction is from the voltage"),
        ("unsigned with a state", "direction is from the state column"),
        ("current in the preamble", "at 3 A from 'Current' above the table"),
        ("remark", "the first at line 102"),
        ("newest first", "reversed"),
        ("whole seconds only", "repeat a time stamp"),
    ],
)
def test_what_was_inferred_is_noted(tmp_path, form, words):
    assert noted(read_one(tmp_path, SAME[form]), words)


@pytest.mark.parametrize("missing", ["", "NaN", "#N/A", "9.9E+37", "---"])
def test_a_row_without_a_reading_is_dropped_and_noted(tmp_path, missing):
    trace = read_one(tmp_path, with_line(100, f"10.05,{missing},3\n"))
    assert_is_cell(trace)
    assert noted(trace, "dropped 1 row(s) with a missing value, the first at line 102")


def test_a_file_copied_while_it_was_written_loses_only_its_last_row(tmp_path):
    text = "Time (s),Current (A),Voltage (V)\n" + CELL.rows("{t},{i},{v:.5f}")
    trace = read_one(tmp_path, text[:-6])
    np.testing.assert_array_equal(trace.voltage, CELL.voltage[:-1])
    assert noted(trace, "cut short")


def test_temperatures_are_converted(tmp_path):
    header = "t (s),U (V),I (A),Cell temp (°F),Chamber (K)\n"
    trace = read_one(tmp_path, header + CELL.rows("{t},{v},{i},77,333.15"))
    assert (trace.temperature[0], trace.ambient[0]) == pytest.approx((25, 60))


def test_the_format_is_told_from_the_content_and_not_the_name(tmp_path):
    assert_is_cell(*read(saved(tmp_path, CLEAN, "data.xlsx")))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)
