"""What the outside does to a string of simulated cells."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from drivers.roles import Waveform
from drivers.samples import Array


@dataclass(frozen=True)
class Drive:
    """A source's output: it regulates to `voltage` with a current between `low` and `high`."""

    voltage: float
    low: float
    high: float
    resistance: float = 0.0
    """In series, on top of the bench's own."""

    @classmethod
    def constant_current(cls, current: float, voltage_limit: float) -> "Drive":
        return cls(voltage_limit, min(current, 0.0), max(current, 0.0))


@dataclass(frozen=True)
class Playback:
    """A waveform that began at `start`. The source gives up and clamps where it meets a voltage bound."""

    waveform: Waveform
    start: float
    floor: float
    ceiling: float

    @property
    def end(self) -> float:
        return self.start + self.waveform.duration

    def pieces(self, begin: float, most: int) -> tuple[Array, Array, float]:
        """From `begin` on: when up to `most` pieces start, their currents, and when the last ends."""
        edges = np.concatenate([[0.0], np.cumsum(self.waveform.dwells)])
        count = len(edges) - 1
        turns, into = divmod(begin - self.start + 1e-8, edges[-1])
        first = int(turns) * count + int(np.searchsorted(edges, into, side="right")) - 1
        index = np.arange(first, max(min(first + most, count * self.waveform.repeats), first + 1) + 1)
        times = self.start + index // count * edges[-1] + edges[index % count] - begin
        times[0] = 0.0
        return times[:-1], np.array(self.waveform.currents)[index[:-1] % count], float(times[-1])


@dataclass(frozen=True)
class Air:
    """Air that has been settling from `initial` toward `target` since `start`."""

    start: float
    initial: float
    target: float
    lag: float

    def at(self, time: Array) -> Array:
        return self.target + (self.initial - self.target) * np.exp((self.start - time) / self.lag)


@dataclass(frozen=True)
class Surroundings:
    air: Air
    drives: tuple[Drive, ...] = ()
    """Connected through the source path."""
    floating: Drive | None = None
    playback: Playback | None = None
    bleed: tuple[float, ...] = ()
    """Mean conductance across each cell: balancing resistors."""
    shorts: tuple[float, ...] = ()
    """Conductance inside each cell."""
    heat: tuple[float, ...] = ()
    """Watts made inside each cell by a fault."""


def regimes(drives: list[Drive], emf: float, resistance: float) -> list[float | None]:
    """Each drive's current into a load of `emf` behind `resistance`; None where it regulates voltage."""
    best: tuple[float, list[float | None]] = (math.inf, [])
    for choice in itertools.product(*((drive.high, drive.low, None) for drive in drives)):
        regulating = [drive for drive, fixed in zip(drives, choice, strict=True) if fixed is None]
        pushed = sum(fixed or 0.0 for fixed in choice) + sum(d.voltage / d.resistance for d in regulating)
        terminal = (emf + resistance * pushed) / (1 + resistance * sum(1 / d.resistance for d in regulating))
        error = 0.0
        for drive, fixed in zip(drives, choice, strict=True):
            demand = (drive.voltage - terminal) / drive.resistance
            error += abs(min(max(demand, drive.low), drive.high) - (demand if fixed is None else fixed))
        if error < best[0]:
            best = (error, list(choice))
    return best[1]
