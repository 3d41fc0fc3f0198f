import pytest

from tests.analysis.records import PUBLISHED, cell, checkpoint, derive, value

BY_TEMPERATURE, BY_VOLTAGE = (9.72e-9, -5.84e-7, 4.97e-4), (1.12e-5, -5.98e-5, 2.41e-4)


def health(records, **end_of_life):
    return [point.health for point in derive(records, **end_of_life).histories[0].points]


def test_the_published_history_by_the_articles_formulas():
    states = health(cell(PUBLISHED))
    assert [state.degradation for state in states] == pytest.approx([0, 67 / 76, 97 / 76, 142 / 76])
    assert [state.soh for state in states] == pytest.approx([(4.8 - r) / 2.4 for r in (2.4, 4.0, 5.2, 6.2)])
    assert [state.eld_hours for state in states] == [None, pytest.approx(0.8 / 1.6 * 327), 0, 0]
    assert [state.worn_out for state in states] == [None, None, "capacitance", "capacitance"]


def test_exactly_twice_the_esr_is_the_end_of_life():
    last = health(cell([(0, 100, 0.003), (10, 99, 0.006)]))[-1]
    assert (last.degradation, last.worn_out) == (pytest.approx(1), "esr")


def test_no_remaining_life_is_given_when_the_esr_fell():
    assert health(cell([(0, 100, 2.0), (10, 99, 2.5), (20, 98, 2.4)]))[-1].eld_hours is None


def test_limits_and_baseline_can_be_set():
    records = cell(PUBLISHED, rated_capacitance=350, rated_esr=3.2e-3)
    assert health(records, esr_rise="50 %")[1].worn_out == "esr"
    assert health(records, baseline="datasheet")[1].wear == pytest.approx({"capacitance": 37 / 70, "esr": 0.25})


@pytest.mark.parametrize("baseline", ["first", "datasheet"])
def test_a_cell_that_is_only_warmer_and_less_charged_has_not_worn(baseline):
    def unworn(t, u):
        return 1e4 * (9.72e-9 * t * t - 5.84e-7 * t + 4.97e-4) * (1.12e-5 * u * u - 5.98e-5 * u + 2.41e-4)

    kind = {"esr_vs_temperature": BY_TEMPERATURE, "esr_vs_voltage": BY_VOLTAGE}
    kind |= {"rated_esr": unworn(25, 2.7), "rated_voltage": 2.7}
    records = [
        checkpoint(n, n, value("esr", unworn(t, u), "ripple", temperature=t, voltage=u), **kind)
        for n, (t, u) in enumerate([(65, 2.2), (69, 2.0)])
    ]
    assert unworn(69, 2.0) > 1.02 * unworn(65, 2.2)
    assert [state.degradation for state in health(records, baseline=baseline)] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize(
    ("records", "baseline", "cause"),
    [(cell(PUBLISHED)[1:], "first", "first checkpoint is missing"), (cell(PUBLISHED), "datasheet", "datasheet values")],
)
def test_without_its_baseline_a_cell_has_no_health(records, baseline, cause):
    results = derive(records, baseline=baseline)
    assert not any(point.health for point in results.histories[0].points)
    assert results.cell_forecasts[0].end_of_life_hours is None
    assert cause in results.cell_forecasts[0].notes[0]
