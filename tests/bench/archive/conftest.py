import json
import shutil

import pytest

from tests.rehearsal import Rehearsal, campaign


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """One 25 F cell, A, with three checkpoints. Not to be written to."""
    aging = {"temperature": "50 °C", "voltage": "2.7 V", "sample": "10 min"}
    written = campaign(checkpoints={"at": ["0 h", "100 h", "200 h"]}, aging=aging)
    return Rehearsal(tmp_path_factory.mktemp("finished"), written).start().folder.path


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "first")


@pytest.fixture
def analyze(capbench):
    """The JSON of `capbench analyze`, which must be strict and end with the given exit code."""

    def run(*words, code=0):
        done = capbench("analyze", *words, "--json")
        assert done.code == code, done.err
        return json.loads(done.out, parse_constant=pytest.fail)

    return run


@pytest.fixture
def cycled():
    """Writes a log of an ideal 20 mΩ cell that is cycled at 2 A, with a capacitance for each cycle."""

    def write(path, *capacitances):
        lines, time, voltage = ["time (s),voltage (V),current (A)"], 0.0, 0.5
        for farads in capacitances:
            for current, seconds in ((0, 4), (2, 1.1 * farads), (0, 4), (-2, 1.1 * farads)):
                for _ in range(round(seconds * 20)):
                    lines.append(f"{time + 0.025:.3f},{voltage + current * (0.02 + 0.025 / farads):.5f},{current}")
                    time, voltage = time + 0.05, voltage + current * 0.05 / farads
        path.write_text("\n".join(lines), encoding="utf-8")
        return path

    return write
