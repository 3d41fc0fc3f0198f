"""Faults that other importers have had: wrong time units, flipped signs, outages and daylight saving."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from analysis.methods import measure
from config.errors import InputError
from tests.analysis.readers.cell import CAPACITANCE, CELL, CYCLE, HEADER, ROW, assert_is_cell, noted, read_one, samples

CLOCKED = "Time (s),Date time,Voltage (V),Current (A)\n"


def capacitances(trace):
    return measure(trace, ["window-80-40"])


def with_outage(seconds, row=270):
    """The PC was off in the middle of the discharge, and the cell waited."""
    return replace(CELL, time=CELL.time + seconds * (np.arange(len(CELL.time)) >= row))


def test_milliseconds_labelled_seconds_are_caught_by_the_clock(tmp_path):
    text = CLOCKED + CELL.rows("{ms:.0f},{at:%Y-%m-%d %H:%M:%S},{v},{i}")
    with pytest.raises(InputError, match="spans 36900 s but the clock beside it 37 s; give its real unit"):
        read_one(tmp_path, text)
    assert_is_cell(read_one(tmp_path, text, units={"time": "ms"}))


def test_milliseconds_labelled_seconds_without_a_clock_are_queried(tmp_path):
    assert noted(read_one(tmp_path, HEADER + CELL.rows("{ms:.0f},{v},{i}")), "--unit time=ms")
    assert not noted(read_one(tmp_path, HEADER + CELL.rows(ROW)), "--unit time=ms")


def test_a_flipped_sign_is_put_right_and_said(tmp_path):
    trace = read_one(tmp_path, HEADER + CELL.rows("{t},{v},{minus_i}"))
    assert_is_cell(trace)
    assert noted(trace, "sign: flipped, because the file's positive current lowers the voltage")
    assert not noted(read_one(tmp_path, HEADER + CELL.rows(ROW)), "sign")


def test_a_discharge_logged_as_positive_is_a_discharge(tmp_path):
    cell = samples(((1, 0.0), (15, -3.0)), voltage=2.7)
    assert_is_cell(read_one(tmp_path, HEADER + cell.rows("{t},{v},{size}")), cell)


def test_a_sign_that_cannot_be_checked_is_kept_and_said(tmp_path):
    text = HEADER + CELL.rows("{t},2.7,0.001")
    assert noted(read_one(tmp_path, text), "too little to check")
    assert read_one(tmp_path, text, sign="discharge-positive").current[0] == -0.001


def test_a_sign_that_changes_its_meaning_is_refused(tmp_path):
    cell = samples(CYCLE * 2)
    cell = replace(cell, current=np.where(cell.step > 5, -cell.current, cell.current))
    with pytest.raises(InputError, match="--sign charge-positive"):
        read_one(tmp_path, HEADER + cell.rows(ROW))


def test_charge_is_not_integrated_across_an_outage(tmp_path):
    (whole,) = capacitances(read_one(tmp_path, HEADER + CELL.rows(ROW), rated_voltage=2.7))
    assert whole.value == pytest.approx(CAPACITANCE, rel=1e-3)
    trace = read_one(tmp_path, HEADER + with_outage(600).rows(ROW), rated_voltage=2.7)
    assert [(gap.start, gap.end) for gap in trace.gaps] == [(27.0, 627.1)]
    assert noted(trace, "1 gap(s)")
    assert [found.value for found in capacitances(trace)] == [None]
    assert all(
        found.value in (None, pytest.approx(CAPACITANCE, rel=0.02)) for found in measure(trace) if found.unit == "F"
    )


def test_an_outage_that_only_the_clock_shows_is_a_gap(tmp_path):
    clocks = with_outage(600).rows("{at:%Y-%m-%d %H:%M:%S},{v},{i}").splitlines()
    trace = read_one(tmp_path, CLOCKED + "".join(f"{t},{rest}\n" for t, rest in zip(CELL.time, clocks, strict=True)))
    (gap,) = trace.gaps
    assert gap.end - gap.start == pytest.approx(600, abs=1.1)


def test_a_change_of_sample_rate_is_no_gap(tmp_path):
    time = np.concatenate([np.arange(200) * 0.01, 2 + np.arange(170) * 60])
    assert not read_one(tmp_path, HEADER + replace(CELL, time=time).rows("{t},2.7,0")).gaps


@pytest.mark.parametrize(("change", "hours"), [(datetime(2024, 3, 31, 2), 1), (datetime(2024, 10, 27, 3), -1)])
def test_daylight_saving_does_not_move_the_time(tmp_path, change, hours):
    start = change - timedelta(seconds=27.05)
    trace = read_one(
        tmp_path, "Time,U (V),I (A)\n" + with_outage(hours * 3600).rows("{at:%Y-%m-%d %H:%M:%S.%f},{v},{i}", start)
    )
    assert_is_cell(trace)
    assert noted(trace, "undone")


def test_only_a_clock_with_a_zone_gives_the_start_in_utc(tmp_path):
    text = "Time,U (V),I (A)\n" + CELL.rows("{at:%Y-%m-%d %H:%M:%S.%f}ZONE,{v},{i}")
    assert read_one(tmp_path, text.replace("ZONE", "+02:00")).context.start_utc == pytest.approx(1715932730.1, abs=1e-3)
    assert read_one(tmp_path, text.replace("ZONE", "")).context.start_utc is None


def test_one_stated_current_is_refused_for_two_slopes(tmp_path):
    cell = samples((*CYCLE, (15, 3.0), (3, 0.0), (45, -1.0)))
    with pytest.raises(InputError, match="one current cannot describe both"):
        read_one(tmp_path, "t (s),U (V)\n" + cell.rows("{t},{v}"), current=3.0)


@pytest.mark.parametrize("noise", [1e-4, 1e-3])
def test_steps_are_found_to_the_sample_in_a_noisy_voltage(tmp_path, noise):
    cell = samples(CYCLE * 4)
    noisy = replace(cell, voltage=cell.voltage + np.random.default_rng(1).normal(0, noise, len(cell.time)))
    trace = read_one(tmp_path, "t (s),U (V)\n" + noisy.rows("{t},{v:.5f}"), current=3.0)
    np.testing.assert_array_equal(trace.current, cell.current)


def read_voltage(folder, cell, voltage, current):
    return read_one(folder, "t (s),U (V)\n" + replace(cell, voltage=voltage).rows("{t},{v:.5f}"), current=current)


def test_a_record_that_begins_under_load_has_no_step_to_take_an_esr_from(tmp_path):
    cell = samples(((15, -3.0),), voltage=2.7)
    bent = cell.voltage + 0.03 * np.exp(-cell.time / 0.5)
    assert read_voltage(tmp_path, cell, bent, 3.0).current[0] == -3
    bent[0] += 0.075
    assert read_voltage(tmp_path, cell, bent, 3.0).current[:2].tolist() == [0, -3]


def test_a_step_below_the_noise_is_placed_by_fitting(tmp_path):
    cell = samples(((10, 0.0), (40, -0.2)), spacing=0.01, voltage=2.7)
    noisy = cell.voltage + np.random.default_rng(3).normal(0, 2e-3, len(cell.time))
    assert abs(np.argmax(read_voltage(tmp_path, cell, noisy, 0.2).current != 0) - 1000) <= 5


def test_a_ramp_with_no_visible_step_says_that_its_esr_is_rough(tmp_path):
    cell = samples(CYCLE, esr=0.0)
    assert noted(read_voltage(tmp_path, cell, cell.voltage, 3.0), "ESR is only rough")
    assert not noted(read_voltage(tmp_path, CELL, CELL.voltage, 3.0), "rough")


def test_the_stairs_of_a_coarse_converter_are_a_ramp(tmp_path):
    cell = samples(((2, 0.0), (40, -0.2)), esr=0.5, spacing=0.01, voltage=2.7)
    trace = read_voltage(tmp_path, cell, np.round(cell.voltage, 2), 0.2)
    np.testing.assert_array_equal(trace.current, cell.current)


@pytest.mark.parametrize(("template", "options"), [(ROW, {}), ("{t},{v},", {"current": 3.0})])
def test_a_file_of_many_cycles_gives_a_value_for_each(tmp_path, template, options):
    farads = np.linspace(25, 24, 12)
    text = HEADER + samples(CYCLE * 12, np.repeat(farads, len(CYCLE))).rows(template)
    found = capacitances(read_one(tmp_path, text, rated_voltage=2.7, **options))
    assert [one.details["cycle"] for one in found] == list(range(1, 13))
    np.testing.assert_allclose([one.value for one in found], farads, rtol=1e-3)
