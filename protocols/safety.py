"""Whether a step stays within the campaign's, the cell's and the instruments' limits, and is sure to end."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from config import units
from config.quantities import format_duration, format_quantity
from protocols.plan import Limits, Step
from protocols.station import Station

VOLTAGE_ROOM = 0.01
"""Between a setpoint and the limit that trips, for noise and overshoot."""
_MOST_OVERSTRESS = 1.5
_OVERSTRESS = "set `overstress: true` if that is meant"

volts = partial(format_quantity, dimension=units.VOLTAGE)
amps = partial(format_quantity, dimension=units.CURRENT)
hertz = partial(format_quantity, dimension=units.FREQUENCY)


@dataclass(frozen=True)
class Inspector:
    """Each method gives the faults that it finds, as sentences."""

    station: Station
    limits: Limits
    overstress: bool

    def step(self, step: Step) -> Iterator[str]:
        for voltage in step.between or (() if step.voltage is None else (step.voltage,)):
            yield from self.voltage(voltage, reached_by_discharge=step.kind == "discharge")
        currents = step.currents()
        for current in {max(currents, default=0.0), min(currents, default=0.0)} - {0.0}:
            yield from self.current(current, step.voltage or self.station.cell.rated_voltage)
        if step.rate > self.station.max_rate * (1 + 1e-9):
            yield f"channel {self._channel} samples at {hertz(self.station.max_rate)} at most, not {hertz(step.rate)}"
        if step.temperature is not None:
            yield from self.temperature(step.temperature)
        if step.kind == "charge" and step.duration is None:
            yield from self._outruns_leakage(step)
        if step.levels:
            yield from self._waveform(step)
        if step.frequency:
            yield from self._ripple(step.frequency, step.rate)

    def voltage(self, voltage: float, reached_by_discharge: bool = False) -> Iterator[str]:
        station, cell, limits = self.station, self.station.cell, self.limits
        if voltage > _MOST_OVERSTRESS * cell.rated_voltage:
            yield f"{volts(voltage)} would destroy a {volts(cell.rated_voltage)} cell, even as overstress"
        elif voltage > cell.absolute_max_voltage and not self.overstress:
            most = volts(cell.absolute_max_voltage)
            yield f"{volts(voltage)} is above {cell.name}'s maximum of {most}; {_OVERSTRESS}"
        elif voltage > limits.max_voltage - VOLTAGE_ROOM + 1e-9:
            yield f"{volts(voltage)} is not at least 10 mV below the limit max_voltage of {volts(limits.max_voltage)}"
        if voltage < max(limits.min_voltage + VOLTAGE_ROOM, 0.0):
            yield f"{volts(voltage)} is negative, or not above the limit min_voltage of {volts(limits.min_voltage)}"
        elif reached_by_discharge and voltage < station.lowest_voltage - 1e-9:
            yield f"might never end: this source is sure to discharge only to {volts(station.lowest_voltage)}"
        if voltage * station.in_series > station.source.max_voltage:
            total = volts(voltage * station.in_series)
            yield f"{total} is above the {volts(station.source.max_voltage)} that '{self._source}' can give"
        for wired in (tap.voltage for tap in station.channel.cells):
            if wired.range and voltage * abs(wired.scale) > wired.range:
                yield f"{volts(voltage)} is beyond the range of channel {self._channel}'s voltage input"

    def current(self, current: float, voltage: float) -> Iterator[str]:
        station, cell, size = self.station, self.station.cell, abs(current)
        if size > cell.peak_current and not self.overstress:
            yield f"{amps(size)} is above {cell.name}'s maximum of {amps(cell.peak_current)}; {_OVERSTRESS}"
        if size > self.limits.max_current * (1 + 1e-9):
            yield f"{amps(size)} is above the limit max_current of {amps(self.limits.max_current)}"
        most = station.source.max_current if current > 0 else station.source.max_sink_current
        if size > most:
            verb = "give" if current > 0 else "sink"
            yield f"{amps(size)} is above the {amps(most)} that '{self._source}' can {verb}"
        elif size * voltage * station.in_series > station.source.max_power:
            yield f"{amps(size)} at {volts(voltage)} is above the {station.source.max_power:g} W of '{self._source}'"
        wired = station.channel.current
        if wired.range and size * abs(wired.scale) > wired.range:
            yield f"{amps(size)} is beyond the range of channel {self._channel}'s current input"

    def temperature(self, temperature: float) -> Iterator[str]:
        cell, chamber = self.station.cell, self.station.channel.chamber
        if not (cell.min_temperature <= temperature <= cell.max_temperature or self.overstress):
            span = f"{cell.min_temperature:g} to {cell.max_temperature:g} °C"
            yield f"{temperature:g} °C is outside {cell.name}'s range of {span}; {_OVERSTRESS}"
        elif temperature > self.limits.max_temperature - 1:
            limit = self.limits.max_temperature
            yield f"{temperature:g} °C is not at least 1 K below the limit max_temperature of {limit:g} °C"
        if chamber is None:
            yield f"{temperature:g} °C needs a chamber, and channel {self._channel} has none"
            return
        ratings = self.station.ratings[chamber]
        if not ratings.min_temperature <= temperature <= ratings.max_temperature:
            span = f"{ratings.min_temperature:g} to {ratings.max_temperature:g} °C"
            yield f"{temperature:g} °C is outside the range of '{chamber}', {span}"

    def cycling(self, current: float, temperature: float | None) -> Iterator[str]:
        cell = self.station.cell
        if current > (cell.max_continuous_current or current) and not self.overstress:
            yield f"{amps(current)} is above {cell.name}'s continuous rating; {_OVERSTRESS}"
        heated = (25.0 if temperature is None else temperature) + current**2 * cell.esr * cell.kelvins_per_watt
        if heated > self.limits.max_temperature:
            yield f"cycling at {amps(current)} may heat the cell to {heated:.0f} °C, above the limit max_temperature"

    def floating(self, voltage: float) -> Iterator[str]:
        path, total = self.station.channel.float, voltage * self.station.in_series
        if path and total > self.station.ratings[path.source].max_voltage:
            yield f"{volts(total)} is above what the float supply '{path.source}' can give"

    def limits_against_ratings(self) -> Iterator[tuple[str, str]]:
        """Limits so wide that they would not protect the cell, each with its key."""
        cell, limits = self.station.cell, self.limits
        if limits.max_voltage > _MOST_OVERSTRESS * cell.rated_voltage + 0.05:
            yield (
                "max_voltage",
                f"{volts(limits.max_voltage)} would not protect a {volts(cell.rated_voltage)} cell",
            )
        elif limits.max_voltage > cell.absolute_max_voltage + 0.0501 and not self.overstress:
            yield "max_voltage", f"{volts(limits.max_voltage)} is above {cell.name}'s maximum; {_OVERSTRESS}"
        wired = (tap.voltage for tap in self.station.channel.cells)
        readable = min((item.range / abs(item.scale) for item in wired if item.range), default=math.inf)
        if limits.max_voltage >= readable:
            yield (
                "max_voltage",
                f"channel {self._channel} reads only up to {volts(readable)}, "
                f"so it could not see a cell pass the limit max_voltage of {volts(limits.max_voltage)}",
            )
        if limits.max_temperature > cell.max_temperature + 5 and not self.overstress:
            yield (
                "max_temperature",
                f"{limits.max_temperature:g} °C is over 5 K above {cell.name}'s rating; {_OVERSTRESS}",
            )
        if limits.min_voltage < -0.3:
            yield (
                "min_voltage",
                f"{volts(limits.min_voltage)} would let a cell be reversed; -0.3 V is the lowest",
            )

    def _outruns_leakage(self, step: Step) -> Iterator[str]:
        cell = self.station.cell
        least = 10 * (cell.leakage or 2e-6 * cell.capacitance)
        if (step.current or 0.0) < least:
            yield f"might never end: leakage can swallow a current below {amps(least)}; add `for`"

    def _waveform(self, step: Step) -> Iterator[str]:
        assert step.levels is not None
        source, period = self.station.source, step.period or 0.0
        if source.min_dwell is None:
            yield f"'{self._source}' cannot time a waveform in hardware"
        elif period < source.min_dwell * (1 - 1e-9):
            yield f"'{self._source}' cannot time steps shorter than {format_duration(source.min_dwell)}"
        elif len(step.levels) > source.max_points:
            yield f"'{self._source}' holds at most {source.max_points} levels"
        if step.rate * period < 1 - 1e-9:
            yield f"needs a sample at every level, so at least {hertz(1 / period)}; it has {hertz(step.rate)}"
        if step.between and step.between[0] >= step.between[1]:
            yield "`between` must give the lower voltage first"

    def _ripple(self, frequency: float, rate: float) -> Iterator[str]:
        for balancer in (tap.balancer for tap in self.station.channel.cells):
            if not (balancer and balancer.gate and balancer.ripple_voltage and balancer.ripple_current):
                yield f"each cell of channel {self._channel} needs a balancer with a gate and both ripple inputs"
            elif not balancer.band[0] < frequency < balancer.band[1]:
                yield f"{hertz(frequency)} is outside the band-pass of channel {self._channel}"
            elif rate > self.station.ratings[balancer.ripple_voltage.instrument].max_rate:
                yield f"the ripple input of channel {self._channel} cannot sample at {hertz(rate)}"
        if rate < 8 * frequency:
            yield f"needs at least 8 samples a period, so {hertz(8 * frequency)}; it has {hertz(rate)}"

    @property
    def _channel(self) -> str:
        return self.station.channel.name

    @property
    def _source(self) -> str:
        return self.station.channel.source
