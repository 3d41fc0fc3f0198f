"""A cell whose every sample is known, and ways to write it down."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from analysis.readers import ReadOptions, read

CAPACITANCE, ESR, CURRENT, SPACING = 25.0, 0.025, 3.0, 0.1
START = datetime(2024, 5, 17, 9, 58, 50)
CYCLE = ((2, 0.0), (15, CURRENT), (3, 0.0), (15, -CURRENT), (2, 0.0))
"""Seconds and amperes."""


@dataclass(frozen=True)
class Samples:
    time: np.ndarray
    voltage: np.ndarray
    current: np.ndarray
    step: np.ndarray

    def rows(self, template, start=START, states=("Rest", "Charge", "Discharge")):
        """A line a sample. `fields` lists what the template can name."""
        return "".join(template.format(**fields) + "\n" for fields in self.fields(start, states))

    def fields(self, start=START, states=("Rest", "Charge", "Discharge")):
        begun = self.time[np.searchsorted(self.step, self.step)] - SPACING
        for n, (t, v, i, step) in enumerate(zip(self.time, self.voltage, self.current, self.step, strict=True)):
            in_step, moment = t - begun[n], start + timedelta(seconds=round(t, 6))
            times = {"n": n, "t": t, "ms": t * 1e3, "min": t / 60, "h": t / 3600, "hms": _hms(t)}
            steps = {"step": step, "step_t": in_step, "step_hms": _hms(in_step), "state": states[int(np.sign(i))]}
            clocks = {"at": moment, "milli": moment.microsecond // 1000, "unix": 1715939930 + t}
            signals = {"v": v, "mv": v * 1e3, "i": i, "ma": i * 1e3, "size": abs(i), "minus_i": 0.0 - i}
            yield times | steps | clocks | signals


def _hms(seconds):
    seconds = round(seconds, 3)
    return f"{int(seconds // 3600):02}:{int(seconds // 60 % 60):02}:{seconds % 60:06.3f}"


def samples(steps=CYCLE, capacitance=CAPACITANCE, esr=ESR, spacing=SPACING, voltage=0.8):
    """An ideal RC cell, to 10 µV. `capacitance` may be one a step."""
    counts = [round(seconds / spacing) for seconds, _ in steps]
    current = np.repeat([amperes for _, amperes in steps], counts)
    farads = np.repeat(np.broadcast_to(capacitance, len(steps)), counts)
    volts = voltage + np.cumsum(current * spacing / farads) + esr * current
    time = np.round(np.arange(1, len(current) + 1) * spacing, 6)
    return Samples(time, np.round(volts, 5), current, np.repeat(np.arange(1, len(steps) + 1), counts))


CELL = samples()
HEADER, ROW = "Time (s),Voltage (V),Current (A)\n", "{t:.1f},{v:.5f},{i:.3f}"
CLEAN = HEADER + CELL.rows(ROW)

FREQUENCY = np.logspace(4, -2, 37)
INDUCTANCE = 40e-9


def impedance(frequency=FREQUENCY, capacitance=CAPACITANCE, esr=ESR):
    omega = 2 * np.pi * frequency
    return esr + 1j * omega * INDUCTANCE + 1 / (1j * omega * capacitance)


def spectrum_rows(template, frequency=FREQUENCY, **cell):
    lines = []
    for n, (f, z) in enumerate(zip(frequency, impedance(frequency, **cell), strict=True)):
        phase = np.angle(z, deg=True)
        parts = {"re": z.real, "im": z.imag, "minus_im": -z.imag, "milli_re": z.real * 1e3, "milli_im": z.imag * 1e3}
        lines.append(template.format(n=n, f=f, mod=abs(z), phase=phase, minus_phase=-phase, **parts) + "\n")
    return "".join(lines)


def saved(folder, content, name="data.txt", encoding="utf-8"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return path


def read_one(folder, content, **options):
    (record,) = read(saved(folder, content), ReadOptions(**options))
    return record


def assert_is_cell(trace, cell=CELL):
    np.testing.assert_allclose(trace.voltage, cell.voltage, rtol=0, atol=1e-6)
    np.testing.assert_allclose(trace.current, cell.current, rtol=0, atol=1e-6)
    np.testing.assert_allclose(trace.time - trace.time[0], cell.time - cell.time[0], rtol=0, atol=1e-4)
    assert not trace.gaps


def noted(record, words):
    return any(words in note for note in record.context.notes)
