"""Colours that colour-blind readers tell apart: Okabe and Ito's for kinds, viridis for order."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.report.words import natural

BLUE, RED, GREEN, ORANGE, PINK, SKY, INK = DISTINCT = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
    "#27313b",
)
GREY = "#76818d"
_COLD_TO_HOT = (SKY, BLUE, GREEN, INK, ORANGE, RED, PINK)
_SYMBOLS = ("circle", "square", "diamond", "triangle-up", "cross", "x", "star", "pentagon")
# Without its yellow end, which is lost on white.
_VIRIDIS = np.array([(68, 1, 84), (65, 68, 135), (42, 120, 142), (34, 168, 132), (134, 203, 62)])


@dataclass(frozen=True)
class Look:
    """How a cell is drawn in every figure."""

    colour: str
    symbol: str
    legend: str
    """Its own name, or the stress that it shares with others of its colour."""


def looks(names: Sequence[str], stresses: Sequence[str]) -> list[Look]:
    """A colour a cell while they last; then a colour a stress, and a symbol a cell."""
    groups = sorted(set(stresses), key=natural)
    if len(names) <= len(DISTINCT) or not 1 < len(groups) <= len(DISTINCT) or not all(groups):
        return [
            Look(DISTINCT[place % len(DISTINCT)], _SYMBOLS[place % len(_SYMBOLS)], name)
            for place, name in enumerate(names)
        ]
    palette = _COLD_TO_HOT if len(groups) > 3 else DISTINCT
    seen: Counter[str] = Counter()
    found = []
    for stress in stresses:
        found.append(Look(palette[groups.index(stress)], _SYMBOLS[seen[stress] % len(_SYMBOLS)], stress))
        seen[stress] += 1
    return found


def ordered(count: int) -> list[str]:
    """From young to old."""
    if count == 1:
        return [BLUE]
    at, stops = np.linspace(0, 1, count), np.linspace(0, 1, len(_VIRIDIS))
    channels = np.array([np.interp(at, stops, channel) for channel in _VIRIDIS.T]).T
    return ["#" + bytes(int(part) for part in colour).hex() for colour in channels]


def tint(colour: str, opacity: float) -> str:
    return f"rgba({','.join(map(str, bytes.fromhex(colour[1:])))},{opacity})"
