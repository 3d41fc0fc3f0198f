import numpy as np
import pytest

from tests.rehearsal import Rehearsal, bench, during, one_checkpoint

CHARGE = {"charge": {"current": "2 A", "to": "2 V"}}


def run(folder, *steps, wiring=None, **changes):
    """The trace, and those of its steps that came from the protocol."""
    rehearsal = Rehearsal(folder, one_checkpoint(list(steps), **changes), wiring).start()
    assert (rehearsal.state, rehearsal.energised()) == ("finished", [])
    (trace,) = rehearsal.checkpoints()
    return trace, [step for step in trace.steps if step.protocol]


@pytest.mark.parametrize("period", [0.05, 0.5])
def test_a_charge_ends_one_control_period_after_the_crossing(tmp_path, period):
    steps = [{"charge": {"current": "2 A", "to": "2 V", "sample": "1 kHz"}}, {"rest": {"for": "1 s"}}]
    trace, (charge, _) = run(tmp_path, *steps, wiring=bench(control_period=f"{period} s", voltage_noise="0 V"))
    assert charge.ended == "voltage"
    if period < 0.2:
        assert charge.end - trace.time[np.argmax(trace.voltage >= 2)] == pytest.approx(period, abs=0.01)
    else:
        # By then the source's own limit has taken over.
        assert trace.voltage.max() == pytest.approx(2.02, abs=0.002)
    assert np.median(during(trace, charge, "current")) == pytest.approx(2, rel=1e-3)


def test_a_charge_for_a_time_ends_on_whichever_comes_first(tmp_path):
    _, steps = run(tmp_path, {"charge": {"current": "2 A", "for": "5 s"}}, {"charge": {"current": "2 A", "for": "1 h"}})
    assert [step.ended for step in steps] == ["time", "voltage"]
    assert steps[0].end - steps[0].start == pytest.approx(5)


def test_a_72_h_hold_lasts_72_h(tmp_path):
    trace, (_, hold) = run(tmp_path, CHARGE, {"hold": {"voltage": "2 V", "for": "72 h"}})
    assert (hold.end - hold.start, hold.ended) == (pytest.approx(72 * 3600), "time")
    assert during(trace, hold, margin=5) == pytest.approx(2, abs=1e-3)
    assert all(step.ended for step in trace.steps)


def test_a_hold_ends_early_once_its_current_has_fallen(tmp_path):
    trace, (_, hold) = run(tmp_path, CHARGE, {"hold": {"voltage": "2 V", "for": "1 h", "until": "10 mA"}})
    assert hold.ended == "current"
    assert during(trace, hold, "current")[-1] == pytest.approx(0.01, rel=0.1)


def test_a_hold_at_the_measured_voltage_keeps_what_the_rest_left(tmp_path):
    steps = [CHARGE, {"rest": {"for": "5 s"}}, {"hold": {"voltage": "measured", "for": "30 s"}}]
    trace, (_, rest, hold) = run(tmp_path, *steps)
    assert hold.settings["voltage"] < 1.96
    assert during(trace, hold).mean() == pytest.approx(during(trace, rest)[-5:].mean(), abs=1e-3)


def test_steps_satisfied_at_entry_have_no_length_and_a_loop_of_them_ends(tmp_path):
    below = {"charge": {"current": "2 A", "to": "1 V"}}
    _, steps = run(tmp_path, CHARGE, {"repeat": {"times": 200, "steps": [below]}}, {"rest": {"for": "1 s"}})
    assert [(step.ended, step.end - step.start) for step in steps[1:-1]] == [("satisfied", 0)] * 200
    assert (steps[200].path, steps[-1].ended) == ("2[200].1", "time")


def test_constant_power(tmp_path):
    trace, (_, discharge) = run(tmp_path, CHARGE, {"discharge": {"power": "2 W", "to": "1 V"}})
    power = during(trace, discharge, margin=0.1) * during(trace, discharge, "current", margin=0.1)
    assert power == pytest.approx(-2, rel=0.02)


def test_a_sweep_runs_its_steps_for_each_value(tmp_path):
    inner = [{"charge": {"current": "$i", "to": "2 V"}}, {"discharge": {"current": "$i", "to": "1 V"}}]
    trace, steps = run(tmp_path, {"sweep": {"parameter": "i", "values": ["1 A", "2.5 A"], "steps": inner}})
    currents = [np.median(during(trace, step, "current")) for step in steps]
    assert currents == pytest.approx([1, -1, 2.5, -2.5], rel=1e-3)


def test_excite_toggles_on_every_sample(tmp_path):
    trace, (_, up, down) = run(
        tmp_path, CHARGE, {"excite": {"levels": ["1 A", "-2 A"], "delta": "0.2 A", "for": "2 s"}}
    )
    for step, level in ((up, 1), (down, -2)):
        current = during(trace, step, "current", margin=0.02)
        assert current.mean() == pytest.approx(level, abs=0.01)
        assert np.abs(np.diff(current)) == pytest.approx(0.4, abs=0.02)


def test_a_staircase_stops_at_its_bound(tmp_path):
    stairs = {"levels": ["1 A", "2 A"], "dwell": "1 s", "times": 50, "between": ["1 V", "2.3 V"], "sample": "10 kHz"}
    trace, (_, staircase) = run(tmp_path, CHARGE, {"staircase": stairs})
    assert staircase.ended == "voltage"
    assert trace.voltage.max() == pytest.approx(2.3, abs=0.03)
    assert np.median(np.diff(during(trace, staircase, "time"))) == pytest.approx(1e-4)


def test_ripple_records_the_resistor_current_only_while_it_runs(tmp_path):
    steps = [CHARGE, {"hold": {"voltage": "2 V", "for": "10 s"}}, {"ripple": {"frequency": "125 Hz", "for": "1 s"}}]
    trace, (_, hold, ripple) = run(tmp_path, *steps)
    drawn = during(trace, ripple, "ripple_current")
    assert np.nanmin(drawn) == pytest.approx(-0.2, rel=0.02)
    assert np.sum(np.diff(1.0 * (drawn < -0.1)) > 0) == pytest.approx(125, abs=1)
    assert np.isnan(during(trace, hold, "ripple_voltage")).all()


def test_a_chamber_step_waits_for_the_cell_and_then_soaks(tmp_path):
    trace, (chamber, _) = run(tmp_path, {"chamber": {"temperature": "-10 °C", "soak": "20 min"}}, CHARGE)
    arrived = trace.time[np.argmax(trace.temperature < -9)]
    assert chamber.ended == "soaked"
    assert chamber.end - arrived == pytest.approx(1200, abs=60)


def test_a_prompt_waits_disconnected_for_its_answer(tmp_path):
    rehearsal, seen = Rehearsal(tmp_path, one_checkpoint([CHARGE, {"prompt": "Weigh the cell."}, CHARGE])), []

    def answer(event):
        seen.append((event["message"], rehearsal.energised()))
        rehearsal.send("answer", askers=["A"], text="6.1 g")

    rehearsal.on("prompt", answer).start()
    assert seen == [("Weigh the cell.", [])]
    assert "6.1 g" in rehearsal.logged("answer")[0]["message"]
    assert [step.ended for step in rehearsal.checkpoints()[0].steps if step.protocol][:2] == ["voltage", "answered"]


def test_a_step_is_not_ended_by_the_samples_of_the_step_before(tmp_path):
    staircase = {"staircase": {"levels": ["0.2 A", "-0.2 A"], "dwell": "1 s", "between": ["1.7 V", "2 V"]}}
    _, (_, discharge, *_, waveform) = run(
        tmp_path,
        CHARGE,
        {"discharge": {"current": "2 A", "to": "1.8 V"}},
        {"discharge": {"current": "2 A", "to": "1 V"}},
        {"charge": {"current": "2 A", "to": "1.9 V"}},
        staircase,
    )
    assert discharge.end - discharge.start > 1
    assert waveform.ended == "time"


def test_a_hold_with_sparse_samples_is_not_taken_for_a_short(tmp_path):
    _, (_, hold) = run(
        tmp_path, CHARGE, {"hold": {"voltage": "2 V", "for": "1 h", "until": "5 mA", "sample": "30 min"}}
    )
    assert hold.ended == "current"


def test_a_long_hold_that_starts_far_from_its_voltage_is_not_taken_for_a_jump(tmp_path):
    holds = [{"hold": {"voltage": voltage, "for": "24 h", "sample": "10 min"}} for voltage in ("2.7 V", "0.5 V")]
    _, steps = run(tmp_path, holds[0], {"rest": {"for": "1 s", "sample": "1 Hz"}}, holds[1])
    assert [step.ended for step in steps] == ["time"] * 3


def test_a_charge_with_sparse_samples_is_watched_in_the_order_of_time(tmp_path):
    _, (charge,) = run(tmp_path, {"charge": {"current": "0.75 A", "to": "2.7 V", "sample": "1 min"}})
    assert charge.ended == "voltage"
