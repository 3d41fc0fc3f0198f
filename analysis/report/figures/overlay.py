"""Curves of one cell laid over one another: by age, or else by current or cycle."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from analysis.report import colours, plot, words
from analysis.report.plot import Json
from analysis.trace import Array

_MOST_VIEWS = 12
_MOST_NAMED = 8
_SAME_CURRENT = 0.12


@dataclass(frozen=True)
class Drawn:
    """A curve in SI, and what sets it apart from the others."""

    x: Array
    y: Array
    kind: str
    """Curves of different kinds get different views."""
    hours: float | None = None
    current: float | None = None
    cycle: int | None = None
    dashed: bool = False


def views_of(curves: Iterable[Drawn], draw: Callable[[list[Drawn]], Json]) -> dict[str, Json]:
    """A view for each kind; and for each current too, where the colours are taken by age."""
    kinds: dict[str, list[Drawn]] = defaultdict(list)
    for curve in curves:
        if len(curve.x) > 1:
            kinds[curve.kind].append(curve)
    views: dict[str, list[Drawn]] = defaultdict(list)
    for kind, own in kinds.items():
        currents = current_names(own)
        splits = len({curve.hours for curve in own}) > 1 and len(set(currents)) > 1
        for curve, current in zip(own, currents, strict=True):
            views[", ".join(filter(None, (kind, current * splits)))].append(curve)
    return {name: draw(own) for name, own in list(views.items())[:_MOST_VIEWS]}


def traces_of(curves: Sequence[Drawn], x_factor: float, y_factor: float, mode: str = "lines") -> list[Json]:
    """Of repeats under one name, the last is drawn."""
    named = {(name, curve.dashed): curve for name, curve in zip(_names(curves), curves, strict=True)}
    names = list(dict.fromkeys(name for name, _ in named))
    palette, listed = dict(zip(names, colours.ordered(len(names)), strict=True)), in_legend(names)
    return [
        plot.line(
            curve.x * x_factor,
            curve.y * y_factor,
            palette[name],
            name,
            mode=mode,
            marker={"size": 5},
            line={"dash": "dash" if dashed else "solid"},
            showlegend=name in listed,
        )
        for (name, dashed), curve in named.items()
    ]


def in_legend(names: Sequence[str]) -> set[str]:
    """Of many in a row, a few from first to last explain the colours."""
    return {names[round(place * (len(names) - 1) / (_MOST_NAMED - 1))] for place in range(_MOST_NAMED)} - {""}


def current_names(curves: Sequence[Drawn]) -> list[str]:
    """Each named after the first that is much like it: a measured current never repeats exactly."""
    levels: list[float] = []
    names = []
    for current in (curve.current or 0.0 for curve in curves):
        level = next((level for level in levels if abs(current - level) <= _SAME_CURRENT * level), current)
        levels += [level] * (level not in levels)
        names.append(words.amperes(level) if level else "")
    return names


def _names(curves: Sequence[Drawn]) -> list[str]:
    choices = (
        [words.hours(curve.hours) for curve in curves],
        current_names(curves),
        [f"cycle {curve.cycle}" if curve.cycle else "" for curve in curves],
    )
    return next((names for names in choices if len(set(names)) > 1), [""] * len(curves))
