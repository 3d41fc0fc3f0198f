import csv
import json
from dataclasses import replace

import numpy as np
import pytest

from analysis.readers import ReadOptions, read
from tests.analysis.methods.picking import one

TARGETS = {"window-80-40": ("_F", 1, 0.005), "line-90-70": ("_mohm", 1e-3, 0.03), "line-1-3s": ("_mohm", 1e-3, 0.03)}


@pytest.fixture(scope="module")
def curves(shared_data):
    folder = shared_data / "discharges"
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 21
    options = [ReadOptions(float(row["current_A"]), float(row["rated_voltage_V"])) for row in rows]
    return [(row, read(folder / row["file"], given)[0]) for row, given in zip(rows, options, strict=True)]


@pytest.mark.parametrize("method", TARGETS)
def test_every_curve_matches_the_independent_script(curves, method):
    suffix, scale, tolerance = TARGETS[method]
    for row, trace in curves:
        assert one(trace, method).value == pytest.approx(float(row[method + suffix]) * scale, rel=tolerance)


@pytest.mark.parametrize(
    ("maker", "farads", "ohms"), [("EATON", 25.88, 0.0235), ("Maxwell", 26.97, 0.0295), ("Wuerth", 29.28, 0.0385)]
)
def test_means_match_the_authors(curves, maker, farads, ohms):
    three = [trace for row, trace in curves if "_A4_" in row["file"] and maker in row["file"]]
    assert len(three) == 3
    assert np.mean([one(trace, "window-80-40").value for trace in three]) == pytest.approx(farads, rel=0.01)
    assert np.mean([one(trace, "line-90-70").value for trace in three]) == pytest.approx(ohms, abs=5e-4)


def test_only_the_long_window_is_called_curved_at_a_low_current(curves):
    for row, trace in curves:
        assert not one(trace, "line-1-3s").flags
        assert "_A3_" not in row["file"] or "curved-window" in one(trace, "line-90-70").flags


def test_a_coarse_noisy_and_uneven_copy_gives_the_same(curves):
    random = np.random.default_rng(0)
    for row, trace in curves:
        kept = random.random(len(trace.time)) < 0.1
        kept[:2] = True
        voltage = np.round(trace.voltage[kept] + random.normal(0, 5e-4, kept.sum()), 3)
        poor = replace(trace, time=trace.time[kept], voltage=voltage, current=trace.current[kept])
        assert one(poor, "window-80-40").value == pytest.approx(float(row["window-80-40_F"]), rel=0.005)
        esr = one(poor, "line-1-3s")
        assert abs(esr.value - float(row["line-1-3s_mohm"]) / 1e3) < 4 * esr.uncertainty


def test_through_the_command(shared_data, capbench):
    file = shared_data / "discharges" / "C_A4_DUT1_V1_Maxwell_25F_cut.csv"
    result = capbench("analyze", file, "--current", "3A", "--rated-voltage", "3V", "--json")
    shown = {m["method"]: m["value"] for m in json.loads(result.out)["measurements"] if m["headline"]}
    assert shown == pytest.approx({"window-80-40": 26.50, "line-1-3s": 0.02909}, rel=0.005)
