"""The library campaigns run simulated, and their files give the values that they are for."""

import pytest
import yaml

import bench
from bench.campaign.planning import plan_campaign
from protocols.campaign import LIBRARY
from tests.rehearsal import Rehearsal, write_yaml


def measured(folder, written):
    """On the bench that `--simulate` makes up."""
    rehearsal = Rehearsal(folder)
    rehearsal.plan = plan_campaign(str(write_yaml(folder / "library.yaml", written)), None)
    assert (rehearsal.start().state, rehearsal.trips, rehearsal.logged("suspended")) == ("finished", {}, [])
    return bench.open(rehearsal.folder.path).analyze().measurements


def values(measurements, method, quantity):
    return [m.value for m in measurements if (m.method, m.quantity) == (method, quantity)]


def library(name, **changes):
    return yaml.safe_load((LIBRARY / f"{name}.yaml").read_bytes()) | changes


def test_calendar_70c_shows_the_fade_by_the_pore_model(tmp_path):
    capacitances = values(measured(tmp_path, library("calendar-70c-2v7")), "pore-model", "capacitance")
    assert (len(capacitances), capacitances) == (4, sorted(capacitances, reverse=True))


def test_current_sweep_shows_capacitance_falling_with_current(tmp_path):
    capacitances = values(measured(tmp_path, library("current-sweep")), "window-80-40", "capacitance")
    assert (len(capacitances), capacitances) == (7, sorted(capacitances, reverse=True))


def test_leakage_screen_passes_its_four_cells(tmp_path):
    leakages = values(measured(tmp_path, library("leakage-screen")), "extrapolated-72h", "leakage")
    assert leakages == pytest.approx([2.1e-4] * 4, rel=0.2)


def test_string_ripple_follows_each_of_six_cells_in_place(tmp_path):
    measurements = measured(tmp_path, library("string-ripple", end={"after": "3 h"}))
    ripples = [m for m in measurements if m.method == "ripple" and m.headline]
    assert [(m.context.cell, m.context.checkpoint) for m in ripples] == [
        (f"C{n}", k) for n in range(1, 7) for k in (0, 1)
    ]
    assert [m.details["voltage"] for m in ripples] == pytest.approx([2.7] * 12, abs=0.03)
