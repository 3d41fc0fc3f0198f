"""Looks at every block of one lane for danger and for readings that cannot be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bench.sequencer.script import Trip, Trouble
from bench.sequencer.site import Site
from drivers.samples import Array, Block, Window, join
from protocols.plan import Lane

_CURRENT_ALLOWANCE = 1.02
_SLOWEST_THERMOMETER = 30.0
_CREDIBLE_TEMPERATURES = (-100.0, 300.0)
_BALANCE_SPAN = 600.0
_SPARSE_SPAN = 1.5


@dataclass
class Demand:
    """What the lane is doing, against which readings are judged."""

    current: float = 0.0
    """The most that the source was told to pass, signed in a charge or discharge."""
    must_flow: bool = False
    temperature: float | None = None
    """At which the chamber is to stay."""


@dataclass
class _Anchor:
    time: float
    voltage: Array
    current: float
    charge: float = 0.0
    doubt: float = 0.0
    """By how much the charge may be wrong, where the current changed between samples far apart."""


class Supervisor:
    def __init__(self, site: Site, lane: Lane) -> None:
        self.demand = Demand()
        self.latest: Block | None = None
        """The last valid sample."""
        self._site, self._lane, self._cell = site, lane, lane.cell_type
        self._settings, self._limits = site.plan.supervision, lane.limits
        channel = site.plan.channel_of(lane)
        self._thermometers = np.array([tap.temperature is not None for tap in channel.cells])
        self._has_chamber = channel.chamber is not None
        voltage, current = channel.cells[0].voltage, channel.current
        self.current_resolution = site.ratings[current.instrument].resolution(current, "current")
        self.voltage_resolution = site.ratings[voltage.instrument].resolution(voltage, "voltage")
        self._stray_limit = math.inf
        if channel.float and (stray := channel.float.current):
            self._stray_limit = max(0.05, 10 * site.ratings[stray.instrument].resolution(stray, "current"))
        self._max_current = _CURRENT_ALLOWANCE * lane.limits.max_current + 5 * self.current_resolution
        self._frozen_at: Array | None = None
        self._unmoved = np.zeros(len(lane.cells))
        self.restart()

    def restart(self) -> None:
        """Forgets what it has seen, after a stretch that was not watched."""
        self.latest = None
        self._valid_at = self._temperature_at = self._site.now()
        self._chamber_out_since: float | None = None
        self.expect(0.0)

    def expect(self, current: float, must_flow: bool = False) -> None:
        self._swing = abs(current) + abs(self.demand.current)
        self.demand.current, self.demand.must_flow = current, must_flow
        self._flowed_at = self._site.now()
        self._anchor: _Anchor | None = None

    def inspect(self, block: Block) -> None:
        """Raises Trip or Trouble."""
        now = self._site.now()
        if len(block):
            self._limits_hold(block)
            valid = np.asarray(np.isfinite(block.voltage).all(axis=0))
            if valid.any():
                self._plausible(block if valid.all() else _only(block, valid))
            self._note_temperatures(block)
        if now >= self._valid_at + self._blind_allowance():
            self.latest = None
            raise Trouble(f"no valid voltage reading for {now - self._valid_at:.1f} s")
        if self._thermometers.any() and now >= self._temperature_at + self._thermometer_allowance:
            raise Trouble(f"no valid cell temperature for {now - self._temperature_at:.0f} s")
        if self._chamber_out_since is not None and now >= self._chamber_out_since + self._settings.chamber_grace:
            ambient = float(self.latest.ambient[0]) if self.latest else math.nan
            reading = "gives no reading" if math.isnan(ambient) else f"is at {ambient:.1f} °C"
            raise Trouble(f"the chamber {reading} instead of {self.demand.temperature:g} °C")
        if self._frozen_at is not None:
            raise Trouble("a voltage reading is frozen: it stays the same while charge flows")

    @property
    def window(self) -> Window:
        limits, setpoint = self._limits, self.demand.temperature
        currents = (-self._max_current, self._max_current)
        hottest = limits.max_temperature
        window = Window(limits.min_voltage, limits.max_voltage, *currents, -math.inf, hottest, -math.inf, hottest)
        if setpoint is None or self._chamber_out_since is not None:
            return window
        tolerance = self._settings.temperature_tolerance
        return replace(window, min_ambient=setpoint - tolerance, max_ambient=min(setpoint + tolerance, hottest))

    def deadline(self) -> float:
        """By when it must look again, whatever the signals do."""
        now, moments = self._site.now(), [math.inf]
        if self._valid_at < now:
            moments.append(self._valid_at + self._blind_allowance())
        if self._chamber_out_since is not None:
            moments.append(self._chamber_out_since + self._settings.chamber_grace)
        if self.demand.must_flow:
            sixth_of_a_charge = self._cell.capacitance * self._cell.rated_voltage / abs(self.demand.current) / 6
            moments.append(now + sixth_of_a_charge)
        return min(moment for moment in moments if moment > now)

    @property
    def _thermometer_allowance(self) -> float:
        return max(self._settings.stale_after, _SLOWEST_THERMOMETER)

    def _blind_allowance(self) -> float:
        """A source's own voltage limit guards a lone cell, but not one cell of a string."""
        allowance, current = self._settings.stale_after, self.demand.current
        if len(self._lane.cells) > 1 and self.latest and self.demand.must_flow:
            limit = self._limits.max_voltage if current > 0 else self._limits.min_voltage
            room = float(np.abs(limit - self.latest.voltage).min())
            allowance = min(allowance, max(0.5 * room * self._cell.capacitance / abs(current), 0.25))
        return allowance

    def _limits_hold(self, block: Block) -> None:
        limits = self._limits
        credible = np.where(block.temperature < _CREDIBLE_TEMPERATURES[1], block.temperature, np.nan)
        for signal, values, limit, unit, sign in (
            ("over-voltage", block.voltage, limits.max_voltage, "V", 1),
            ("under-voltage", block.voltage, limits.min_voltage, "V", -1),
            ("over-current", np.abs(block.current), self._max_current, "A", 1),
            ("over-temperature", credible, limits.max_temperature, "°C", 1),
            ("over-temperature of the chamber", block.ambient, limits.max_temperature, "°C", 1),
        ):
            beyond = values > limit if sign > 0 else values < limit
            if beyond.any():
                where = self._which(int(beyond.any(axis=1).argmax())) if values.ndim > 1 else ""
                worst = sign * np.nanmax(sign * values)
                raise Trip(f"{signal}{where}: {worst:.4g} {unit} is past the limit of {limit:.4g} {unit}")
        stray = block.stray_current
        if stray is not None and (np.abs(stray[-2:]) > self._stray_limit).all():
            raise WeldedFloatRelay(f"welded float relay: {abs(stray[-1]):.2g} A flows through it though it is open")

    def _plausible(self, block: Block) -> None:
        joined = join([self.latest, block]) if self.latest else block
        self.latest, self._valid_at = block[-1:], float(block.time[-1])
        current, spans = np.nan_to_num(joined.current), np.diff(joined.time)
        cell, size = self._cell, np.abs(current)
        # As long as current can only have been what these samples show, voltage cannot move faster.
        allowed = 3 * (np.maximum(size[1:], size[:-1]) + 1e-4 * cell.capacitance) * spans / cell.capacitance
        allowed += 0.15 * cell.rated_voltage + 4 * cell.esr * max(float(np.ptp(current)), self._swing)
        jumps = np.abs(np.diff(joined.voltage)) > allowed
        if jumps.any():
            row, column = np.argwhere(jumps)[0]
            before, after = joined.voltage[row, column : column + 2]
            raise Trip(
                f"the voltage{self._which(row)} jumped from {before:.3f} to {after:.3f} V: "
                "a sense lead is open, or the cell is open or shorted"
            )
        charge = float((current[1:] + current[:-1]) @ spans) / 2
        self._follows_charge(joined, charge)
        self._not_frozen(joined, charge)
        if self.demand.must_flow:
            if (size > 0.01 * abs(self.demand.current)).any():
                self._flowed_at = self._valid_at
            elif self._valid_at > self._flowed_at + self._settings.stale_after:
                raise Trip("no current flows: the cell, a lead or the relay is open")

    def _follows_charge(self, block: Block, charge: float) -> None:
        cell, anchor = self._cell, self._anchor
        voltage, current = block.voltage[:, -1], float(np.nan_to_num(block.current[-1]))
        # Balancing resistors take a string's current past its cells, and an unmeasured current says nothing.
        known = np.isfinite(block.current).all() and (self.demand.must_flow or len(voltage) == 1)
        if anchor and known and block.time[-1] - block.time[0] < _BALANCE_SPAN:
            anchor.charge += charge
            spans = np.diff(block.time)
            anchor.doubt += float(np.abs(np.diff(block.current)) @ (spans * (spans > _SPARSE_SPAN))) / 2
            expected, moved = anchor.charge / cell.capacitance, voltage - anchor.voltage
            slack = 0.15 * cell.rated_voltage + 3 * cell.esr * abs(current - anchor.current)
            slack += anchor.doubt / cell.capacitance
            low, high = sorted((0.5 * expected, 4 * expected))
            odd = (moved < low - slack) | (moved > high + slack)
            if odd.any():
                row = int(odd.argmax())
                raise Trip(
                    f"the voltage{self._which(row)} moved {moved[row]:+.2f} V where its charge should move it "
                    f"{expected:+.2f} V: the cell is shorted or of another type, or a sense lead is open"
                )
            if abs(expected) < cell.rated_voltage and block.time[-1] < anchor.time + _BALANCE_SPAN:
                return
        self._anchor = _Anchor(float(block.time[-1]), voltage, current)

    def _not_frozen(self, block: Block, charge: float) -> None:
        same = (block.voltage == block.voltage[:, -1:]).all(axis=1)
        self._unmoved = np.where(same, self._unmoved + charge / self._cell.capacitance * self.demand.must_flow, 0.0)
        stuck = np.abs(self._unmoved) > max(0.01, 5 * self.voltage_resolution)
        self._frozen_at = block.voltage[:, -1] if stuck.any() else None

    def _note_temperatures(self, block: Block) -> None:
        cells, now = block.temperature[self._thermometers], float(block.time[-1])
        credible = ((cells > _CREDIBLE_TEMPERATURES[0]) & (cells < _CREDIBLE_TEMPERATURES[1])).all(axis=0)
        if credible.any():
            self._temperature_at = float(block.time[credible][-1])
        setpoint = self.demand.temperature
        if setpoint is None or abs(block.ambient[-1] - setpoint) <= self._settings.temperature_tolerance:
            self._chamber_out_since = None
        elif self._chamber_out_since is None:
            self._chamber_out_since = now

    def _which(self, row: int) -> str:
        return f" of {self._lane.cells[row].id}" if len(self._lane.cells) > 1 else ""


class WeldedFloatRelay(Trip):
    pass


def _only(block: Block, rows: np.typing.NDArray[np.bool_]) -> Block:
    return Block(
        *(column[..., rows] for column in (block.time, block.voltage, block.current, block.temperature, block.ambient))
    )
