"""The live page's figures of samples."""

import numpy as np

from analysis.methods.recursive import RecursiveRC
from analysis.report import plot, words
from analysis.report.figures.signals import signals_figure
from analysis.report.plot import Json
from analysis.settings import Settings
from bench.monitor.samples import Snapshot

_SHORTEST = 1e-3
_LONGEST_EXCITATION = 300.0
"""Of a longer one, only this much of its end is followed."""
_MOST_ESTIMATES = 300


def trace(samples: Snapshot, start: float | None, end: float | None, last: float | None) -> Json:
    """From `start` to `end`, or the `last` seconds, or everything. The page needs the scale to zoom further."""
    end = samples.end if end is None else end
    if start is None:
        start = max(end - last, samples.start) if last else samples.start
    end = max(end, start + _SHORTEST)
    window = samples.window(start, end)
    origin, seconds, x = _time_axis(start, end)
    gaps = [(max(first, start), min(final, end)) for first, final in samples.gaps if final > start and first < end]
    breaks = [moment for moment in samples.breaks if start < moment < end]
    about = float(f"{window.samples:.2g}")
    caption = f"The extremes of about {about:,.0f} samples. Drag across the plot, or press +, for more."
    if window.is_complete:
        caption = f"Every sample: {window.samples:,}." if window.samples else "No samples in this stretch."
    caption += " Nothing was recorded in the shaded gaps." * bool(gaps)
    caption += f" Unreadable: {words.listing(samples.unreadable)}; see capbench verify." * bool(samples.unreadable)
    return {
        "figure": signals_figure(window.signals, x, origin, seconds, gaps, breaks),
        "caption": caption,
        "origin": origin,
        "seconds": seconds,
        "start": start,
        "end": end,
        "recorded": [samples.start, samples.end],
    }


def excitation(samples: Snapshot, settings: Settings) -> Json | None:
    """The running ESR and C through the cell's latest excitation, if it has had one."""
    if not samples.excitations:
        return None
    start, end = samples.excitations[-1]
    start = max(start, end - _LONGEST_EXCITATION)
    raw, estimator, found = samples.raw(start, end), RecursiveRC(settings=settings), []
    every = max(settings.regression_window, (end - start) / _MOST_ESTIMATES)
    cuts = np.searchsorted(raw["time"], np.arange(start + every, end, every))
    for time, voltage, current in zip(*(np.split(column, cuts) for column in raw.values()), strict=True):
        if len(time) and (running := estimator.update(time, voltage, current)):
            found.append((time[-1], running.esr, running.capacitance or np.nan))
    if len(found) < 2:
        return None
    times, esr, capacitance = np.array(found).T
    origin, seconds, x = _time_axis(start, end)
    factor, unit = words.prefixed("Ω", esr[-1])
    latest = (
        f"ESR {esr[-1] * factor:.3g} {unit}"
        + f", C\N{NO-BREAK SPACE}{capacitance[-1]:.4g}\N{NO-BREAK SPACE}F" * bool(np.isfinite(capacitance[-1]))
    )
    figure = signals_figure({"esr": (times, esr), "capacitance": (times, capacitance)}, x, origin, seconds)
    return {"figure": figure, "latest": latest}


def _time_axis(start: float, end: float) -> tuple[float, float, Json]:
    """Counts from a round moment just before, so that the ticks stay short at any zoom."""
    seconds, unit = plot.time_unit(end - start)
    step = {"h": np.inf, "min": 3600.0, "s": 60.0, "ms": 1.0}[unit]
    whole = int(start // step * step) if 0 < step <= start else 0
    hours, minutes, rest = whole // 3600, whole // 60 % 60, whole % 60
    moment = f"{hours:,} h" + f" {minutes} min" * bool(minutes or rest) + f" {rest} s" * bool(rest)
    title = f"Time ({unit}) from {moment if whole else 'the start'}"
    return whole, seconds, plot.axis(title, range=[(start - whole) / seconds, (end - whole) / seconds])
