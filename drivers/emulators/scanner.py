"""An emulated Keysight 34972A, with a 34901A or a 34903A in each slot that the bench uses."""

import re

import numpy as np

from config.bench import Line
from config.ratings import DEFAULT_RANGE
from drivers.catalogue import lines_of
from drivers.emulators.plant import Plant, or_overflow
from drivers.emulators.scpi import Refused, ScpiEmulator, number, switch
from drivers.visa.scanner import inputs_of

_SWITCHING_TIME = 0.008
_OVER_RANGE = 1.2
_RANGES = (0.1, 1.0, 10.0, 100.0, 300.0)


class ScannerEmulator(ScpiEmulator):
    identity = "Agilent Technologies,34972A,MY00000001,1.17-1.12-02-02"
    optional = frozenset({"SENS", "DC"})
    no_error = '+0,"No error"'
    real = "{:+.8E}"

    def __init__(self, plant: Plant, name: str) -> None:
        super().__init__(plant, name, {"FORM:READ:CHAN": switch(), "MEM:STAT:REC:AUTO": switch(True)})
        self._inputs = inputs_of(name, plant.bench.channels)
        self._cards = {key[0]: "34901A" for key in self._inputs}
        self._cards |= {line.line[0]: "34903A" for line in lines_of(plant.bench, name)}
        self._spare_contacts: dict[str, bool] = {}
        self.power_on()

    def power_on(self) -> None:
        """Its relays latch, so they stay as they are."""
        self._scan: list[str] = []
        self._functions: dict[str, tuple[str, float]] = {}
        self._nplc: dict[str, float] = {}
        recalls = self.values["MEM:STAT:REC:AUTO"]
        super().power_on()
        self.values["MEM:STAT:REC:AUTO"] = recalls

    def special(self, header: str, arguments: list[str]) -> str | None:
        match header, arguments:
            case "SYST:CTYP?", [slot]:
                card = self._cards.get(slot[0])
                return f"HEWLETT-PACKARD,{card},0,2.3" if card else "HEWLETT-PACKARD,0,0,0"
            case "ROUT:CLOS?", [channels]:
                return ",".join(self.show(self._contact(key)) for key in self._listed(channels, "34903A"))
            case "ROUT:SCAN?", _:
                listing = f"(@{','.join(self._scan)})"
                return f"#{len(str(len(listing)))}{len(listing)}{listing}"
            case "READ?", _:
                if not self._scan:
                    raise Refused(-221, "Settings conflict")
                return ",".join(self._read(key) for key in self._scan)
            case "ROUT:CLOS" | "ROUT:OPEN", [channels]:
                for key in self._listed(channels, "34903A"):
                    self._contact(key, header == "ROUT:CLOS")
            case "ROUT:SCAN", [channels]:
                self._scan = self._listed(channels, "34901A")
            case "CONF:VOLT" | "CONF:CURR" | "CONF:TEMP", [*given, channels]:
                self._configure(header[5:], given, self._listed(channels, "34901A"))
            case "VOLT:NPLC" | "CURR:NPLC" | "TEMP:NPLC", [nplc, channels]:
                self._nplc |= dict.fromkeys(self._listed(channels, "34901A"), number(nplc, 0.02, 200))
            case "TEMP:TRAN:TC:RJUN:TYPE" | "INP:IMP:AUTO", [_, channels]:
                self._listed(channels, "34901A")
            case "ABOR", _:
                pass
            case _:
                return self.plain(header, arguments)
        return None

    def _configure(self, function: str, given: list[str], keys: list[str]) -> None:
        asked = number(given[0], 0, 300) if function == "VOLT" and given and given[0] not in ("DEF", "AUTO") else 300
        self._functions |= dict.fromkeys(keys, (function, next(span for span in _RANGES if asked <= span)))
        self._nplc |= dict.fromkeys(keys, 1.0)
        self._scan, self.values["FORM:READ:CHAN"] = keys, False

    def _listed(self, channels: str, card: str) -> list[str]:
        if not re.fullmatch(r"\(@\d{3}([:,]\d{3})*\)", channels):
            raise Refused(-102, "Syntax error")
        spans = [[int(end) for end in part.split(":")] for part in channels[2:-1].split(",")]
        keys = sorted({str(key) for span in spans for key in range(span[0], span[-1] + 1)})
        if any(self._cards.get(key[0]) != card for key in keys):
            raise Refused(111, "Channel list: slot number out of range")
        return keys

    def _contact(self, key: str, closed: bool | None = None) -> bool:
        relay = self.plant.relays.get(Line(instrument=self.name, line=key))
        if closed is not None:
            self._spare_contacts[key] = closed
            if relay:
                relay.switch(closed)
        return relay.is_closed() if relay else self._spare_contacts.get(key, False)

    def _read(self, key: str) -> str:
        start = self.plant.clock.now()
        self.plant.pause(_SWITCHING_TIME + 2 * self._nplc.get(key, 1.0) / 50)
        moment = np.array([(start + self.plant.clock.now()) / 2])
        reading = float(self.plant.read_inputs(self.name, {key: moment})[key][0])
        function, span = self._functions.get(key, ("VOLT", 300.0))
        thermocouple = key in self._inputs and self._inputs[key].thermocouple
        if thermocouple and function != "TEMP":
            reading = 40e-6 * (reading - self.plant.world.settings.room_temperature)
        # The simulated input is clipped to its range, beyond which nothing is known of it.
        known = (self._inputs[key].range if key in self._inputs else None) or DEFAULT_RANGE
        if function == "VOLT" and abs(reading) > min(_OVER_RANGE * span, 0.9999 * known):
            reading = np.nan
        return self.show(or_overflow(reading)) + f",{key}" * bool(self.values["FORM:READ:CHAN"])
