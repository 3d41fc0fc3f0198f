"""An NI-DAQmx device: inputs, relay lines and counters."""

import math
import re
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

from config.bench import Bench
from config.errors import InputError
from config.ratings import DEFAULT_RANGE, Ratings
from drivers.catalogue import lines_of
from drivers.driver import Driver
from drivers.live.device import Device, Setup
from drivers.live.link import Link, require_address
from drivers.ni.access import DaqOptions, inputs_of
from drivers.ni.outputs import Outputs
from drivers.ni.stream import InputStream
from drivers.roles import Gate, Relay

KIND = "ni-daq"
_DIGITAL = r"(\w+/)?port\d+/line\d+"
_TASK_TIME = 2.0
"""One operation makes several calls, and making a task is slow."""

R = TypeVar("R")


class Daq(Device):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.options: DaqOptions = setup.options
        self._inputs = inputs_of(setup.name, setup.channels)
        self._relays = [line.line for line in setup.lines if re.fullmatch(_DIGITAL, line.line)]
        self.stream = InputStream(setup, self._inputs, self.feed) if self._inputs else None
        self._link: Link[Outputs] = Link(
            setup.name,
            lambda: Outputs(setup.name, setup.address, self.options, self._relays),
            lambda: self.once(Outputs.identity),
            self.options.timeout,
        )

    def open(self) -> str:
        identity = self._link.retrying(self._link.open)
        if self.stream:
            self.stream.start()
        return identity

    def close(self) -> None:
        if self.stream:
            self.stream.stop()
        self._link.close()

    def do(self, action: Callable[[Outputs], R]) -> R:
        """Safe from any thread."""
        return self._link.retrying(lambda: self.once(action))

    def once(self, action: Callable[[Outputs], R]) -> R:
        return self._link.exchange(action, _TASK_TIME)

    def relay(self, line: str) -> Relay:
        return _DigitalLine(self, line)

    def gate(self, line: str) -> Gate:
        return _Counter(self, line)

    def next_poll(self, last: float) -> float:
        """Its stream has a thread of its own."""
        return math.inf

    def feed_watchdog(self) -> None:
        self.do(Outputs.feed)

    def full_scale(self, key: str) -> float:
        return 0.9999 * (self._inputs[key].range or DEFAULT_RANGE)

    def inspect(self) -> Mapping[str, str]:
        facts = {"lines that are high": ", ".join(n for n in self._relays if self.relay(n).is_closed()) or "none"}
        if self.stream:
            facts["input clock"] = f"{self.stream.rate:.7g} Hz, inputs {self.stream.skew * 1e6:.3g} µs apart"
        return facts


class _DigitalLine:
    """High closes the relay, so that a line that is dropped or unpowered opens it."""

    def __init__(self, daq: Daq, line: str) -> None:
        self._daq, self._line = daq, line

    def switch(self, closed: bool) -> None:
        if self._daq.do(lambda outputs: outputs.write_line(self._line, closed)):
            time.sleep(self._daq.options.relay_delay)

    def is_closed(self) -> bool:
        return self._daq.do(lambda outputs: outputs.read_line(self._line))


class _Counter:
    def __init__(self, daq: Daq, line: str) -> None:
        self._daq, self._line = daq, line

    def pulse(self, frequency: float) -> None:
        self._daq.do(lambda outputs: outputs.pulse(self._line, frequency))

    def stop(self) -> None:
        self._daq.do(lambda outputs: outputs.stop_pulses(self._line))


def _ratings(name: str, options: DaqOptions, bench: Bench) -> Ratings:
    require_address(name, bench, "Dev1")
    inputs = inputs_of(name, bench.channels)
    for key, wired in inputs.items():
        if not re.fullmatch(r"(\w+/)?ai\d+", key):
            raise InputError(f"'{key}' is not an analog input, such as ai0")
        if wired.thermocouple:
            raise InputError(f"{key}: use a thermocouple amplifier, and give its `gain` in V per K")
    gates = {line for channel in bench.channels for line in channel.gates()}
    relays = {line for channel in bench.channels for line in channel.relays()}
    for line in lines_of(bench, name):
        if line in gates and not re.fullmatch(r"(\w+/)?ctr\d+", line.line):
            raise InputError(f"'{line.line}' is not a counter, such as ctr0")
        if line not in gates and not re.fullmatch(_DIGITAL + ("" if line in relays else r"|(\w+/)?ao\d+"), line.line):
            raise InputError(f"'{line.line}' is not a digital line, such as port0/line0")
    if len(inputs) * options.rate > options.aggregate_rate:
        most = options.aggregate_rate / len(inputs)
        raise InputError(f"with {len(inputs)} inputs, `aggregate_rate` allows a `rate` of {most:.0f} Hz at most")
    hazards = []
    if any(re.fullmatch(_DIGITAL, line.line) for line in lines_of(bench, name)):
        hazards.append("Its lines float while it starts up: fit a pull-down resistor to each relay driver.")
    if any(line.instrument == name for line in gates):
        hazards.append("No watchdog stops a counter: after a crash the balancing resistor may stay on.")
    return Ratings(
        frozenset({"input", "relay", "gate"}),
        max_rate=options.rate,
        bits=options.bits,
        watchdog=options.watchdog is not None,
        hazards=tuple(hazards),
    )


DRIVER = Driver(DaqOptions, _ratings, Daq)
