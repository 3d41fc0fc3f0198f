"""Aging time is time at stress: it counts only between samples that are within tolerance."""

import numpy as np

from bench.sequencer.position import LanePosition
from drivers.samples import Array, Block, Readings
from protocols.campaign import Supervision
from protocols.plan import PlannedAging


class StressCounter:
    def __init__(self, aging: PlannedAging | None, settings: Supervision, position: LanePosition) -> None:
        self._aging, self._settings, self._position = aging, settings, position
        self._last: tuple[float, np.typing.NDArray[np.bool_]] | None = None
        self.counting = False

    def count(self, readings: Readings, rate: float) -> Array:
        """Adds this block's stress to the position; gives each cell's total at the recorded samples."""
        block, before = readings.watched, np.array(self._position.stress)[:, None]
        if not (self.counting and len(block)):
            self._last = self._last if self.counting else None
            return np.broadcast_to(before, readings.recorded.voltage.shape)
        time, within = block.time, self._within(block)
        if self._last:
            time, within = np.append(self._last[0], time), np.concatenate([self._last[1], within], axis=1)
        self._last = (float(time[-1]), within[:, -1:])
        spans = np.diff(time)
        spans[spans > max(self._settings.stale_after, 1.6 / rate)] = 0.0
        for start, end, _ in readings.gaps:
            spans[(time[1:] > start) & (time[:-1] < end)] = 0.0
        gained = np.cumsum(spans * (within[:, 1:] & within[:, :-1]), axis=1)
        totals = np.concatenate([before, before + gained], axis=1)
        self._position.stress = totals[:, -1].tolist()
        return np.array([np.interp(readings.recorded.time, time, row) for row in totals])

    def _within(self, block: Block) -> np.typing.NDArray[np.bool_]:
        assert self._aging is not None
        aging, within = self._aging, np.isfinite(block.voltage)
        if aging.voltage is not None:
            within &= np.abs(block.voltage - aging.voltage) <= aging.voltage_tolerance
        if aging.temperature is not None:
            # A cycling cell heats itself, so its stress is set by the air around it.
            by_air = np.isnan(block.temperature) | (aging.voltage is None)
            temperature = np.where(by_air, block.ambient, block.temperature)
            within &= np.abs(temperature - aging.temperature) <= self._settings.temperature_tolerance
        return within
