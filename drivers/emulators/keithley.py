"""An emulated Keithley 2450 or 2460."""

from drivers.emulators.plant import Plant, or_overflow
from drivers.emulators.scpi import ScpiEmulator, choice, level, switch
from drivers.sim.drive import Drive

_OVER_RANGE = 1.05
_OFF_LIMIT = 0.1
"""Of the current range: what flows into the 0 V source that it is, by default, while off."""


class KeithleyEmulator(ScpiEmulator):
    one_connection = True
    optional = frozenset({"LEV", "IMM", "AMPL", "STAT", "DC", "UPP"})
    no_error = '0,"No error;0;0 0"'

    def __init__(self, plant: Plant, name: str) -> None:
        model = plant.bench.instruments[name].driver.rpartition("-")[2]
        self.identity = f"KEITHLEY INSTRUMENTS,MODEL {model},04000001,1.7.16a"
        volts, self._amps = (210.0, 1.05) if model == "2450" else (105.0, 7.35)
        knobs = {
            "OUTP": switch(),
            "ROUT:TERM": choice("FRON", "REAR"),
            "SOUR:FUNC": choice("VOLT", "CURR"),
            "SENS:FUNC": choice("CURR", "VOLT"),
            "SOUR:CURR:VLIM": level(21.0 if model == "2450" else 7.35, 0.02 if model == "2450" else 0.2, volts),
            "SOUR:VOLT:ILIM": level(105e-6, 1e-9, self._amps),
        }
        for function, most in (("VOLT", volts), ("CURR", self._amps)):
            knobs |= {
                f"SOUR:{function}": level(0.0, -most, most),
                f"SOUR:{function}:RANG": level(most / _OVER_RANGE, -most, most),
                f"SOUR:{function}:RANG:AUTO": switch(True),
                f"SOUR:{function}:READ:BACK": switch(True),
                f"SENS:{function}:RANG": level(most / _OVER_RANGE, -most, most),
                f"SENS:{function}:RANG:AUTO": switch(True),
                f"SENS:{function}:NPLC": level(1.0, 0.01, 10),
                f"SENS:{function}:AZER": switch(True),
                f"SENS:{function}:RSEN": switch(),
                f"OUTP:{function}:SMOD": choice("NORM", "HIMP", "ZERO", "GUAR"),
            }
        super().__init__(plant, name, knobs)
        self._terminals = plant.terminals[name]
        self.update()

    def special(self, header: str, arguments: list[str]) -> str | None:
        match header:
            case "*LANG?":
                return "SCPI"
            case "SYST:LFR?":
                return "50"
            case "SENS:FUNC?":
                return f'"{self.values["SENS:FUNC"]}:DC"'
            case "READ?" | "MEAS?":
                return self._read([word.upper()[:4] for word in arguments[1:]] or ["READ"])
            case "SYST:CLE":
                return self.plain("*CLS", [])
            case "PRES" | "ABOR":
                return None
            case "ROUT:TERM" | "SENS:VOLT:RSEN" | "SENS:CURR:RSEN" | "SOUR:FUNC":
                self.values["OUTP"] = False
        return self.plain(header, arguments)

    def update(self) -> None:
        function = self.values["SOUR:FUNC"]
        if self.values["OUTP"] and function == "CURR":
            # At its voltage limit it is a voltage source, which sinks all it can from a higher cell.
            self._terminals.apply(Drive(self.amount("SOUR:CURR:VLIM"), -self._amps, self.amount("SOUR:CURR")))
        elif self.values["OUTP"]:
            limit = self.amount("SOUR:VOLT:ILIM")
            self._terminals.apply(Drive(self.amount("SOUR:VOLT"), -limit, limit))
        elif self.values[f"OUTP:{function}:SMOD"] == "HIMP":
            self._terminals.apply()
        else:
            drain = _OFF_LIMIT * abs(self.amount("SOUR:CURR:RANG"))
            self._terminals.apply(Drive(0.0, -drain, drain))

    def _read(self, elements: list[str]) -> str:
        integration = self.amount(f"SENS:{self.values['SENS:FUNC']}:NPLC") / 50
        start = self.plant.clock.now()
        self.plant.pause(3 * integration)
        moment = (start + self.plant.clock.now()) / 2
        voltage, current = self._terminals.measure(moment) if self._terminals.drives else (0.0, 0.0)
        measured = {"VOLT": voltage, "CURR": current}
        source = str(self.values["SOUR:FUNC"])
        fields = {
            "SOUR": measured[source] if self.values[f"SOUR:{source}:READ:BACK"] else self.amount(f"SOUR:{source}"),
            "READ": measured[str(self.values["SENS:FUNC"])],
        }
        return ",".join(self.show(or_overflow(fields.get(element, moment))) for element in elements)
