import numpy as np
import pytest

from analysis.methods.eis import measure_at_1_khz, measure_spectrum
from analysis.readers import read
from analysis.trace import Spectrum
from config.errors import InputError
from tests.analysis.readers import cell
from tests.analysis.readers.cell import CELL, FREQUENCY, assert_is_cell, impedance, noted, read_one, spectrum_rows

HEADER, ROW = "f (Hz),Re Z (ohm),Im Z (ohm)\n", "{f},{re},{im}"


def measured(frequency, values):
    return measure_spectrum(Spectrum(frequency, values))


def test_esr_is_taken_where_the_phase_crosses_zero():
    # Re Z falls with frequency, as in a porous electrode, so the place matters.
    esr, capacitance = measured(FREQUENCY, impedance() + 1e-3 * np.log10(1e4 / FREQUENCY))
    resonance = 1 / (2 * np.pi * np.sqrt(cell.INDUCTANCE * cell.CAPACITANCE))
    assert esr.details["frequency"] == pytest.approx(resonance, rel=0.01)
    assert esr.value == pytest.approx(cell.ESR + 1e-3 * np.log10(1e4 / resonance), rel=1e-3)
    assert capacitance.value == pytest.approx(cell.CAPACITANCE, rel=1e-6)
    assert (esr.flags, capacitance.flags) == ((), ())


def test_without_a_crossing_esr_is_taken_at_1_khz_and_flagged():
    esr, _ = measured(FREQUENCY, 1 + np.log10(FREQUENCY) - 1j / FREQUENCY)
    assert esr.value == pytest.approx(4)
    assert esr.flags == ("no-zero-crossing",)


def test_the_resistance_at_1_khz_does_not_depend_on_a_crossing():
    found = measure_at_1_khz(Spectrum(FREQUENCY * 1.2, impedance() + np.log10(FREQUENCY * 1.2)))
    assert (found.method, found.flags) == ("eis-1khz", ())
    assert found.value == pytest.approx(cell.ESR + 3)
    assert found.details["nearest_frequency"] == pytest.approx(1200)


def test_what_a_sweep_cannot_give_is_absent_with_a_reason():
    low, high = FREQUENCY[FREQUENCY < 10], FREQUENCY[FREQUENCY > 500]
    esr, _ = measured(low, impedance(low))
    _, capacitance = measured(high, impedance(high))
    assert (esr.value, capacitance.value) == (None, None)
    assert "does not include 1 kHz" in esr.reason
    assert "not capacitive" in capacitance.reason


def test_a_sweep_that_stops_too_high_flags_its_capacitance():
    frequency = FREQUENCY[FREQUENCY > 5]
    assert measured(frequency, impedance(frequency))[1].flags == ("not-capacitive",)


def test_the_uncertainty_is_near_the_scatter_of_repeats():
    noise = np.random.default_rng(2).normal(0, 0.002, (100, 2, len(FREQUENCY)))
    repeats = [measured(FREQUENCY, impedance() * (1 + a + 1j * b * 0.1)) for a, b in noise]
    for found in zip(*repeats, strict=True):
        stated = np.sqrt(np.mean([one.uncertainty**2 for one in found]))
        assert 0.75 < stated / np.std([one.value for one in found]) < 1.5


def test_the_curves_for_nyquist_and_bode_come_with_it():
    curves = {(curve.x_name, curve.y_name): curve for curve in measured(FREQUENCY, impedance())[0].curves}
    assert set(curves) == {("real", "imaginary"), ("frequency", "magnitude"), ("frequency", "phase")}
    np.testing.assert_allclose(curves["frequency", "magnitude"].y, np.abs(impedance())[::-1])


def test_a_minus_that_the_label_lacks_is_found_and_said(tmp_path):
    spectrum = read_one(tmp_path, HEADER + spectrum_rows("{f},{re},{minus_im}"))
    np.testing.assert_allclose(spectrum.impedance, impedance())
    assert noted(spectrum, "imaginary part was flipped")


def test_an_impedance_per_area_is_refused(tmp_path):
    with pytest.raises(InputError, match="--unit real=UNIT"):
        read_one(tmp_path, "f (Hz),Z' (ohm cm2),Z'' (ohm cm2)\n" + spectrum_rows(ROW))


def test_a_spectrum_that_lacks_a_column_says_which(tmp_path):
    with pytest.raises(InputError, match="no imaginary column"):
        read_one(tmp_path, "freq/Hz\tRe(Z)/Ohm\ttime/s\t<Ewe>/V\t<I>/mA\n" + spectrum_rows("{f}\t{re}\t{n}\t1\t0.1"))
    with pytest.raises(InputError, match="no frequency column"):
        read_one(tmp_path, "Z' (ohm),-Z'' (ohm)\n" + spectrum_rows("{re},{minus_im}"))


def test_each_sweep_is_a_spectrum(tmp_path):
    text = HEADER + spectrum_rows(ROW) + spectrum_rows(ROW, capacitance=20.0)
    found = [measure_spectrum(spectrum)[1] for spectrum in read(cell.saved(tmp_path, text))]
    assert [one.value for one in found] == pytest.approx([25, 20])


def test_a_sweep_among_cycling_gives_both(tmp_path):
    text = "time/s,Ewe/V,I/A,freq/Hz,Re(Z)/Ohm,-Im(Z)/Ohm\n" + CELL.rows("{t},{v},{i},0,0,0")
    spectrum, trace = read(cell.saved(tmp_path, text + spectrum_rows("1{n:02},0.8,0,{f},{re},{minus_im}")))
    np.testing.assert_allclose(spectrum.impedance, impedance())
    assert_is_cell(trace)
