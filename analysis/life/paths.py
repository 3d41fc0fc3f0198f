"""Paths of wear against stress time: wear = offset + scale * shape(time), fitted to one cell."""

import functools
from dataclasses import dataclass

import numpy as np

from analysis.trace import Array

EXPONENTS = np.arange(200, 3001, 2) / 1000
_RATES = np.geomspace(0.02, 20, 700)
"""Of the saturating exponential, per duration of the test."""
_FAMILIES = {
    "linear": np.array([1.0]),
    "square-root": np.array([0.5]),
    "power": EXPONENTS,
    "saturating": _RATES,
}
_SHAPES_IN_BAND = 25
LEAST_SCATTER = 1e-6
"""In wear. Keeps exact, made-up data from dividing by zero."""


@dataclass(frozen=True)
class Family:
    """The least-squares fits of one kind of path, one for each value of its shape parameter."""

    name: str
    shapes: Array
    duration: float
    centre: Array
    spread: Array
    mean: float
    scale: Array
    misfit: Array
    """Sums of squared residuals."""
    points: int

    @classmethod
    def fit(cls, name: str, hours: Array, wear: Array) -> "Family":
        shapes, duration, mean = _FAMILIES[name], float(hours[-1]), float(wear.mean())
        basis = _basis(name, shapes, hours / duration)
        centre = basis.mean(axis=1, keepdims=True)
        spread = np.maximum(((basis - centre) ** 2).sum(axis=1, keepdims=True), 1e-300)
        scale = ((basis - centre) @ (wear - mean))[:, None] / spread
        misfit = ((wear - mean - scale * (basis - centre)) ** 2).sum(axis=1)
        floor = len(hours) * LEAST_SCATTER**2
        return cls(name, shapes, duration, centre, spread, mean, scale, misfit + floor, len(hours))

    @property
    def parameters(self) -> int:
        return 2 if len(self.shapes) == 1 else 3

    @property
    def best(self) -> int:
        return int(self.misfit.argmin())

    def predict(self, hours: Array, which: list[int]) -> tuple[Array, Array]:
        """For each of these shapes and each time, the wear and its variance in units of a reading's."""
        away = _basis(self.name, self.shapes[which], hours / self.duration) - self.centre[which]
        return self.mean + self.scale[which] * away, 1 / self.points + away**2 / self.spread[which]


@dataclass(frozen=True)
class Fit:
    """The chosen path, and all the others that the points cannot rule out."""

    chosen: Family
    families: tuple[Family, ...]

    @classmethod
    def of(cls, hours: Array, wear: Array) -> "Fit":
        """Needs three points. The path of the least misfit, where a third parameter must pass an F-test at 95 %.

        An information criterion would take it for half of the straight paths of five points.
        """
        count = len(hours)
        families = [Family.fit(name, hours, wear) for name in _FAMILIES]
        families = [family for family in families if family.parameters < count]
        eligible = [family for family in families if family.parameters == 2 or count >= 5]
        penalty = 1 + student_t(count - 3) ** 2 / (count - 3) if count >= 5 else 1.0
        chosen = min(eligible, key=lambda family: family.misfit.min() * penalty ** (family.parameters - 2))
        return cls(chosen, tuple(families))

    def path(self, hours: Array) -> Array:
        wear: Array = self.chosen.predict(hours, [self.chosen.best])[0][0]
        return wear

    def band(self, hours: Array) -> tuple[Array, Array]:
        """95 % profile-likelihood bounds of the wear at each time, over every kind of path."""
        most = self.chosen.misfit.min() * (1 + student_t(self._freedom) ** 2 / self._freedom)
        lows, highs = [], []
        for family in self.families:
            if plausible := np.flatnonzero(family.misfit <= most).tolist():
                which = [*plausible[:: 1 + len(plausible) // _SHAPES_IN_BAND], plausible[-1], family.best]
                wear, variance = family.predict(hours, which)
                margin = np.sqrt((most - family.misfit[which, None]) * variance)
                lows.append((wear - margin).min(axis=0))
                highs.append((wear + margin).max(axis=0))
        return np.min(lows, axis=0), np.max(highs, axis=0)

    @property
    def rises(self) -> bool:
        """Whether the wear grows by more than the scatter explains (one-sided, 97.5 %)."""
        return self._trend > student_t(self._freedom)

    @property
    def falls(self) -> bool:
        return self._trend < -student_t(self._freedom)

    @property
    def _freedom(self) -> int:
        return self.chosen.points - self.chosen.parameters

    @property
    def _trend(self) -> float:
        family, best = self.chosen, self.chosen.best
        error = np.sqrt(family.misfit[best] / self._freedom / family.spread[best, 0])
        return float(family.scale[best, 0] / error)


@functools.cache
def student_t(freedom: int, confidence: float = 0.95) -> float:
    """The two-sided quantile. Every report needs it, and SciPy takes longer to load than the fits to run."""
    # With t = sqrt(freedom) * tan(angle), the angle's density is a power of its cosine.
    angles = np.linspace(0, np.pi / 2, 8001)
    area = np.cumsum(np.cos((angles[1:] + angles[:-1]) / 2) ** (freedom - 1))
    return float(np.sqrt(freedom) * np.tan(np.interp(confidence * area[-1], area, angles[1:])))


def _basis(name: str, shapes: Array, time: Array) -> Array:
    if name == "saturating":
        return -np.expm1(-shapes[:, None] * time)
    return time ** shapes[:, None]
