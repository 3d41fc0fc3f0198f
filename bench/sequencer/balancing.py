"""Holding a string at a voltage for each cell: bleed the high cells, and let none pass the target."""

import math

import numpy as np

from bench.sequencer.port import Port
from bench.sequencer.script import Script, Wait
from bench.sequencer.signals import Signals
from drivers.samples import Window

_BLEED_ABOVE = 0.008
_BLEED_UNTIL = 0.002
"""Both from the lowest cell."""
_BAND = 0.004
_BUSY_PERIOD = 10.0
_QUIET_PERIOD = 1800.0


class Balancer:
    """For a lone cell it does nothing."""

    def __init__(self, port: Port, signals: Signals, target: float) -> None:
        self._port, self._signals, self._target = port, signals, target

    @property
    def is_balanced(self) -> bool:
        return not self._signals.bleed.any()

    def total(self) -> float:
        """The string's voltage at which its highest cell is on target."""
        voltages = self._signals.voltages
        if len(voltages) == 1:
            return self._target
        return float(voltages.sum() + len(voltages) * (self._target - voltages.max()))

    def adjust(self) -> Script[None]:
        voltages = self._signals.voltages
        wanted = voltages - voltages.min() > np.where(self._signals.bleed > 0, _BLEED_UNTIL, _BLEED_ABOVE)
        for index, closed in enumerate(wanted):
            yield from self._port.balance(index, bool(closed))

    def stop(self) -> Script[None]:
        for index in range(len(self._signals.bleed)):
            yield from self._port.balance(index, False)

    def wait(self, now: float) -> Wait:
        voltages = self._signals.voltages
        if len(voltages) == 1:
            return Wait()
        ceiling = max(self._target, float(voltages.max())) + _BAND
        floor = float(voltages.min()) - _BAND if self.is_balanced else -math.inf
        return Wait(now + (_QUIET_PERIOD if self.is_balanced else _BUSY_PERIOD), Window(floor, ceiling))
