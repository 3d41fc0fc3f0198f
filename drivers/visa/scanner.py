"""Keysight 34970A and 34972A, with 34901A multiplexers and 34903A relay cards.

Inputs are read one at a time, the most overdue first. So each reading has its own time, a cell under test
is read often, and a relay never waits behind a whole scan.
"""

import contextlib
import math
import re
import time
from collections.abc import Iterable, Mapping

from pydantic import Field

from config.bench import Bench, Channel, Input
from config.errors import InputError
from config.fields import Ratio, Seconds
from config.ratings import DEFAULT_RANGE, Ratings
from drivers.catalogue import lines_of
from drivers.driver import Driver
from drivers.live.device import Device, Setup
from drivers.live.link import require_address
from drivers.roles import InstrumentError, Relay
from drivers.visa.port import VisaOptions
from drivers.visa.scpi import Scpi, Setting, setting, typed

_NUMBERED = setting(":FORM:READ:CHAN", True)
_LONGEST_ROUND = 3.0
"""Seconds in which every voltage must have been read, or its channel would count as silent."""


class ScannerOptions(VisaOptions):
    nplc: Ratio = Field(1.0, ge=0.02, le=10)
    """Integration time, in mains cycles."""
    relay_delay: Seconds = Field(0.03, ge=0, le=2)
    """For a contactor to move."""

    @property
    def reading_time(self) -> float:
        """The reading and its zero at 50 Hz mains, the multiplexer's relay and a round trip."""
        return 2 * self.nplc / 50 + 0.02


def inputs_of(name: str, channels: Iterable[Channel]) -> dict[str, Input]:
    return {w.input: w for channel in channels for w in channel.inputs() if w.instrument == name and w.input}


class Scanner(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.options: ScannerOptions = setup.options
        self.scpi = Scpi(setup, ",3497[02]A,", compound=True, xon_xoff=True)
        self._inputs = inputs_of(setup.name, setup.channels)
        self._read_at = dict.fromkeys(self._inputs, -math.inf)
        self._configured: dict[str, int] = {}
        """For each input, the connection over which it was set up."""

    def open(self) -> str:
        return self.scpi.link.retrying(self._open)

    def close(self) -> None:
        self.scpi.link.close()

    def relay(self, line: str) -> Relay:
        return _Contact(self, line)

    def next_poll(self, last: float) -> float:
        return max(min(self._due().values(), default=math.inf), last + self.options.reading_time / 2)

    def poll(self) -> None:
        due = self._due()
        key = min(due, key=due.__getitem__)
        self.scpi.link.open()
        if self._configured.get(key) != self.scpi.link.connections:
            self._configure(key)
        start = self.clock.now()
        reply = self.scpi.query(f":ROUT:SCAN (@{key});:READ?")
        end = self._read_at[key] = self.clock.now()
        # A unit that has lost its setup with its power no longer names the channel.
        value, _, channel = reply.partition(",")
        if channel.lstrip("+") != key:
            self.scpi.link.reject(reply)
        lasts = 2 * self.feed.periods()[key] + _LONGEST_ROUND
        self.feed.reading(start, end, {key: self.scpi.number(value)}, lasts)

    def inspect(self) -> Mapping[str, str]:
        closed = [line.line for line in self.setup.lines if self.relay(line.line).is_closed()]
        return {
            "cards": ", ".join(f"{slot}00 {self._card(slot)}" for slot in "123"),
            "closed relays": ", ".join(closed) or "none",
            "old errors": "; ".join(self.scpi.old_errors) or "none",
        }

    def _open(self) -> str:
        identity = self.scpi.link.open()
        wanted = {key[0]: "34901A" for key in self._inputs} | {n.line[0]: "34903A" for n in self.setup.lines}
        for slot, card in wanted.items():
            if (found := self._card(slot)) != card:
                raise InstrumentError(f"{self.name} needs a {card} in slot {slot}00, but has {found}")
        # From the factory it would resume an old scan, and old relay states, after a power cut.
        self.scpi.ensure(Setting(":ABOR"), setting(":MEM:STAT:REC:AUTO", False))
        return identity

    def _card(self, slot: str) -> str:
        reply = self.scpi.query(f":SYST:CTYP? {slot}00")
        match = re.fullmatch(r"[ -~]*?,(\w+),[ -~]*", reply) or self.scpi.link.reject(reply)
        return "none" if match[1] == "0" else match[1]

    def _due(self) -> dict[str, float]:
        periods = self.feed.periods()
        return {key: self._read_at[key] + periods[key] for key in self._inputs if periods.get(key, math.inf) < math.inf}

    def _configure(self, key: str) -> None:
        wired, where, nplc = self._inputs[key], f"(@{key})", typed(self.options.nplc)
        if self.scpi.link.connections in self._configured.values() and not self.scpi.flag(
            self.scpi.query(str(_NUMBERED.query))
        ):
            self._configured.clear()
        if wired.thermocouple:
            commands = [f"CONF:TEMP TC,{wired.thermocouple},{where}", f"TEMP:TRAN:TC:RJUN:TYPE INT,{where}"]
            commands.append(f"TEMP:NPLC {nplc},{where}")
        elif key[1:] in ("21", "22"):
            commands = [f"CONF:CURR:DC DEF,{where}", f"CURR:DC:NPLC {nplc},{where}"]
        else:
            span = typed(wired.range or DEFAULT_RANGE)
            commands = [f"CONF:VOLT:DC {span},{where}", f"VOLT:DC:NPLC {nplc},{where}"]
        self._configured.pop(key, None)
        self.scpi.put(*map(Setting, commands), _NUMBERED)
        connection = self.scpi.link.connections
        if commands[0].startswith("CONF:VOLT"):
            # Its default of 10 MΩ would add to the leakage; a unit that refuses this still measures.
            with contextlib.suppress(InstrumentError):
                self.scpi.put(Setting(f"INP:IMP:AUTO ON,{where}"))
        self._configured[key] = connection


class _Contact:
    """Its read-back is the commanded state, not the contact's."""

    def __init__(self, scanner: Scanner, line: str) -> None:
        self._scpi, self._delay, self._where = scanner.scpi, scanner.options.relay_delay, f"(@{line})"

    def switch(self, closed: bool) -> None:
        moves = self.is_closed() != closed
        command = f":ROUT:{'CLOS' if closed else 'OPEN'} {self._where}"
        self._scpi.link.retrying(lambda: self._scpi.put(Setting(command, f":ROUT:CLOS? {self._where}", closed)))
        if moves:
            time.sleep(self._delay)

    def is_closed(self) -> bool:
        return self._scpi.link.retrying(lambda: self._scpi.flag(self._scpi.query(f":ROUT:CLOS? {self._where}")))


def _ratings(name: str, options: ScannerOptions, bench: Bench) -> Ratings:
    require_address(name, bench)
    inputs, lines = inputs_of(name, bench.channels), [line.line for line in lines_of(bench, name)]
    for key in inputs:
        if not re.fullmatch(r"[123](0[1-9]|1[0-9]|2[012])", key):
            raise InputError(f"'{key}' is not an input of a 34901A, such as 101 to 122")
    for line in lines:
        if not re.fullmatch(r"[123](0[1-9]|1[0-9]|20)", line):
            raise InputError(f"'{line}' is not a relay of a 34903A, such as 201 to 220")
        if any(key[0] == line[0] for key in inputs):
            raise InputError(f"slot {line[0]}00 cannot hold both inputs and relays")
    if 2 * len(inputs) * options.reading_time > 3 * _LONGEST_ROUND:
        raise InputError(f"{len(inputs)} inputs take too long to be supervised; lower `nplc`")
    fast = max(
        sum(wired.instrument == name for wired in (channel.current, *(tap.voltage for tap in channel.cells)))
        for channel in bench.channels
    ) * len({channel.source for channel in bench.channels})
    # The other inputs take about one reading in two seconds each.
    spare = max(1 / options.reading_time - (len(inputs) - fast) * 0.6, 1.0)
    latching = "Its relays keep their state when the computer or the unit itself loses power."
    return Ratings(
        frozenset({"input", "relay"}),
        max_rate=round(spare / max(fast, 1), 1),
        bits=21,
        current_resolution=1e-8,
        hazards=(latching,) if lines else (),
    )


DRIVER = Driver(ScannerOptions, _ratings, Scanner)
