"""The lives of many cells, read off a path whose shape they share.

Stress is taken to speed a cell along its path without changing the path. The harshly aged cells then show the
shape that the mildly aged ones have yet to follow, which is far surer than a shape fitted to each cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.history import History
from analysis.life.cell import HORIZON, first_past_limit, wear_of
from analysis.life.health import CRITERIA, Criterion
from analysis.life.paths import EXPONENTS, LEAST_SCATTER, Family
from analysis.trace import Array

Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# A shape is an index into the exponents followed by the levels at which a saturating path ends.
_LEVELS = 1 / np.linspace(0.01, 2.5, 250)
LINEAR, SQUARE_ROOT = (int(np.searchsorted(EXPONENTS, exponent)) for exponent in (1.0, 0.5))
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
    modelled: Mask
    resolvable: Array
    """The longest life that would still have shown as a trend."""
    variance: float
    """Of one reading."""

    @classmethod
    def fit(cls, cells: Sequence[tuple[Array, Array]]) -> "SharedPath":
        shapes = len(EXPONENTS) + len(_LEVELS)
        misfit, lives = np.zeros((len(cells), shapes)), np.full((len(cells), shapes), np.inf)
        powers: dict[int, Family] = {}
        observed = np.zeros(len(cells), dtype=bool)
        for cell, (hours, wear) in enumerate(cells):
            if (past := first_past_limit(wear)) is not None:
                # What a cell does after its end says nothing of the way there.
                hours, wear, observed[cell] = hours[: past + 1], wear[: past + 1], True
            if len(hours) >= 2:
                powers[cell] = Family.fit("power", hours, wear)
                misfit[cell], lives[cell] = _fit_cell(powers[cell], hours, wear, observed[cell])
            elif observed[cell]:
                lives[cell] = hours[0]
        freedom = sum(family.points - 2 for family in powers.values()) - 1
        variance = max(misfit.sum(axis=0).min() / max(freedom, 1), LEAST_SCATTER**2)
        if freedom < 1:
            misfit[:] = 0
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
        return cls(misfit, lives, ~observed, resolvable, variance)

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


@dataclass(frozen=True)
class Population:
    """Cells whose lives are set by whichever limit comes first."""

    paths: dict[Criterion, SharedPath]
    tested: Array

    @classmethod
    def of(cls, histories: Sequence[History]) -> "Population":
        wears = {c: [wear_of(history, c) for history in histories] for c in CRITERIA}
        last = [[hours.max(initial=0.0) for hours, _ in cells] for cells in wears.values()]
        paths = {c: SharedPath.fit(cells) for c, cells in wears.items() if any(len(h) for h, _ in cells)}
        return cls(paths, np.max(last, axis=0))

    def best_shapes(self, weights: Array) -> dict[Criterion, Indices]:
        return {criterion: path.best_shapes(weights) for criterion, path in self.paths.items()}

    def lives(self, shapes: dict[Criterion, Indices]) -> tuple[Array, Mask]:
        """For each choice of shapes and each cell: its hours, and whether it ends then or outlives them."""
        each = np.array([self.paths[criterion].lives[:, chosen].T for criterion, chosen in shapes.items()])
        modelled = np.array([self.paths[criterion].modelled for criterion in shapes])[:, None, :]
        each[modelled & (each > HORIZON * self.tested)] = np.inf
        hours = each.min(axis=0)
        ends = np.isfinite(hours)
        # A cell without a trend outlives all that could have been told from one. Censoring it at the end of
        # the test instead, while its neighbours are extrapolated, would shorten the life at mild stress.
        extrapolated = np.where(ends & (hours > self.tested), hours, 0).max(axis=1, keepdims=True)
        resolvable = np.max([self.paths[criterion].resolvable for criterion in shapes], axis=0)
        return np.where(ends, hours, np.maximum(self.tested, np.minimum(resolvable, extrapolated))), ends


def _fit_cell(power: Family, hours: Array, wear: Array, observed: bool) -> tuple[Array, Array]:
    """The misfit and the life for every shape."""
    time = hours / power.duration
    rate, offset, saturating_misfit = _fit_saturating(time, wear)
    with np.errstate(all="ignore"):
        if observed:
            # Between the two checkpoints around the limit, along the shape.
            share = min((1 - wear[-2]) / (wear[-1] - wear[-2]), 1.0)
            by_power = ((1 - share) * time[-2] ** EXPONENTS + share) ** (1 / EXPONENTS)
            rate = np.maximum(rate, 1e-6)
            by_level = -np.log((1 - share) * np.exp(-rate * time[-2]) + share * np.exp(-rate)) / rate
            life = np.concatenate([by_power, by_level])
        else:
            to_go = (1 - power.mean) / power.scale[:, 0] + power.centre[:, 0]
            by_power = np.where(power.scale[:, 0] > 0, to_go ** (1 / EXPONENTS), np.inf)
            life = np.concatenate([by_power, -np.log1p(-(1 - offset) / _LEVELS) / rate])
            life = np.where(np.isnan(life), np.inf, np.maximum(life, 1.0))
        misfit = np.concatenate([power.misfit, saturating_misfit]) * (len(hours) > 2)
        return misfit, life * power.duration


def _fit_saturating(time: Array, wear: Array) -> tuple[Array, Array, Array]:
    """Rate, offset and misfit of wear = offset + level * (1 - exp(-rate * time)), by Gauss-Newton."""
    levels = _LEVELS[:, None]
    rate = -np.log1p(-np.clip((wear[-1] - wear[0]) / levels, 0, 0.95))
    for _ in range(8):
        remaining = levels * np.exp(-rate * time)
        residual, slope = (x - x.mean(axis=1, keepdims=True) for x in (wear + remaining, time * remaining))
        step = (residual * slope).sum(axis=1, keepdims=True) / ((slope**2).sum(axis=1, keepdims=True) + 1e-12)
        rate = np.clip(rate + step, 0, 30)
    residual = wear + levels * np.expm1(-rate * time)
    return rate[:, 0], residual.mean(axis=1), residual.var(axis=1) * len(time)
