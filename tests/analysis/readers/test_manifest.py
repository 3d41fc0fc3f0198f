import pytest

from analysis.readers import ReadOptions, entries, read
from config.errors import InputError
from tests.analysis.readers.cell import CELL, CLEAN, assert_is_cell, noted, saved

MANIFEST = "file,cell,hours,temperature,voltage\nold/b.csv,007,504,60,2.7\nold/a.csv,007,0,60,2.7\n"
FORMS = {
    "clean": MANIFEST,
    "german": "Datei;Zelle;Stunden;Temperatur;Spannung\nold\\b.csv;007;504;60;2,7\nold\\a.csv;007;0;60;2,7\n",
    "units in the header": "Aging study\n\nFile,Cell ID,Age (d),Temperature (K),Voltage (mV)\n"
    "old/b.csv,007,21,333.15,2700\nold/a.csv,007,0,333.15,2700\n",
    "units in cells": MANIFEST.replace("504", "503 h 60 min").replace(",60,2.7", ",60 °C,2.7 V"),
    "with remarks": MANIFEST.replace("voltage", "voltage,notes").replace("504,60,2.7", '504,60,2.7,"swollen, 2 mm"'),
}


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "old").mkdir()
    for name in ("a.csv", "b.csv"):
        saved(tmp_path / "old", CLEAN, name)
    return tmp_path


@pytest.mark.parametrize("form", FORMS)
def test_files_get_their_cell_age_and_stress(folder, form):
    late, early = (trace.context for trace in read(saved(folder, FORMS[form], encoding="cp1252")))
    assert (late.cell, late.stress_hours, late.checkpoint) == ("007", 504, 1)
    assert (early.cell, early.stress_hours, early.checkpoint) == ("007", 0, 0)
    assert (late.aging_temperature, late.aging_voltage) == pytest.approx((60, 2.7))
    assert late.source == str(folder / "old" / "b.csv")


def test_ids_that_look_alike_are_one_cell(folder):
    rows = ["Zelle Ä".encode(), "Zelle\u00a0A\u0308".encode(), "Zelle Ä".encode("cp1252")]
    content = b"file,cell,hours\n" + b"".join(b"old/a.csv,%s,%d\n" % (cell, n) for n, cell in enumerate(rows))
    assert [entry.known["cell"] for entry in entries(saved(folder, content))] == ["Zelle Ä"] * 3


def test_what_was_assumed_is_noted(folder):
    assert noted(read(saved(folder, MANIFEST.replace("007", "Ä"), encoding="cp1252"))[0], "read as cp1252")
    assert noted(read(saved(folder, "file,hours\nold/a.csv,0\n"))[0], "no cell column")
    assert noted(read(saved(folder, MANIFEST))[0], "column 'temperature' is taken to be in °C")


def test_a_rows_current_and_rating_go_before_the_options(folder):
    saved(folder, "t (s),U (V)\n" + CELL.rows("{t},{v}"), "c.csv")
    text = "file,cell,hours,current (mA),rated voltage (V)\nc.csv,A,0,3000,3.0\nc.csv,B,0,,\n"
    own, given = read(saved(folder, text), ReadOptions(current=1.0, rated_voltage=2.7))
    assert_is_cell(own)
    assert (own.context.rated_voltage, given.context.rated_voltage, given.current.max()) == (3.0, 2.7, 1.0)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("old/c.csv,007,9,60,2.7", ":4: there is no file"),
        ("old/a.csv,,9,60,2.7", ":4: the cell is missing"),
        ("old/a.csv,007,,60,2.7", ":4: the hours are missing"),
        ("old/a.csv,A,,,", ":4: the hours are missing"),
        ("old/a.csv,007,-9,60,2.7", ":4: the hours are missing or negative"),
    ],
)
def test_a_bad_row_is_named_and_costs_no_other(folder, row, message):
    *good, bad = entries(saved(folder, f"{MANIFEST}{row}\n"))
    assert [len(entry.read()) for entry in good] == [1, 1]
    with pytest.raises(InputError, match=message):
        bad.read()


def test_a_first_row_without_numbers_is_not_taken_for_a_title(folder):
    first, _ = entries(saved(folder, "file,cell,hours\nold/a.csv,C,\nold/b.csv,C,10\n"))
    assert str(first.fault).endswith(":2: the hours are missing or negative")


def test_a_manifest_without_hours_is_refused(folder):
    with pytest.raises(InputError, match="needs a column of hours"):
        entries(saved(folder, "file,cell,temperature\nold/a.csv,A,60\n"))


def test_a_manifest_that_lists_itself_ends(folder):
    with pytest.raises(InputError):
        read(saved(folder, "file,cell,hours\ndata.txt,A,0\n"))


def test_samples_with_a_file_column_are_no_manifest(folder):
    assert_is_cell(*read(saved(folder, "file,time,voltage,current\n" + CELL.rows("a.csv,{t},{v},{i}"))))
