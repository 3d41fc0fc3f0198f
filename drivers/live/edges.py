"""When the current through a channel may have jumped, so that no two readings are paired across a jump."""

import math
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from drivers.roles import Clock, Waveform
from drivers.samples import Array

_MEMORY = 60.0
_MOST_STEPS = 100_000
_LONG_AGO = -1e18


class Edges:
    """An edge is known only to lie somewhere between the start and the end of its command."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._lock = threading.Lock()
        self._commands = 0
        self.waveform: Waveform | None = None
        """That the last command started."""
        self._spans: Array = np.full((2, 1), _LONG_AGO)

    def begin(self) -> None:
        with self._lock:
            self._commands += 1
            if self._commands == 1:
                now = self._clock.now()
                past = np.minimum(self._spans[:, self._spans[0] <= now], now)
                oldest = max(int(np.searchsorted(past[1], now - _MEMORY)) - 1, 0)
                self._spans = np.column_stack([past[:, oldest:], [now, math.inf]])

    def end(self, waveform: Waveform | None = None) -> None:
        """With the `waveform` that the command started, whose every step is an edge too."""
        with self._lock:
            self._commands -= 1
            if self._commands:
                return
            spans, self.waveform = self._spans.copy(), waveform
            spans[1, -1] = self._clock.now()
            if waveform and len(waveform.dwells) * waveform.repeats > _MOST_STEPS:
                spans[1, -1] += waveform.duration
            elif waveform:
                steps = np.cumsum(np.tile(waveform.dwells, waveform.repeats))
                spans = np.column_stack([spans, spans[:, -1:] + steps])
            self._spans = spans

    def stretch(self, start: Array, end: Array) -> Array:
        """A label for the calm stretch in which each reading lies whole; NaN for one that meets an edge."""
        starts, ends = self._spans
        calm_since = ends[np.searchsorted(starts, end, side="right") - 1]
        return np.where(calm_since <= start, calm_since, np.nan)


@contextmanager
def changing(channels: Iterable[Edges], waveform: Waveform | None = None) -> Iterator[None]:
    affected = list(channels)
    for edges in affected:
        edges.begin()
    try:
        yield
    finally:
        for edges in affected:
            edges.end(waveform)
