"""Waiting, on open circuit, until the chamber is this lane's and the cell has its temperature throughout."""

import math
from collections.abc import Callable

import numpy as np

from bench.sequencer.port import Port
from bench.sequencer.script import Script, Trip, Wait
from bench.sequencer.signals import Signals
from bench.sequencer.site import Site
from bench.sequencer.zone import REMINDER, Zone
from config.quantities import format_duration
from drivers.samples import Window
from protocols.plan import Lane, Step

_UNSENSED_TIME_CONSTANTS = 4
"""Added to the soak of a cell that has no thermometer."""
_SLOW_CHAMBER = 6 * 3600.0


class Soaker:
    def __init__(self, site: Site, lane: Lane, zone: Zone, port: Port, signals: Signals) -> None:
        self._site, self._lane, self._zone, self._port, self._signals = site, lane, zone, port, signals
        self._sensed = np.array([tap.temperature is not None for tap in port.channel.cells])

    def soak(self, step: Step, rank: int, time_left: Callable[[], float] = lambda: math.inf) -> Script[None]:
        """Gives up quietly when `time_left` says zero."""
        assert step.temperature is not None
        site, signals, zone, target = self._site, self._signals, self._zone, step.temperature
        demand = signals.supervisor.demand
        if demand.temperature == target and not step.duration:
            return
        signals.logbook.begin_step(step)
        demand.temperature = None
        yield from self._port.release()
        signals.sample(rate=step.rate)
        zone.wish(self._lane.name, rank, target)
        while zone.setpoint != target and time_left():
            yield Wait(site.now() + min(time_left(), REMINDER * 6))

        dwell, tolerance = step.duration or 0.0, site.plan.supervision.temperature_tolerance
        if not self._sensed.all():
            dwell += _UNSENSED_TIME_CONSTANTS * self._lane.cell_type.thermal_time_constant
        began, arrived, warned = site.now(), None, False
        while time_left():
            yield from zone.regulate()
            now, window = site.now(), self._approach(target, tolerance if arrived else tolerance / 2)
            arrived = (arrived or now) if window is None else None
            if arrived and now >= arrived + dwell:
                demand.temperature = target
                signals.logbook.end_step("soaked")
                return
            if not arrived and now - began > min(_SLOW_CHAMBER, site.plan.supervision.chamber_patience):
                complaint = f"{target:g} °C has not been reached in {format_duration(now - began)}"
                if now - began > site.plan.supervision.chamber_patience:
                    raise Trip(complaint)
                if not warned:
                    site.log("warning", complaint, self._lane.name)
                warned = True
            low, high = target - tolerance, target + tolerance
            deadline = arrived + dwell if arrived else now + max(REMINDER, (now - began) / 4)
            yield Wait(deadline, window or Window(min_ambient=low, max_ambient=high))
        signals.logbook.end_step("checkpoint")

    def _approach(self, target: float, tolerance: float) -> Window | None:
        """None once the air and every cell are within tolerance; until then, the bounds that they will cross."""
        latest = self._signals.supervisor.latest
        if latest is None or np.isnan([latest.ambient[0], *latest.temperature[self._sensed, 0]]).any():
            return Window()
        air, cells = float(latest.ambient[0]) - target, latest.temperature[self._sensed, 0] - target
        if cells.size and np.abs(cells).max() > tolerance:
            # Of a string, the first cell to arrive wakes the lane; the last is then close behind.
            above = cells[np.abs(cells).argmax()] > 0
            return Window(min_temperature=target + tolerance) if above else Window(max_temperature=target - tolerance)
        if abs(air) > tolerance:
            return Window(min_ambient=target + tolerance) if air > 0 else Window(max_ambient=target - tolerance)
        return None
