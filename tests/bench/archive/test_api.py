import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import bench


def test_a_campaign_gives_traces_measurements_and_a_data_frame(finished):
    archive = bench.open(str(finished))
    assert [trace.context.checkpoint for trace in archive.traces(cell="A", kind="checkpoint")] == [0, 1, 2]
    analysis = archive.analyze()
    history = analysis.history()
    assert history["stress_hours"].to_list() == pytest.approx([0, 100, 200], abs=0.01)
    assert history["esr"].to_list() == [m.value for m in analysis.measurements if m.headline and m.quantity == "esr"]
    with ThreadPoolExecutor(2) as threads:
        assert archive.analyze(executor=threads).history().equals(history)


def test_changed_settings_are_saved_with_the_results(finished, tmp_path):
    analysis = bench.open(finished).analyze(methods=["line-1-3s"], settings={"edge_position": "100 %"})
    analysis.save(tmp_path)
    saved = json.loads((tmp_path / "results.json").read_text())
    assert (analysis.settings["edge_position"], saved["settings"]["edge_position"]) == (1, 1)
    assert saved["methods"] == ["line-1-3s"]


def test_another_tools_file(cycled, tmp_path):
    archive = bench.open(cycled(tmp_path / "log.csv", 25), options=bench.ReadOptions(rated_voltage=2.7))
    assert next(archive.traces()).current.max() == 2
    assert archive.analyze().history()["capacitance"].to_list() == pytest.approx([25], rel=1e-3)


def test_a_typed_history_and_its_forecast(tmp_path):
    (tmp_path / "aged.csv").write_text("hours,temperature (degC),C (F)\n0,65,100\n100,65,60\n")
    forecast = bench.open(tmp_path / "aged.csv").analyze().forecast(bench.Use(55), activation_energy=0.663)
    assert (forecast.cells[0].end_of_life_hours, forecast.hours_at_use["aged"]) == pytest.approx((50, 100), rel=1e-3)


def test_a_damaged_file_is_never_passed_over_in_silence(folder):
    (folder / "A/000-checkpoint.h5").write_bytes(b"")
    with pytest.warns(UserWarning, match=r"000-checkpoint\.h5: is empty"):
        assert len(bench.open(folder).analyze().problems) == 1
    read = []
    with pytest.raises(bench.InputError, match="is empty"):
        read.extend(bench.open(folder).traces(kind="checkpoint"))
    assert len(read) == 2


def test_a_misspelt_path_is_refused_at_once(tmp_path):
    with pytest.raises(bench.InputError, match="no such file"):
        bench.open(tmp_path / "absent")


def test_every_public_name_exists():
    assert all(getattr(bench, name) for name in dir(bench))


def test_a_users_module_that_hides_ours_is_named_in_one_line(tmp_path):
    (tmp_path / "config.py").write_text("raise SystemExit('the user module was run')")
    done = subprocess.run([sys.executable, "-c", "import bench"], cwd=tmp_path, capture_output=True, text=True)
    assert "config.py hides capbench's own package 'config': rename it" in done.stderr.splitlines()[-1]
    command = subprocess.run([sys.executable, "-P", "-m", "bench", "--help"], cwd=tmp_path, capture_output=True)
    assert command.returncode == 0
