"""An oven that the operator sets when prompted."""

import math

from config.fields import Model
from config.ratings import Ratings
from drivers.driver import Driver
from drivers.live.device import ChamberDevice

_HAZARD = "Its temperature is taken on trust and it cannot be switched off: wire a sensor to each cell."


class ManualOven(ChamberDevice):
    _setpoint = math.nan

    def open(self) -> str:
        return "an oven set by hand"

    def regulate(self, temperature: float) -> None:
        self.refuse_outside_ratings(temperature)
        self._setpoint = temperature
        self.poll()

    def temperature(self) -> float:
        return self._setpoint

    def off(self) -> None:
        self._setpoint = math.nan


DRIVER = Driver(Model, lambda *_: Ratings(frozenset({"chamber"}), manual=True, hazards=(_HAZARD,)), ManualOven)
