"""Seeded property tests of the table reader."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analysis.readers import read
from analysis.readers.table import read_table
from analysis.trace import Trace
from config import units
from config.errors import InputError
from tests.analysis.readers.cell import saved
from tests.analysis.readers.test_instruments import RECORDS, SPECTRA

COLUMNS = (
    ("Time", units.DURATION, {"s": 1, "ms": 1e-3, "min": 60, "h": 3600}),
    ("Voltage", units.VOLTAGE, {"V": 1, "mV": 1e-3}),
    ("Current", units.CURRENT, {"A": 1, "mA": 1e-3, "µA": 1e-6}),
)
NUMBERS = st.floats(-1e6, 1e6).map(lambda x: round(x, 6))
SEEDS = [text[:2500].encode() for text in (*RECORDS.values(), *SPECTRA.values())]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("tables")


@st.composite
def saved_tables(draw):
    """The bytes of a table, and its columns' values in SI."""
    rows = draw(st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS), min_size=1, max_size=8))
    columns = draw(st.permutations(COLUMNS))
    chosen = [draw(st.sampled_from(list(scales))) for _, _, scales in columns]
    separator, mark = draw(st.sampled_from(",;\t| ")), draw(st.sampled_from(".,"))
    case, style = draw(st.sampled_from([str, str.upper, str.lower])), draw(st.sampled_from(["{:.6f}", "{:+.12E}"]))
    labels = draw(st.sampled_from(["{}({})", "{}[{}]", "{}/{}", "{}_{}", None]))
    names = [case(name) for name, _, _ in columns]
    lines = [list(map(labels.format, names, chosen))] if labels else [names, chosen]
    for row in rows:
        lines += [[style.format(value).replace(".", mark) for value in row], *[[]] * draw(st.integers(0, 1))]
    titles = draw(st.lists(st.sampled_from([[], ["Report"], ["Operator", "Müller"], ["Rate", "10"]]), max_size=3))
    stream, line_end = io.StringIO(), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    quoting = draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]))
    csv.writer(stream, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(titles + lines)
    content = stream.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    return content, {
        (name.lower(), dimension): np.array(values) * scales[unit]
        for (name, dimension, scales), unit, values in zip(columns, chosen, zip(*rows, strict=True), strict=True)
    }


@settings(max_examples=120)
@given(saved_tables())
def test_a_table_reads_back_however_it_was_saved(folder, case):
    content, expected = case
    table = read_table(saved(folder, content))
    for (name, dimension), values in expected.items():
        np.testing.assert_allclose(table.quantities(table.find(name), dimension), values, rtol=1e-11)


@settings(max_examples=60)
@given(
    st.sampled_from(SEEDS),
    st.lists(st.tuples(st.integers(0, 2500), st.integers(0, 40), st.binary(max_size=4)), min_size=1, max_size=4),
)
def test_a_damaged_file_gives_sound_records_or_a_message(folder, content, edits):
    for place, length, inserted in edits:
        content = content[:place] + inserted + content[place + length :]
    try:
        records = read(saved(folder, content))
    except InputError as error:
        records, problems = [], error.problems
        assert all(problem.file and problem.message for problem in problems)
    for record in records:
        if isinstance(record, Trace):
            assert (np.diff(record.time) > 0).all()
            assert np.isfinite([record.time, record.voltage, record.current]).all()
        else:
            assert (record.frequency > 0).all()
            assert np.isfinite(record.impedance).all()
