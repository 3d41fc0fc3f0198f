"""The exact response of a linear RC network to a current that moves in steps."""

import numpy as np

from drivers.samples import Array


class Response:
    """Solves capacitances · dx/dt = forcing − conductances · x + coupling · current(t), from x = 0.

    The current steps to `levels[k]` at `edges[k]`, following with the time constant `rise`.
    """

    def __init__(
        self,
        capacitances: Array,
        conductances: Array,
        forcing: Array,
        coupling: Array,
        edges: Array,
        levels: Array,
        current_before: float,
        rise: float,
    ) -> None:
        scale = capacitances**-0.5
        rates, vectors = np.linalg.eigh(conductances * scale * scale[:, None])
        self.shapes: Array = vectors * scale[:, None]
        """Column m is what a unit of mode m adds to x."""
        self._rates = rates = np.maximum(rates, 1e-14)
        self._edges, self._levels, self._rise = edges, levels, rise

        lengths = np.diff(edges)
        fading = np.exp(-lengths / rise)
        self._lags = _recurrence(fading, -np.diff(levels), current_before - levels[0])
        drive = coupling @ self.shapes
        settled = (forcing @ self.shapes + np.multiply.outer(levels, drive)) / rates
        self._transients = np.multiply.outer(self._lags, drive / (rates - 1 / rise))
        decays = np.expm1(-np.multiply.outer(lengths, rates))
        gains = self._transients[:-1] * (fading[:, None] - 1 - decays) - settled[:-1] * decays
        self._starts = _recurrence(1 + decays, gains, np.zeros_like(rates))
        self._amplitudes = self._starts - settled - self._transients

    def at(self, elapsed: Array, outputs: Array) -> tuple[Array, Array]:
        """`outputs` (rows of weights on the modes) at each time, and the current."""
        if len(self._edges) == 1:
            rising = np.expm1(-elapsed / self._rise)
            values = (outputs * self._amplitudes[0]) @ np.expm1(np.multiply.outer(-self._rates, elapsed))
            values += np.multiply.outer(outputs @ self._transients[0], rising)
            return values, self._levels[0] + self._lags[0] * (1 + rising)
        piece = np.maximum(np.searchsorted(self._edges, elapsed, side="right") - 1, 0)
        since = elapsed - self._edges[piece]
        rising = np.expm1(-since / self._rise)
        values = outputs @ (self._amplitudes[piece] * np.expm1(np.multiply.outer(since, -self._rates))).T
        values += (outputs @ self._starts.T)[:, piece] + (outputs @ self._transients.T)[:, piece] * rising
        return values, self._levels[piece] + self._lags[piece] * (1 + rising)


def _recurrence(factors: Array, gains: Array, first: float | Array) -> Array:
    """x[0] = first, x[k+1] = factors[k] · x[k] + gains[k], by doubling rather than a loop over k."""
    values = np.concatenate([[first], gains])
    reach = np.concatenate([np.zeros_like(values[:1]), factors])
    span = 1
    while span < len(values):
        values[span:] += reach[span:] * values[:-span]
        reach[span:] = reach[span:] * reach[:-span]
        span *= 2
    return values
