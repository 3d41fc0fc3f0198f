"""Written steps to planned ones, for one cell type in one channel: percentages and defaults become numbers."""

import math
from typing import Any

from config.fields import Model
from protocols import steps as written
from protocols.expand import WrittenStep
from protocols.plan import Step
from protocols.station import Station

_USUAL_RATE = 100.0
_WAITING_RATE = 1 / 30
_SAMPLES_IN_A_QUIET_STEP = 6000
_SAMPLES_IN_A_FLOW = 100_000
_LOWEST_POWER_VOLTAGE = 0.25
"""Of rated: below it, constant power becomes constant current."""


class Resolver:
    """Takes the steps in order, since some defaults follow from the step before."""

    def __init__(self, station: Station, current: float, discharged: float, soak: float) -> None:
        self._station, self._cell = station, station.cell
        self._last_current, self._discharged, self._soak = current, discharged, soak

    def resolve(self, item: WrittenStep) -> list[Step]:
        common: dict[str, Any] = {"kind": item.kind, "protocol": item.protocol, "path": item.path}
        return [Step(**common, **fields) for fields in self._fields(item.kind, item.step)]

    def flow(self, sign: int, load: written.Load, to: float, lowest: float | None = None) -> dict[str, Any]:
        """`lowest` is the lowest voltage that the step meets, where that is known."""
        if load.current is not None:
            return {"current": sign * load.current.on(self._cell), "voltage": to}
        assert load.power is not None
        floor = max(lowest or 0.0, _LOWEST_POWER_VOLTAGE * self._cell.rated_voltage)
        return {"current": sign * load.power / floor, "power": load.power, "voltage": to}

    def rate(self, asked: float | None, duration: float, samples: int) -> float:
        """The rate asked for, or else a power of ten that gives at most about so many samples."""
        decade = 10.0 ** math.floor(math.log10(samples / max(duration, 1.0)))
        return asked or min(max(decade, 0.1), _USUAL_RATE, self._station.max_rate)

    def _fields(self, kind: str, step: Model) -> list[dict[str, Any]]:
        cell = self._cell
        match step:
            case written.Flow():
                charges = kind == "charge"
                to = step.to.on(cell) if step.to else cell.rated_voltage if charges else self._discharged
                fields = self.flow(1 if charges else -1, step, to, None if charges else to)
                self._last_current = abs(fields["current"])
                length = step.duration or cell.capacitance * cell.rated_voltage / self._last_current
                rate = self.rate(step.sample, length, _SAMPLES_IN_A_FLOW)
                return [{**fields, "duration": step.duration, "rate": rate}]
            case written.Hold():
                return [
                    {
                        "voltage": step.voltage.on(cell) if step.voltage else None,
                        "current": step.current.on(cell) if step.current else self._last_current,
                        "until_current": step.until.on(cell) if step.until else None,
                        **self._timed(step),
                    }
                ]
            case written.Rest():
                return [self._timed(step)]
            case written.Staircase():
                levels = tuple(level.on(cell) for level in step.levels)
                return [self._waveform(step, levels, step.dwell, step.times, 1000.0)]
            case written.Excite():
                delta, turns = step.delta.on(cell), max(round(step.duration / (2 * step.toggle)), 1)
                return [
                    self._waveform(step, (mean + delta, mean - delta), step.toggle, turns, 1 / step.toggle)
                    | {"current": mean, "delta": delta}
                    for mean in (level.on(cell) for level in step.levels)
                ]
            case written.Ripple():
                rate = step.sample or min(80 * step.frequency, self._station.max_rate)
                return [{"frequency": step.frequency, "duration": step.duration, "rate": rate}]
            case written.ChamberStep():
                soak = self._soak if step.soak is None else step.soak
                return [{"temperature": step.temperature, "duration": soak, "rate": _WAITING_RATE}]
            case written.Prompt():
                return [{"message": step.message, "rate": _WAITING_RATE}]
        raise TypeError(f"no plan for {type(step).__name__}")

    def _timed(self, step: written.Timed) -> dict[str, Any]:
        return {
            "duration": step.duration,
            "rate": self.rate(step.sample, step.duration, _SAMPLES_IN_A_QUIET_STEP),
        }

    def _waveform(
        self, step: written.Waveform, levels: tuple[float, ...], period: float, repeats: int, rate: float
    ) -> dict[str, Any]:
        between = (self._discharged, self._cell.rated_voltage)
        if step.between:
            between = (step.between[0].on(self._cell), step.between[1].on(self._cell))
        return {
            "levels": levels,
            "period": period,
            "repeats": repeats,
            "duration": period * len(levels) * repeats,
            "between": between,
            "rate": step.sample or min(rate, self._station.max_rate),
        }
