"""ESR and capacitance from an impedance spectrum."""

from dataclasses import replace

import numpy as np

from analysis.measurement import Curve, Measurement
from analysis.trace import Array, Spectrum

METHOD = "eis"
_FALLBACK_FREQUENCY = 1000.0


def measure_spectrum(spectrum: Spectrum) -> list[Measurement]:
    """Re Z where the phase crosses zero, and C = -1/(ω·Im Z) at the lowest frequency."""
    order = np.argsort(spectrum.frequency, kind="stable")
    frequency, impedance = spectrum.frequency[order], spectrum.impedance[order]
    curves = (
        Curve("real", "imaginary", impedance.real, impedance.imag),
        Curve("frequency", "magnitude", frequency, np.abs(impedance)),
        Curve("frequency", "phase", frequency, np.angle(impedance, deg=True)),
    )
    esr = _esr(frequency, impedance.real, impedance.imag)
    capacitance = _capacitance(frequency, impedance.real, impedance.imag)
    return [
        replace(esr, context=spectrum.context, curves=curves),
        replace(capacitance, context=spectrum.context),
    ]


def _esr(frequency: Array, real: Array, imaginary: Array) -> Measurement:
    decades = np.log10(frequency)
    # From capacitive to inductive for good: a stray point on the wrong side of zero is noise.
    inductive = imaginary >= 0
    crossings = np.flatnonzero(~inductive[:-1] & inductive[1:])
    crossings = [row for row in crossings if inductive[row + 1 :].mean() > 0.5]
    flags: tuple[str, ...] = ()
    if crossings:
        pair = slice(crossings[0], crossings[0] + 2)
        at = float(np.interp(0, imaginary[pair], decades[pair]))
    elif frequency[0] <= _FALLBACK_FREQUENCY * 1.02 and frequency[-1] >= _FALLBACK_FREQUENCY * 0.98:
        at, flags = float(np.log10(_FALLBACK_FREQUENCY)), ("no-zero-crossing",)
    else:
        reason = "the phase does not cross zero, and the sweep does not include 1 kHz"
        return Measurement("esr", METHOD, None, reason=reason)
    value = float(np.interp(at, decades, real))
    if value <= 0:
        return Measurement("esr", METHOD, None, reason=f"Re Z is not positive at {10**at:.4g} Hz")
    nearest = np.argsort(np.abs(decades - at))[:7]
    uncertainty = _scatter(decades[nearest], real[nearest])
    return Measurement("esr", METHOD, value, uncertainty, flags=flags, details={"frequency": 10**at})


def _capacitance(frequency: Array, real: Array, imaginary: Array) -> Measurement:
    details = {"frequency": float(frequency[0])}
    if imaginary[0] >= 0:
        reason = "the impedance is not capacitive at the lowest frequency"
        return Measurement("capacitance", METHOD, None, reason=reason, details=details)
    elastance = -2 * np.pi * frequency[:7] * imaginary[:7]
    value, scatter = float(1 / elastance[0]), _scatter(np.log10(frequency[:7]), elastance)
    uncertainty = None if scatter is None else scatter * value**2
    flags = ("not-capacitive",) if -imaginary[0] < real[0] else ()
    return Measurement("capacitance", METHOD, value, uncertainty, flags=flags, details=details)


def _scatter(x: Array, y: Array) -> float | None:
    """Of neighbouring points about a parabola. The instrument's calibration is not in the file."""
    if len(np.unique(x)) < 5:
        return None
    basis = np.vander(x - x.mean(), 3)
    residuals = y - basis @ np.linalg.lstsq(basis, y)[0]
    return float(np.sqrt(residuals @ residuals / (len(x) - 3)))
