"""The leakage after 72 h, from a shorter hold: a floor plus a power-law tail, or Hao's shortcut."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from analysis.fitting import block_means, block_sizes, noise, small_sample_factor
from analysis.measurement import Curve
from analysis.methods import flags
from analysis.methods.hold_current import holds, reading, refuse_unless_held
from analysis.methods.leakage import HOUR, bounded, capacitance, drift, hold_start, log_blocks, slow_samples
from analysis.methods.method import Estimate, Method, Unfit
from analysis.methods.record import Record
from analysis.segments import Segment
from analysis.trace import Array
from config.quantities import format_duration

_TARGET = 72 * HOUR
_SHORTEST_HOLD = 3 * HOUR
_SHORTCUT_TIME = 0.75 * HOUR
_EXPONENTS = np.geomspace(0.08, 2.5, 240)
_REACHES = (28, 14, 7, 4)
"""The fit starts at the hold's length over one of these: the earliest at which the law holds."""


@dataclass(frozen=True)
class _Tail:
    """floor + amplitude · (t / 72 h) ** −exponent, fitted to the means of blocks."""

    elapsed: Array
    current: Array
    floor: float
    amplitude: float
    exponent: float
    error: float
    """Of the value at 72 h."""
    misfit: float
    """χ² per degree of freedom."""

    def at(self, elapsed: Array | float) -> Array:
        return self.floor + self.amplitude * np.power(elapsed / _TARGET, -self.exponent)


def _fit_tail(elapsed: Array, current: Array) -> _Tail:
    starts = log_blocks(elapsed, 48)
    sizes = block_sizes(starts, len(elapsed))
    times, means = block_means(elapsed, starts), block_means(current, starts)
    if len(starts) < 8:
        raise Unfit("the hold has too few samples to fit a tail to", flags.TOO_FEW_SAMPLES)
    widths = block_means(elapsed**2, starts) / times**2 - 1
    # Noise may grow with the current, and with the rate: it is judged early and late, and interpolated.
    parts = [
        slice(0, max(starts[len(starts) // 3], 24)),
        slice(min(starts[-len(starts) // 6], len(elapsed) - 24), None),
    ]
    spreads = [noise(np.log(elapsed[part]), current[part]).effective for part in parts]
    spreads = [math.hypot(*spreads) / 2**0.5] * 2 if max(spreads) < 1.6 * min(spreads) else spreads
    spread = np.interp(np.arange(len(starts)), [len(starts) / 6, len(starts) * 11 / 12], spreads)
    weight = 1 / (spread**2 / sizes + (1e-7 * np.abs(means).max()) ** 2 + 1e-36)

    p = _EXPONENTS[:, None]
    for _ in range(2):
        shapes = (times / _TARGET) ** -p * (1 + p * (p + 1) / 2 * widths)
        centred = shapes - (shapes @ weight / weight.sum())[:, None]
        amplitudes = centred * weight @ means / (centred**2 @ weight)
        floors = (means - amplitudes[:, None] * shapes) @ weight / weight.sum()
        squares = (means - floors[:, None] - amplitudes[:, None] * shapes) ** 2 @ weight
        best = int(squares.argmin())
        if p[0, 0] == _EXPONENTS[0] and len(p) == len(_EXPONENTS):
            fine = np.geomspace(p[max(best - 1, 0), 0], p[min(best + 1, len(p) - 1), 0], 41)
            p = np.sort(np.concatenate((_EXPONENTS, fine)))[:, None]
    misfit = float(squares[best]) / (len(starts) - 3)
    scale = misfit if misfit > 2 else 1.0
    # The interval is profiled over the exponent, because the value is far from linear in it.
    variances = 1 / weight.sum() + (1 - shapes @ weight / weight.sum()) ** 2 / (centred**2 @ weight)
    room = 1.96**2 * scale - (squares - squares[best])
    values, reach = (floors + amplitudes)[room >= 0], np.sqrt((variances * room)[room >= 0])
    error = float((values + reach).max() - (values - reach).min()) / 2 / 1.96
    error *= small_sample_factor(len(starts) - 3) if scale > 1 else 1.0
    return _Tail(times, means, float(floors[best]), float(amplitudes[best]), float(p[best, 0]), error, misfit)


def _shortcut(record: Record, hold: Segment, start: float, ratio: float) -> Estimate:
    early = reading(record, hold, min(start + _SHORTCUT_TIME, hold.step.end))
    value, error = (early.value or 0.0) * ratio, (early.uncertainty or 0.0) * ratio
    return replace(
        early,
        value=value,
        uncertainty=math.hypot(error, value * record.settings.shortcut_ratio_uncertainty),
        flags=[*early.flags, flags.SHORTCUT],
        details={**early.details, "hold_time": _TARGET, "measured_for": _SHORTCUT_TIME, "shortcut_ratio": ratio},
    )


def _extrapolated(record: Record, hold: Segment) -> Iterator[Estimate]:
    start, resolution = hold_start(record, hold), record.context.current_resolution or 0.0
    length = float(record.time[hold.stop - 1]) - start
    ratio = record.settings.shortcut_ratio
    if length < (0.98 * _SHORTCUT_TIME if ratio else _SHORTEST_HOLD):
        needs = "3 h, or 45 min and the setting shortcut_ratio"
        raise Unfit(f"the hold is too short: it lasts {format_duration(length)}, and the method needs {needs}")
    refuse_unless_held(record, hold)
    if ratio and length < _SHORTEST_HOLD:
        yield bounded(_shortcut(record, hold, start, ratio), resolution)
        return
    length = min(length, 1.2 * _TARGET)
    for reach in _REACHES:
        window = record.between(start + length / reach, start + length, slow_samples(record, hold))
        if window.stop - window.start < 24:
            raise Unfit("the hold has too few samples to fit a tail to", flags.TOO_FEW_SAMPLES)
        tail = _fit_tail(record.time[window] - start, record.current[window])
        if tail.misfit < 2:
            break
    if tail.amplitude < 0 and tail.at(_TARGET) > 1.1 * tail.at(length) + 3 * tail.error:
        raise Unfit("the current rises during the hold: check the temperature and the cell", notable=True)
    moving, farads = drift(record, window), capacitance(record) or 0.0
    value = float(tail.at(_TARGET)) - farads * moving.rate
    span = (float(record.time[window.start]), float(record.time[window.stop - 1]))
    drifts = abs(moving.rate) > 4 * moving.error + 1e-12
    raised = {
        flags.POOR_FIT: tail.misfit > 2 and tail.error > 0.02 * value,
        flags.VOLTAGE_DRIFT: drifts and (not farads or abs(farads * moving.rate) > 0.2 * value),
    }
    details = {
        "voltage": float(record.voltage[window].mean()),
        "time": span[1],
        "temperature": record.temperature(window),
        "hold_time": _TARGET,
        "measured_for": round(length, 1),
        "window": span,
        "floor": tail.floor,
        "exponent": tail.exponent,
        "shortcut_ratio": _calibration(record, hold, start, value),
    }
    ahead = np.geomspace(tail.elapsed[0], max(_TARGET, length), 40)
    found = Estimate(
        "leakage",
        value,
        math.hypot(tail.error, farads * moving.error),
        [flag for flag, is_raised in raised.items() if is_raised],
        details,
        replace(
            record.evidence(window, span, start + ahead, tail.at(ahead), of_current=True),
            time=start + tail.elapsed,
            samples=tail.current,
        ),
        (Curve("time", "leakage", ahead, tail.at(ahead)),),
    )
    yield bounded(found, resolution)


def _calibration(record: Record, hold: Segment, start: float, value: float) -> float | None:
    """What the setting shortcut_ratio should be for cells like this one."""
    try:
        early = reading(record, hold, start + _SHORTCUT_TIME).value
    except Unfit:
        return None
    return value / early if early and early > 0 and value > 0 else None


METHODS = (
    Method(
        "extrapolated-72h",
        "Hold current extrapolated to 72 h",
        ("leakage",),
        "voltage hold",
        # Under stress the cell changes while it is held, so its current is no settling tail.
        lambda record: holds(record) if record.context.kind != "aging" or record.named else [],
        _extrapolated,
    ),
)
