"""Espec chambers with a P300, SCP-220 or PR-3J controller."""

import re
import time
from collections.abc import Mapping

from config.bench import Bench
from config.fields import Count
from config.ratings import Ratings
from drivers.driver import Driver
from drivers.live.device import ChamberDevice, Setup, chamber_ratings
from drivers.live.link import require_address
from drivers.roles import InstrumentError
from drivers.visa.port import VisaOptions, visa_link

_AFTER_QUERY, _AFTER_SETTING = 0.2, 0.5
_TEMPERATURES = re.compile(",".join([r" *(-?\d+\.\d) *"] * 4), re.ASCII)


class EspecOptions(VisaOptions):
    station: Count | None = None
    """Its address on a shared serial bus."""


class Espec(ChamberDevice):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._prefix = f"{setup.options.station}," if setup.options.station else ""
        self._link = visa_link(setup, self._identify, "\r\n")
        self._ready_at = 0.0

    def open(self) -> str:
        return self._link.retrying(self._link.open)

    def close(self) -> None:
        self._link.close()

    def regulate(self, temperature: float) -> None:
        self.refuse_outside_ratings(temperature)

        def program() -> None:
            _, setpoint, high, low = self._temperatures()
            if not low <= temperature <= high:
                raise InstrumentError(f"{self.name} has its own alarms at {low:g} °C and {high:g} °C")
            if abs(setpoint - temperature) > 0.051:
                self._set(f"TEMP, S{temperature:.1f}")
                if abs((found := self._temperatures()[1]) - temperature) > 0.051:
                    raise InstrumentError(f"{self.name} kept its setpoint at {found:g} °C")
            self._enter("CONSTANT")

        self._link.retrying(program)

    def temperature(self) -> float:
        return self.plausible(self._link.retrying(self._temperatures)[0])

    def off(self) -> None:
        self._link.retrying(lambda: self._enter("STANDBY", "OFF"))

    def inspect(self) -> Mapping[str, str]:
        _, setpoint, high, low = self._temperatures()
        return {
            "setpoint": f"{setpoint:g} °C",
            "own alarms at": f"{low:g} °C and {high:g} °C",
            "mode": self._ask("MODE?"),
            "active alarms": self._ask("ALARM?"),
        }

    def _enter(self, mode: str, *as_good: str) -> None:
        if self._ask("MODE?") not in (mode, *as_good):
            self._set(f"MODE, {mode}")
            if (found := self._ask("MODE?")) != mode:
                raise InstrumentError(f"{self.name} stays in mode {found}")

    def _temperatures(self) -> list[float]:
        """Measured, setpoint, high limit and low limit."""
        reply = self._ask("TEMP?")
        return [float(field) for field in (_TEMPERATURES.fullmatch(reply) or self._link.reject(reply)).groups()]

    def _set(self, command: str) -> None:
        if not (reply := self._ask(command, _AFTER_SETTING)).startswith("OK:"):
            self._link.reject(reply)

    def _ask(self, command: str, pause: float = _AFTER_QUERY) -> str:
        with self._link.lock:
            self._link.open()
            time.sleep(max(self._ready_at - self.clock.now(), 0.0))
            reply = self._link.exchange(lambda port: port.query(self._prefix + command))
            self._ready_at = self.clock.now() + pause
        if not (reply.isascii() and reply.isprintable()):
            self._link.reject(reply)
        if reply.startswith("NA:"):
            raise InstrumentError(f"{self.name} refused '{command}': {reply[3:]}")
        return reply

    def _identify(self) -> str:
        reply = self._ask("ROM?")
        if not re.search("[A-Za-z]", reply) or reply.startswith("OK:"):
            self._link.reject(reply)
        return f"Espec {reply}"


def _ratings(name: str, options: EspecOptions, bench: Bench) -> Ratings:
    require_address(name, bench, "TCPIP::HOST::57732::SOCKET")
    return chamber_ratings()


DRIVER = Driver(EspecOptions, _ratings, Espec)
