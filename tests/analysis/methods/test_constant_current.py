from dataclasses import replace

import numpy as np
import pytest

from analysis.methods import measure
from analysis.trace import Context
from tests.analysis.methods import synthetic
from tests.analysis.methods.picking import one
from tests.analysis.methods.synthetic import SMALL, Cell, discharge, driven, noisy

LINEAR = Cell(c0=350.0, k=0.0)


def rows(trace, kept):
    return replace(trace, time=trace.time[kept], voltage=trace.voltage[kept], current=trace.current[kept])


def test_every_method_recovers_an_ideal_cell():
    found = measure(noisy(discharge(LINEAR))) + measure(noisy(synthetic.cycles(LINEAR)))
    values = [m for m in found if m.value is not None and (m.method, m.quantity) != ("six-step", "capacitance")]
    assert len({m.method for m in values}) == 9
    for m in values:
        assert m.value == pytest.approx(350 if m.quantity == "capacitance" else LINEAR.rs, rel=0.015), m


def test_six_step_counts_the_ohmic_drop_in_the_fall_and_uses_the_second_cycle():
    found = one(synthetic.cycles(LINEAR), "six-step", "capacitance")
    fall = 1.35 - 2 * 35 * LINEAR.rs
    assert found.value == pytest.approx(350 * fall / (fall + 35 * LINEAR.rs), rel=1e-3)
    assert found.details["cycle"] == 2
    assert "first-cycle" in one(synthetic.cycles(count=1), "six-step", "esr").flags


def test_capacitances_follow_their_definitions_where_c_depends_on_voltage():
    cell, drop = Cell(), 10 * Cell().rs
    trace = discharge(cell)
    assert one(trace, "window-80-40").value == pytest.approx(cell.capacitance(0.6 * 2.7 + drop), rel=1e-4)
    volts = np.linspace(0.7 * 2.7, 0.9 * 2.7)
    work = np.trapezoid(volts * cell.capacitance(volts + drop), volts)
    assert one(trace, "energy-90-70").value == pytest.approx(2 * work / (volts[-1] ** 2 - volts[0] ** 2), rel=1e-4)
    curve = one(trace, "cv-curve")
    assert (curve.value, curve.details["c0"], curve.details["k"]) == pytest.approx((360.75, 300, 45), rel=2e-3)


def test_a_long_line_misses_the_step_and_says_so():
    trace = discharge(Cell(c0=30.0, k=-2.0, rs=0.025), current=0.3)
    early, long = one(trace, "line-1-3s"), one(trace, "line-90-70")
    assert early.value == pytest.approx(0.025, rel=0.01)
    assert not early.flags
    assert long.value > 0.05
    assert "curved-window" in long.flags


def test_a_negative_esr_is_no_value():
    found = one(discharge(SMALL, current=0.3), "line-90-70")
    assert found.value is None
    assert "bends" in found.reason


def test_charge_line_takes_the_esr_early_when_the_charge_is_curved():
    found = one(driven(Cell(), 0.1, [(0, 2), (1, 850)]), "charge-line", "esr")
    assert found.value == pytest.approx(Cell().rs, rel=0.01)
    assert found.flags == ("scaled-window",)
    assert found.details["whole_line_esr"] > 10 * found.value


def test_charge_line_is_not_moved_by_its_filter():
    trace = driven(LINEAR, 1.0, [(0, 1), (20, 5)], rate=5000.0)
    humming = replace(trace, voltage=trace.voltage + 2e-3 * np.sin(2 * np.pi * 1130 * trace.time))
    assert one(humming, "charge-line", "esr").value == pytest.approx(LINEAR.rs, rel=0.01)


def test_a_short_discharge_scales_the_window():
    found = one(driven(LINEAR, 2.7, [(0, 1), (-30, 1.5)]), "line-1-3s")
    assert found.value == pytest.approx(LINEAR.rs, rel=1e-3)
    assert found.flags == ("scaled-window",)


def test_a_charge_that_turns_into_a_discharge_steps_by_both_currents():
    found = one(driven(LINEAR, 2.0, [(10, 10), (-20, 10)]), "line-1-3s")
    assert found.value == pytest.approx(LINEAR.rs, rel=1e-3)


def test_slow_sampling_states_how_far_the_timing_may_move_the_esr():
    for phase in (0, 20, 49):
        found = one(rows(discharge(LINEAR), slice(phase, None, 50)), "line-1-3s")
        assert {"uncertain-edge", "too-few-samples"} <= set(found.flags)
        assert abs(found.value - LINEAR.rs) <= found.details["timing_error"] < 0.35 * LINEAR.rs


def test_a_step_table_times_the_step_but_for_the_sources_delay():
    trace = synthetic.with_table(rows(discharge(LINEAR), slice(20, None, 25)), ("rest", 16), ("discharge", 70))
    found = one(trace, "line-1-3s")
    assert (found.value, found.details["timing_error"]) == pytest.approx((LINEAR.rs, 0.01 / 350), rel=1e-3)


def test_a_logger_that_speeds_up_at_the_step_times_it():
    trace = discharge(LINEAR, before=60.0)
    found = one(rows(trace, (trace.time > 60) | (np.arange(len(trace.time)) % 1000 == 0)), "line-1-3s")
    assert found.value == pytest.approx(LINEAR.rs, rel=1e-3)


def test_lone_spikes_and_overflow_codes_are_mended():
    trace = noisy(discharge(LINEAR))
    voltage = trace.voltage.copy()
    voltage[[1750, 1820]] = 9.9e37, 0.0
    found = one(replace(trace, voltage=voltage), "line-1-3s")
    assert found.value == pytest.approx(one(trace, "line-1-3s").value, rel=2e-3)
    assert found.flags == ("spikes",)


def test_a_sagging_current_is_flagged():
    program = [(0, 2), *((-10 + 0.002 * n, 0.1) for n in range(700))]
    assert "current-not-constant" in one(driven(LINEAR, 2.7, program), "window-80-40").flags


@pytest.mark.parametrize("rate", [10.0, 100.0])
@pytest.mark.parametrize("watts", [1.0, 8.0])
@pytest.mark.parametrize("method", ["line-1-3s", "line-90-70"])
def test_a_discharge_at_constant_power_gives_the_same_esr(method, watts, rate):
    cell, program, volts = Cell(c0=25.0, k=0.0, rs=0.025), [(0, 5)], 2.7
    while volts > 1.0:
        program.append((-watts / volts, 0.01))
        volts -= watts / volts * 0.01 / cell.c0
    found = one(noisy(driven(cell, 2.7, program, rate), volts=2e-5, amps=1e-4), method)
    assert found.value == pytest.approx(cell.rs, rel=0.01)


def test_a_clipped_voltage_is_flagged():
    trace = noisy(discharge())
    assert "clipped-channel" in one(replace(trace, voltage=np.minimum(trace.voltage, 2.55)), "window-80-40").flags


@pytest.mark.parametrize(("celsius", "flagged"), [(25.5, False), (31.0, True)])
def test_a_cell_off_its_temperature_is_flagged(celsius, flagged):
    trace = discharge()
    context = Context(rated_voltage=2.7, temperature=25.0)
    found = one(replace(trace, temperature=np.full(len(trace.time), celsius), context=context), "window-80-40")
    assert ("not-soaked" in found.flags) == flagged
    assert found.details["temperature"] == celsius


def test_the_evidence_draws_the_line_back_to_the_step():
    found = one(discharge(LINEAR), "line-1-3s")
    assert found.evidence.window == pytest.approx((17, 19), abs=0.011)
    assert found.evidence.fit_time[0] == pytest.approx(16)
    assert found.evidence.fit[0] == pytest.approx(2.7 - 10 * found.value)
    assert found.evidence.time[0] < 16 < 19 < found.evidence.time[-1]
