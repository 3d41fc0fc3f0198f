"""Weiss and Vötsch chambers that speak SimServ."""

import re
from collections.abc import Mapping

from config.bench import Bench
from config.ratings import Ratings
from drivers.driver import Driver
from drivers.live.device import ChamberDevice, Setup, chamber_ratings
from drivers.live.link import require_address
from drivers.roles import InstrumentError
from drivers.visa.port import VisaOptions, visa_link

SEPARATOR = "\xb6"
SET_TEMPERATURE, SETPOINT, TEMPERATURE, SET_OUTPUT, OUTPUT, STATUS, ABOUT = (
    "11001", "11002", "11004", "14001", "14003", "10012", "99997"
)  # fmt: skip
_STATES = {2: "running", 4: "warning", 8: "alarm"}


class SimServ(ChamberDevice):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._link = visa_link(setup, lambda: f"Weiss {self._ask(ABOUT, '1')} {self._ask(ABOUT, '3')}", "\r")

    def open(self) -> str:
        return self._link.retrying(self._link.open)

    def close(self) -> None:
        self._link.close()

    def regulate(self, temperature: float) -> None:
        self.refuse_outside_ratings(temperature)

        def program() -> None:
            self._ensure(SET_TEMPERATURE, SETPOINT, round(temperature, 1))
            self._ensure(SET_OUTPUT, OUTPUT, 1)

        self._link.retrying(program)

    def temperature(self) -> float:
        return self.plausible(self._link.retrying(lambda: self._number(TEMPERATURE)))

    def off(self) -> None:
        self._link.retrying(lambda: self._ensure(SET_OUTPUT, OUTPUT, 0))

    def inspect(self) -> Mapping[str, str]:
        status = int(self._number(STATUS))
        states = ", ".join(state for bit, state in _STATES.items() if status & bit)
        return {"setpoint": f"{self._number(SETPOINT):g} °C", "state": states or "idle"}

    def _ensure(self, setter: str, getter: str, value: float) -> None:
        if abs(self._number(getter) - value) > 0.01:
            self._ask(setter, "1", f"{value:g}")
            if abs((found := self._number(getter)) - value) > 0.01:
                raise InstrumentError(f"{self.name} reads back {found:g} after being set to {value:g}")

    def _number(self, command: str) -> float:
        reply = self._ask(command, "1")
        return float(reply) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", reply) else self._link.reject(reply)

    def _ask(self, command: str, *arguments: str) -> str:
        reply = self._link.exchange(lambda port: port.query(SEPARATOR.join([command, "1", *arguments])))
        code, _, value = reply.partition(SEPARATOR)
        if re.fullmatch(r"-[0-9]+", code):
            raise InstrumentError(f"{self.name} refused command {command} with code {code}")
        return value if code == "1" and value.isascii() and value.isprintable() else self._link.reject(reply)


def _ratings(name: str, options: VisaOptions, bench: Bench) -> Ratings:
    require_address(name, bench, "TCPIP::HOST::2049::SOCKET")
    return chamber_ratings()


DRIVER = Driver(VisaOptions, _ratings, SimServ)
