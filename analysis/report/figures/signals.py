"""Voltage, current and temperature against time, for the report and the live page."""

from collections.abc import Mapping, Sequence

import numpy as np

from analysis.report import colours, plot, words
from analysis.report.plot import Json
from analysis.trace import Array

Signals = Mapping[str, tuple[Array, Array]]
"""Times in seconds and values in SI, by the name of the column."""

_ROWS = (
    ("Voltage", "V", 0.01, {"voltage": (colours.BLUE, "")}),
    ("Current", "A", 0.0, {"current": (colours.RED, "")}),
    ("Ripple", "V", 0.0, {"ripple_voltage": (colours.PINK, "")}),
    ("Temperature", "°C", 2.0, {"ambient": (colours.ORANGE, "Chamber"), "temperature": (colours.GREEN, "Cell")}),
    ("At stress", "h", 0.0, {"stress_time": (colours.INK, "")}),
    ("ESR", "Ω", 0.0, {"esr": (colours.RED, "")}),
    ("Capacitance", "F", 0.0, {"capacitance": (colours.BLUE, "")}),
)
_MOST_MARKERS = 250
_MOST_SHADES = 100


def signals_figure(
    signals: Signals,
    x: Json,
    origin: float,
    seconds: float,
    gaps: Sequence[tuple[float, float]] = (),
    breaks: Sequence[float] = (),
) -> Json:
    """A plot for each kind of signal that has samples. x counts from `origin`, in units of `seconds`.

    No line is drawn across a gap, which is shaded, or across a break, such as a wait between two runs.
    """
    rows, cuts = [], np.sort([*breaks, *((start + end) / 2 for start, end in gaps)])
    for title, symbol, least, columns in _ROWS:
        present = {name: signals[name] for name in columns if name in signals and np.isfinite(signals[name][1]).any()}
        if not present:
            continue
        every = np.concatenate([values for _, values in present.values()])
        factor, unit = {"h": (1 / 3600, "h"), "°C": (1.0, "°C")}.get(symbol) or words.prefixed(
            symbol, max(float(np.nanmax(np.abs(every))), 100 * least)
        )
        traces = []
        for name, (time, values) in present.items():
            time, values = _broken(time, values, cuts)
            trace = plot.line([], values * factor, *columns[name], line={"width": 1.3}, marker={"size": 4})
            mode = "lines+markers" if len(time) <= _MOST_MARKERS else "lines"
            hint = f"%{{y:.5~g}} {unit}<extra></extra>"
            traces.append(trace | {"x": plot.packed((time - origin) / seconds), "mode": mode, "hovertemplate": hint})
        rows.append((plot.axis(f"{title} ({unit})", **plot.spanning(every * factor, least)), traces))
    longest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_MOST_SHADES]
    shapes = [plot.shade((start - origin) / seconds, (end - origin) / seconds, colours.RED) for start, end in longest]
    return plot.stacked(
        rows or [(plot.axis("Voltage (V)"), [])], x, shapes=shapes, hovermode="x", legend={"uirevision": 1}
    )


def _broken(time: Array, values: Array, cuts: Array) -> tuple[Array, Array]:
    places, first = np.unique(np.searchsorted(time, cuts), return_index=True)
    return np.insert(time, places, cuts[first]), np.insert(values, places, np.nan)
