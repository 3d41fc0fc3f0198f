"""The output tasks of an NI device: relay lines, their watchdog, counters and analog outputs."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from drivers.ni.access import Access, DaqOptions, physical
from drivers.roles import InstrumentError, Waveform
from drivers.samples import Array

MOST_SAMPLES = 400_000
OUTPUT_RANGE = 10.0


class Outputs(Access):
    """One connection's tasks. Each is made when first needed and then kept."""

    def __init__(self, name: str, address: str, options: DaqOptions, relays: Sequence[str]) -> None:
        super().__init__(name, address, options.timeout)
        self._address, self._patience, self._relays = address, options.watchdog, relays
        self._on_demand: dict[str, Any] = {}
        self._timed: dict[str, Any] = {}
        self._watchdog: Any = None

    def read_line(self, line: str) -> bool:
        return bool(self._digital(line).read())

    def write_line(self, line: str, high: bool) -> bool:
        """Whether that moved it."""
        self._recover()
        was_high = self.read_line(line)
        self._digital(line).write(high)
        if self.read_line(line) != high:
            raise InstrumentError(f"{self._name} cannot drive {line} {'high' if high else 'low'}")
        return was_high != high

    def feed(self) -> None:
        if self._watchdog is None and any(map(self.read_line, self._relays)):
            self._recover()
        if self._watchdog and not self._watchdog.expired:
            self._watchdog.reset_timer()

    def pulse(self, counter: str, frequency: float) -> None:
        from nidaqmx.constants import AcquisitionType, Level

        self.end(counter)
        task = self._timed[counter] = self.task()
        name = physical(self._address, counter)
        task.co_channels.add_co_pulse_chan_freq(name, idle_state=Level.LOW, freq=frequency, duty_cycle=0.5)
        task.timing.cfg_implicit_timing(sample_mode=AcquisitionType.CONTINUOUS)
        task.start()

    def stop_pulses(self, counter: str) -> None:
        if counter not in self._timed:
            # A process that died may have left it running, or high. Starting takes it over.
            self._take_over(counter)
        self.end(counter)

    def write_voltage(self, output: str, volts: float) -> None:
        # A stopped task leaves its last value on the output, so one always follows.
        self.end(output)
        if output not in self._on_demand:
            self._on_demand[output] = self._analog(output)
        self._on_demand[output].write(float(volts))

    def play(self, output: str, samples: Array, rate: float, on_input_clock: bool) -> None:
        from nidaqmx.constants import AcquisitionType

        self.end(output)
        task = self._timed[output] = self._analog(output)
        clock = f"/{self.device}/ai/SampleClock" if on_input_clock else ""
        task.timing.cfg_samp_clk_timing(
            rate, source=clock, sample_mode=AcquisitionType.FINITE, samps_per_chan=len(samples)
        )
        task.write(samples, auto_start=False)
        task.start()

    def raise_errors(self, output: str) -> None:
        """Such as an output that ran out of data."""
        if output in self._timed:
            self._timed[output].is_task_done()

    def end(self, line: str) -> None:
        if line in self._timed:
            self.discard(self._timed.pop(line))

    def _take_over(self, counter: str) -> None:
        from nidaqmx.constants import Level

        task = self._timed[counter] = self.task()
        # Its first pulse lies so far off that it never comes.
        name = physical(self._address, counter)
        task.co_channels.add_co_pulse_chan_freq(name, idle_state=Level.LOW, initial_delay=10.0, freq=100.0)
        task.start()

    def _recover(self) -> None:
        """Have the watchdog running, and the lines low that it dropped: it ignores writes until cleared."""
        from nidaqmx.constants import Level
        from nidaqmx.system.watchdog import DOExpirationState

        if self._patience is None:
            return
        fresh = self._watchdog is None
        if fresh:
            self._watchdog = self.watchdog(self._patience)
            states = [DOExpirationState(physical(self._address, line), Level.LOW) for line in self._relays]
            self._watchdog.cfg_watchdog_do_expir_states(states)
        if expired := self._watchdog.expired:
            self._watchdog.clear_expiration()
        if expired or fresh:
            # Before any write: the timer that ran out may be that of a process that died.
            self._watchdog.stop()
            self._watchdog.start()
        for line in self._relays if expired else ():
            self._digital(line).write(False)

    def _digital(self, line: str) -> Any:
        from nidaqmx.constants import LineGrouping

        if line not in self._on_demand:
            task = self._on_demand[line] = self.task()
            task.do_channels.add_do_chan(physical(self._address, line), line_grouping=LineGrouping.CHAN_PER_LINE)
        return self._on_demand[line]

    def _analog(self, output: str) -> Any:
        task = self.task()
        name = physical(self._address, output)
        task.ao_channels.add_ao_voltage_chan(name, min_val=-OUTPUT_RANGE, max_val=OUTPUT_RANGE)
        return task


def sampled(waveform: Waveform, input_rate: float | None) -> tuple[Array, float]:
    """The currents, ending in zero, and their rate: the input's, unless that would take too many."""
    rate = input_rate or math.inf
    if waveform.duration * rate >= MOST_SAMPLES:
        rate = 1e6 / math.gcd(*(round(dwell * 1e6) for dwell in waveform.dwells))
    if waveform.duration * rate >= MOST_SAMPLES:
        rate = min(MOST_SAMPLES / waveform.duration, 1000.0)
        if min(waveform.dwells) * rate < 10:
            raise InstrumentError("the waveform is too long for the output's buffer")
    ends = np.round(np.cumsum(np.tile(waveform.dwells, waveform.repeats)) * rate).astype(int)
    currents = np.repeat(np.tile(waveform.currents, waveform.repeats), np.diff(ends, prepend=0))
    return np.append(currents, 0.0), rate
