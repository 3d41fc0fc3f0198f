import json
import os
import sys

import pytest
import yaml

from bench.cli import COMMANDS
from protocols.campaign import LIBRARY
from tests.rehearsal import bench, campaign, one_checkpoint, write_yaml

PUBLISHED = {"capacitance": [380, 313, 283, 238], "esr": [2.4e-3, 4.0e-3, 5.2e-3, 6.2e-3]}


def history(capbench, *paths, quantity):
    listed = json.loads(capbench("analyze", *paths, "--json", "--jobs", 1).out)["measurements"]
    return [entry["value"] for entry in listed if entry["headline"] and entry["quantity"] == quantity]


def test_the_demo_gives_the_published_history_from_its_hdf5_files_alone(tmp_path, capbench):
    result = capbench("demo", "--out", tmp_path)
    assert (result.code, "end of life" in result.out, (tmp_path / "report.html").exists()) == (0, True, True)
    assert "checkpoint 3 is done" in result.err
    for path in filter(lambda path: path.is_file(), tmp_path.iterdir()):
        path.unlink()
    for quantity, table in PUBLISHED.items():
        assert history(capbench, tmp_path, quantity=quantity) == pytest.approx(table, rel=0.06)


def test_a_run_is_the_same_for_a_seed(tmp_path, capbench):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert capbench("run", "quick-check", "--simulate", "--seed", seed, "--out", tmp_path / name).code == 0
    first, same, other = (history(capbench, tmp_path / name, quantity="esr") for name in "abc")
    assert first == same != other


def test_run_never_overwrites_anything(tmp_path, capbench):
    capbench("run", "quick-check", "--simulate", "--out", tmp_path / "out")
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    for out, cause in ((tmp_path / "out", "already holds"), (tmp_path, "not empty"), (next(iter(before)), "is a file")):
        result = capbench("run", "quick-check", "--simulate", "--out", out)
        assert (result.code, cause in result.err) == (2, True)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["anaylze"], "did you mean 'analyze'"),
        (["check", "calender-60c-3v0"], "did you mean 'calendar-60c-3v0'"),
        (["run", "quick-check", "--out", "out"], "say where to run"),
        (["run", "quick-check", "--simulate", "--speed", "0", "--out", "out"], "greater than 0"),
        (["run", "quick-check", "--simulate", "--speed", "nan", "--out", "out"], "greater than 0"),
        *(([name, "."], "is not a campaign") for name in ("status", "resume", "pause", "stop", "checkpoint", "verify")),
    ],
)
def test_a_bad_command_gets_one_line(tmp_path, capbench, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    result = capbench(*words)
    assert (result.code, result.err.count("\n"), message in result.err) == (2, 1, True), result.err
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_explains_itself(capbench, name):
    assert capbench(name, "--help").out.startswith(f"Usage: capbench {name}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(tmp_path):
    import pty
    import subprocess

    ours, theirs = pty.openpty()
    written = write_yaml(tmp_path / "campaign.yaml", one_checkpoint(cells=["[bold]A"]))
    command = [sys.executable, "-m", "bench", "run", written, "--simulate", "--out", tmp_path / "out"]
    shown = b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=theirs, env=os.environ | {"TERM": "xterm"}):
        os.close(theirs)
        while b"Report" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert (b"to go" in shown, b"[bold]A: checkpoint 0" in shown) == (True, True)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        ("campaign", [*LIBRARY.glob("*.yaml"), LIBRARY / "templates/campaign.yaml"], campaign(steps=[{"rset": {}}])),
        ("protocol", list(LIBRARY.glob("protocols/*.yaml")), {"name": "p", "steps": [{"rest": {"fro": "1 s"}}]}),
        ("bench", [*LIBRARY.parents[1].glob("config/benches/*"), LIBRARY / "templates/bench.yaml"], bench() | {"x": 1}),
        ("cell", list(LIBRARY.parents[1].glob("config/cells/*")), {"name": "c"}),
    ],
    ids=["campaign", "protocol", "bench", "cell"],
)
def test_the_json_schema_accepts_the_library_and_refuses_a_slip(capbench, kind, good, bad):
    from jsonschema import Draft202012Validator

    validator = Draft202012Validator(json.loads(capbench("schema", kind).out))
    for path in good:
        validator.validate(yaml.safe_load(path.read_bytes()))
    assert (len(good) > 3, validator.is_valid(bad)) == (True, False)
