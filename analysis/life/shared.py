"""The lives of many cells, read off a path whose shape they share.

Stress is taken to speed a cell along its path without changing the path. The harshly aged cells then show the
shape that the mildly aged ones have yet to follow, which is far surer than a shape fitted to each cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.life.cell import HORIZON, first_past_limit
from analysis.life.paths import EXPONENTS, LEAST_SCATTER, Family
from analysis.trace import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A shape is an index into the exponents followed by the levels at which a saturating path ends.
_LEVELS = 1 / np.linspace(0.01, 2.5, 250)
LINEAR, SQUARE_ROOT = (int(np.searchsorted(EXPONENTS, exponent)) for exponent in (1.0, 0.5))
POWERS = np.concatenate([EXPONENTS, np.ones_like(_LEVELS)])
"""For each shape, the power of 1 / life to which a cell's wear is proportional."""
_TREND = 3.0
"""Standard errors of wear below which a cell shows no trend."""
_SATURATION_EVIDENCE = 4.0
"""The gain in chi-squared by which a saturating path must beat the best power law."""


@dataclass(frozen=True)
class SharedPath:
    """The fits of one quantity. Arrays are by cell, and then by shape."""

    misfit: Array
    lives: Array
    """Hours; infinite where the path does not reach the limit."""
    pace: Array
    """Life to the power of minus POWERS. Unlike the life, it has normal errors, and may be zero or less."""
    error: Array
    """Of the pace: 0 where the limit was passed. Both are NaN where the cell's points do not fix them."""
    resolvable: Array
    """The longest life that would still have shown as a trend."""
    variance: float
    """Of one reading."""

    @classmethod
    def fit(cls, cells: Sequence[tuple[Array, Array]]) -> "SharedPath":
        misfit, lives, pace, error = (np.full((len(cells), len(POWERS)), x) for x in (0.0, np.inf, np.nan, np.nan))
        powers: dict[int, Family] = {}
        observed = np.zeros(len(cells), dtype=bool)
        for cell, (hours, wear) in enumerate(cells):
            if (past := first_past_limit(wear)) is not None:
                # What a cell does after its end says nothing of the way there.
                hours, wear, observed[cell] = hours[: past + 1], wear[: past + 1], True
            if len(hours) >= 2:
                powers[cell] = Family.fit("power", hours, wear)
                fits = _fit_cell(powers[cell], hours, wear, observed[cell])
                misfit[cell], lives[cell], pace[cell], error[cell] = fits
            elif observed[cell]:
                lives[cell] = hours[0]
        freedom = sum(family.points - 2 for family in powers.values()) - 1
        variance = max(misfit.sum(axis=0).min() / max(freedom, 1), LEAST_SCATTER**2)
        if freedom < 1:
            misfit[:], pace[~observed], error[~observed] = 0, np.nan, np.nan
        best = int(misfit[:, : len(EXPONENTS)].sum(axis=0).argmin())
        resolvable = np.zeros(len(cells))
        for cell in np.flatnonzero(~observed).tolist():
            trend = False
            if cell in powers and freedom >= 1:
                family = powers[cell]
                least = _TREND * np.sqrt(variance / family.spread[best, 0])
                resolvable[cell] = family.duration * min(least ** (-1 / EXPONENTS[best]), HORIZON)
                trend = family.scale[best, 0] > least
            if not trend:
                lives[cell] = np.inf
        return cls(misfit, lives, pace, error * np.sqrt(variance), resolvable, variance)

    def best_shapes(self, weights: Array) -> Indices:
        """For each row of weights on the cells. Where the points cannot tell, the path is linear."""
        score = weights @ self.misfit / self.variance
        score[:, len(EXPONENTS) :] += _SATURATION_EVIDENCE
        score[:, LINEAR] -= 1e-3
        shapes: Indices = score.argmin(axis=1)
        return shapes

    def shapes_one_error_from(self, shape: int) -> tuple[int, int]:
        total = self.misfit.sum(axis=0) / self.variance
        same_kind = (np.arange(len(total)) < len(EXPONENTS)) == (shape < len(EXPONENTS))
        near = np.flatnonzero(same_kind & (total <= total[shape] + 1))
        return int(near[0]), int(near[-1])


def describe_shape(shape: int) -> str:
    if shape < len(EXPONENTS):
        return f"time to the power {EXPONENTS[shape]:.2f}"
    return f"an exponential that levels off at {_LEVELS[shape - len(EXPONENTS)]:.0%} of the allowed change"


def _fit_cell(power: Family, hours: Array, wear: Array, observed: bool) -> tuple[Array, Array, Array, Array]:
    """For every shape: the misfit, the life, the pace, and its error in units of a reading's."""
    time = hours / power.duration
    rate, offset, saturating_misfit, spread = _fit_saturating(time, wear)
    misfit = np.concatenate([power.misfit, saturating_misfit]) * (len(hours) > 2)
    with np.errstate(all="ignore"):
        if observed:
            # Between the two checkpoints around the limit, along the shape.
            share = min((1 - wear[-2]) / (wear[-1] - wear[-2]), 1.0)
            by_power = ((1 - share) * time[-2] ** EXPONENTS + share) ** (1 / EXPONENTS)
            rate = np.maximum(rate, 1e-6)
            by_level = -np.log((1 - share) * np.exp(-rate * time[-2]) + share * np.exp(-rate)) / rate
            life = np.concatenate([by_power, by_level]) * power.duration
            return misfit, life, life**-POWERS, np.zeros_like(life)
        to_go = np.concatenate(
            [1 - power.mean + power.scale[:, 0] * power.centre[:, 0], -np.log1p(-(1 - offset) / _LEVELS)]
        )
        to_go = np.where(to_go > 0, to_go, np.nan)
        # The cell was seen to be within its limit at its last checkpoint.
        pace = np.minimum(np.concatenate([power.scale[:, 0], rate]) / to_go, 1) / power.duration**POWERS
        error = np.concatenate([power.spread[:, 0], spread]) ** -0.5 / to_go / power.duration**POWERS
        return misfit, np.where(pace > 0, pace ** (-1 / POWERS), np.inf), pace, error


def _fit_saturating(time: Array, wear: Array) -> tuple[Array, Array, Array, Array]:
    """Of wear = offset + level * (1 - exp(-rate * time)): the rate, offset, misfit and the rate's precision."""
    levels = _LEVELS[:, None]
    rate = -np.log1p(-np.clip((wear[-1] - wear[0]) / levels, 0, 0.95))
    for _ in range(8):
        remaining = levels * np.exp(-rate * time)
        residual, slope = (x - x.mean(axis=1, keepdims=True) for x in (wear + remaining, time * remaining))
        spread = (slope**2).sum(axis=1, keepdims=True) + 1e-12
        rate = np.clip(rate + (residual * slope).sum(axis=1, keepdims=True) / spread, -1, 30)
    residual = wear + levels * np.expm1(-rate * time)
    return rate[:, 0], residual.mean(axis=1), residual.var(axis=1) * len(time), spread[:, 0]
