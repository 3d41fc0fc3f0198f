"""Fewer points that still show every peak."""

import numpy as np

from analysis.trace import Array

Series = tuple[Array, Array]
"""Times, rising, and values."""


def extremes(time: Array, values: Array, start: float, end: float, bins: int) -> Series:
    """The least and the greatest real sample in each of `bins` equal stretches; all, if they are no more."""
    known = np.isfinite(values)
    time, values = time[known], values[known]
    if len(time) <= 2 * bins + 2:
        return time, values
    firsts = np.unique(np.searchsorted(time, np.linspace(start, end, bins, endpoint=False)[1:]))
    firsts = np.concatenate([[0], firsts[(firsts > 0) & (firsts < len(time))]])
    sizes = np.diff(firsts, append=len(time))
    kept = [np.array([0, len(time) - 1])]
    for extreme in (np.minimum, np.maximum):
        places = np.flatnonzero(values == np.repeat(extreme.reduceat(values, firsts), sizes))
        kept.append(places[np.searchsorted(places, firsts)])
    rows = np.unique(np.concatenate(kept))
    return time[rows], values[rows]
