"""A campaign as release 1.0.0 left it at a kill. Users hold such folders, so the fixture is never made anew."""

import hashlib
import json
import shutil
from pathlib import Path

import pytest

import bench
from bench.store.folder import CampaignFolder
from bench.store.runs import read_run

FIXTURE = Path(__file__).parents[2] / "fixtures" / "format-1"
COLUMNS = ("time", "voltage", "current", "temperature", "ambient", "stress_time", "ripple_voltage", "ripple_current")


def contents(folder):
    found = {}
    for path in CampaignFolder(folder).runs():
        trace = read_run(path)
        columns = [getattr(trace, name) for name in COLUMNS if getattr(trace, name) is not None]
        found[f"{path.parent.name}/{path.stem}"] = {
            "cell": trace.context.cell,
            "stress_hours": trace.context.stress_hours,
            "interrupted": trace.context.interrupted,
            "samples": hashlib.sha256(b"".join(column.tobytes() for column in columns)).hexdigest()[:16],
            "steps": ", ".join(f"{step.kind} {step.ended} {step.end:.2f}" for step in trace.steps),
            "gaps": [gap.cause for gap in trace.gaps],
        }
    return found


def headlines(folder):
    measured = bench.open(folder).analyze().measurements
    return {f"{m.context.cell} {m.context.checkpoint} {m.quantity}": m.value for m in measured if m.headline}


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(FIXTURE / "campaign", tmp_path / "campaign")


@pytest.fixture
def expected():
    return json.loads((FIXTURE / "expected.json").read_bytes())


def test_it_opens_whole(folder, expected, capbench):
    assert {path.suffix for path in CampaignFolder(folder).runs()} == {".h5", ".journal"}
    assert contents(folder) == expected["runs"]
    assert headlines(folder) == pytest.approx(expected["headlines"], rel=0.01)
    assert capbench("verify", folder).code == 0
    assert capbench("status", folder).out.startswith("format-1 (simulated): dead")


def test_it_resumes_to_its_end(folder, expected, capbench):
    assert capbench("resume", folder).code == 0
    assert capbench("verify", folder).code == 0
    assert contents(folder).items() >= expected["runs"].items()
    assert headlines(folder)["A 2 capacitance"] == pytest.approx(expected["headlines"]["A 1 capacitance"], rel=0.01)
