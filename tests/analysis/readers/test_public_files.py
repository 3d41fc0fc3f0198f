"""Files written by real instruments, against their twins and against other readers."""

import csv
import io

import numpy as np
import pytest

from analysis.methods.eis import measure_at_1_khz, measure_spectrum
from analysis.readers import ReadOptions, read
from config.errors import InputError

# The header's first words, then the columns of time, voltage and current, and amperes per unit.
RECORDS = {
    "biologic/cp.mpt": ("mode\t", "time/s", "<Ewe>/V", "I/mA", 1e-3),
    "biologic/cp.issue_61.mpt": ("mode\t", "time/s", "<Ewe>/V", "I/mA", 1e-3),
    "biologic/gcpl.issue_149.mpt": ("mode\t", "time/s", "Ewe/V", "<I>/mA", 1e-3),
    "biologic/mb.issue_95.mpt": ("mode\t", "time/s", "Ewe/V", "I/mA", 1e-3),
    "biologic/mb.issue_95.de.mpt": ("mode\t", "time/s", "Ewe/V", "I/mA", 1e-3),
    "cyclers/Sample_data_biologic_no_header.mpt": ("mode\t", "time/s", "Ecell/V", "I/mA", 1e-3),
    "cyclers/sample_data_arbin.csv": ("Data Point,", "Test Time (s)", "Voltage (V)", "Current (A)", 1),
    "cyclers/sample_data_maccor.csv": ("Rec,", "Test Time (sec)", "Voltage", "Current", 1),
    "gamry-echem/CHARGE_#3.DTA": ("Pt\t", "T", "Vf", "Im", 1),
    "gamry-echem/mrg_OCP_before_CV_#1.DTA": ("Pt\t", "T", "Vf", "Im", 1),
    "gamry-parser/chronoa_data.dta": ("Pt\t", "T", "Vf", "Im", 1),
    "gamry-parser/chronoa_de_data.dta": ("Pt\t", "T", "Vf", "Im", 1),
}
# The number of points or samples, and the last one's voltage or impedance as the file prints it.
LAST = {
    "formats/biologic/gcpl.issue_226.I.mpt": (15, -0.20919827),
    "formats/biologic/ocv.mpt": (602, 0.44194466),
    "formats/cyclers/Sample_data_biologic_timestamped.txt": (8, 4.154593),
    "formats/gamry-parser/ocp_data.dta": (21, 0.0345678),
    "formats/neware-csv/neware_uio.csv": (9065, 0.4251),
    "formats/gamry-parser/eispot_data.dta": (10, 226.885 - 7.053867j),
    "formats/gamry-parser/eispot_data_curveaborted.dta": (5, 226.2954 - 6.136346j),
    "impedance/formats/exampleDataAutolab.txt": (41, 0.03456978 - 0.00390293j),
    "impedance/formats/exampleDataBioLogic.mpt": (43, 110.97003 - 2.3458567j),
    "impedance/formats/exampleDataCHInstruments.txt": (73, 5685 - 15860j),
    "impedance/formats/exampleDataGamry.DTA": (72, 17007.49 - 6635.557j),
}
REFUSED = {
    "biologic/*.mpr": "binary BioLogic",
    "gamry-echem/mrgPWRCAPACITY.DTA": "has no samples",
    "labview-lvm/multi*": "no current column",
    "labview-lvm/[ns]*.lvm": "no voltage column",
    "labview-lvm/with_comments.lvm": "no voltage column",
    "labview-lvm/with_empty_fields.lvm": "the voltage could be 'Dev0/Ai0'",
    "labview-tdms/raw1.tdms": "the voltage could be 'First  Channel'",
    "labview-tdms/*_*.tdms": "no voltage column",
    "labview-tdms/COPYING*": "no rows of numbers",
}


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_is_what_the_csv_module_reads(shared_data, name):
    start, *labels, amperes = RECORDS[name]
    text = (shared_data / "formats" / name).read_text(encoding="latin-1").replace("\n\t", "\n")
    rows = csv.DictReader(io.StringIO(text[text.index(start) :]), delimiter=start[-1])
    cells = [[row[label].replace(",", ".") for label in labels] for row in rows if row[labels[0]] not in ("s", "QUANT")]
    (trace,) = read(shared_data / "formats" / name)
    found = np.column_stack([trace.time, trace.voltage, trace.current / amperes])
    np.testing.assert_allclose(found, np.array(cells, dtype=float), rtol=1e-12)


@pytest.mark.parametrize("name", LAST)
def test_a_file_is_read_to_its_last_row(shared_data, name):
    (record,) = read(shared_data / name)
    values = record.voltage if hasattr(record, "voltage") else record.impedance
    assert (len(values), values[-1]) == pytest.approx(LAST[name], rel=1e-6)


@pytest.mark.parametrize("pattern", REFUSED)
def test_a_file_without_a_record_is_refused_with_its_cause(shared_data, pattern):
    paths = list((shared_data / "formats").glob(pattern))
    assert paths
    for path in paths:
        with pytest.raises(InputError, match=REFUSED[pattern]):
            read(path)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
@pytest.mark.parametrize("name", ["new_nda_file.nda", "123456789012_Unit27_Example_Data_File.ndax"])
def test_neware_time_follows_the_files_own_clock(shared_data, name):
    import NewareNDA

    path = shared_data / "formats/neware" / name
    frame, (trace,) = NewareNDA.read(str(path), log_level="ERROR"), read(path)
    clock = (frame["Timestamp"] - frame["Timestamp"].iloc[0]).dt.total_seconds()
    np.testing.assert_allclose(trace.time, clock, atol=2)
    np.testing.assert_allclose(trace.voltage, frame["Voltage"])
    np.testing.assert_allclose(trace.current, frame["Current(mA)"] / 1000, rtol=1e-6)


def test_a_tdms_channel_can_be_named(shared_data):
    from nptdms import TdmsFile

    path = shared_data / "formats/labview-tdms/raw1.tdms"
    (trace,) = read(path, ReadOptions(current=0, columns={"voltage": "Second Chan"}))
    channel = TdmsFile.read(path)["Layer Data"]["Second Chan"]
    np.testing.assert_array_equal(trace.voltage, channel[:])
    np.testing.assert_allclose(trace.time, channel.time_track())


def test_discharges_take_current_and_rating_from_their_preamble(shared_data):
    folder = shared_data / "discharges"
    for row in csv.DictReader((folder / "expected.csv").read_text(encoding="utf-8").splitlines()):
        (trace,) = read(folder / row["file"])
        assert trace.context.rated_voltage == float(row["rated_voltage_V"])
        assert trace.current[0] == 0
        assert (trace.current[2:1000] == -float(row["current_A"])).all()


@pytest.mark.parametrize(("age", "ohms", "farads"), [("before", 1.12, 0.121), ("after", 3.51, 0.059)])
def test_the_aged_cell_gives_the_published_values(shared_data, age, ohms, farads):
    (spectrum,) = read(shared_data / f"impedance/aged-cell/test_eis_1V_{age}_aging.txt")
    details = measure_at_1_khz(spectrum).details
    assert (round(details["nearest_frequency"]), round(details["nearest_real"], 2)) == (839, ohms)
    assert round(measure_spectrum(spectrum)[1].value, 3) == farads
