"""Nyquist and Bode plots."""

from collections.abc import Sequence

import numpy as np

from analysis.measurement import Measurement
from analysis.report import colours, plot, words
from analysis.report.parts import card
from analysis.report.plot import Json
from analysis.report.subjects import Subject

_MOST_SPECTRA = 24
_KNEE = 3.0
"""The close view ends where -Im Z is this many times the span of Re Z above it."""


def spectra_of(subject: Subject) -> list[Measurement]:
    """The measurements that carry a spectrum's curves."""
    return [m for m in subject.measurements if any(curve.x_name == "real" for curve in m.curves)]


def own_spectrum_cards(subject: Subject) -> list[Json]:
    spectra = spectra_of(subject)[:_MOST_SPECTRA]
    names = [words.when(m) or subject.name for m in spectra]
    return _cards(spectra, names, colours.ordered(len(spectra)), "") if spectra else []


def all_spectrum_cards(subjects: Sequence[Subject]) -> list[Json]:
    """Loose files over one another."""
    found = [(s, m) for s in subjects if not s.forecast for m in spectra_of(s)]
    if not 1 < len(found) <= _MOST_SPECTRA:
        return []
    return _cards([m for _, m in found], [s.name for s, _ in found], [s.look.colour for s, _ in found], ", all files")


def _cards(spectra: Sequence[Measurement], names: Sequence[str], palette: Sequence[str], scope: str) -> list[Json]:
    curves = [{curve.y_name: curve for curve in m.curves} for m in spectra]
    factor, unit = words.prefixed("Ω", float(np.median([np.median(one["magnitude"].y) for one in curves])))
    nyquist, magnitudes, phases = [], [], []
    for one, name, colour in zip(curves, names, palette, strict=True):
        frequency, style = one["phase"].x, {"mode": "lines+markers", "marker": {"size": 4}}
        hints = [f"{hertz:.4g} Hz" for hertz in frequency]
        real, imaginary = one["imaginary"].x * factor, -one["imaginary"].y * factor
        nyquist.append(plot.dots(real, imaginary, colour, name, hovertext=hints, **style))
        magnitudes.append(plot.dots(frequency, one["magnitude"].y * factor, colour, name, **style))
        phases.append(plot.dots(frequency, one["phase"].y, colour, name, **style))
    x, y = (
        plot.axis(f"Re Z ({unit})", constraintoward="left"),
        plot.axis(f"−Im Z ({unit})", scaleanchor="x", zeroline=True),
    )
    views = {"Whole": plot.figure([dict(trace) for trace in nyquist], x, y, height=400)}
    real, height = (np.concatenate([getattr(one["imaginary"], part) for one in curves]) * factor for part in "xy")
    height, near = -height, np.abs(height) < real
    if near.any() and height.max() > _KNEE * (size := float(real[near].max() - real.min())) > 0:
        # A capacitor's line runs far up, and hides the resistances at its foot.
        left, bottom = float(real.min()) - 0.1 * size, max(float(height.min()), -0.5 * size) - 0.1 * size
        close = x | {"range": [left, left + 1.5 * size]}, y | {"range": [bottom, bottom + 1.5 * size]}
        views["High frequencies"] = plot.figure(nyquist, *close, height=400)
    sizes = np.concatenate([one["magnitude"].y for one in curves]) * factor
    rows = [(plot.log_axis(f"|Z| ({unit})", sizes), magnitudes), (plot.axis("Phase (°)"), phases)]
    bode = plot.stacked(rows, plot.log_axis("Frequency (Hz)", np.concatenate([one["phase"].x for one in curves])))
    bode["layout"]["height"] = 400
    return [
        card(f"Nyquist plot{scope}", "Both axes have one scale. The ESR is read where the phase crosses zero.", views),
        card(f"Bode plot{scope}", "The capacitance is read at the lowest frequency.", {"": bode}),
    ]
