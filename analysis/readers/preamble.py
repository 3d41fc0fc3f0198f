"""What the lines above a table say about the test."""

import re
from dataclasses import dataclass

from analysis.readers.columns import Table
from analysis.readers.labels import fold, split_label, to_si
from analysis.readers.vocabulary import CURRENT
from config import units
from config.quantities import parse_number
from config.units import Dimension

_ENTRY = re.compile(
    r"[#%\s\"]*([^\W\d][^=:;,\t\"]*?)[\s\"]*[=:;,\t][=:;,\s\"]*([+-]?\d*[.,]?\d+(?:[eE][+-]?\d+)?)"
    r"[;,\s\"]*([^\d\s;,\"]*)[;,\s\"]*"
)
_DISCHARGE = "i ?(dc|d|dis|disch|discharge)|(discharge|discharging|cathodic|load) current|entladestrom"
_CHARGE = "i ?(c|ch|chg|charge)|(charge|charging|anodic) current|ladestrom"
_EITHER = f"i|((test|constant|applied|set) )?({CURRENT})"
_RATED = "[uv] ?(r|n|rated|nom)|(rated|nominal) voltage|nennspannung|tension nominale?|额定电压|定格電圧"
_OPEN_CIRCUIT = re.compile(r"(?i)open.circuit (voltage|potential)( - time)?\s*|TAG\tCORPOT\s*")


@dataclass(frozen=True)
class Stated:
    """A magnitude in SI, and the words that gave it."""

    value: float
    words: str


def discharge_current(table: Table) -> Stated | None:
    return _stated(table, _DISCHARGE, units.CURRENT) or _stated(table, _EITHER, units.CURRENT)


def charge_current(table: Table) -> Stated | None:
    return _stated(table, _CHARGE, units.CURRENT) or _stated(table, _EITHER, units.CURRENT)


def rated_voltage(table: Table) -> Stated | None:
    return _stated(table, _RATED, units.VOLTAGE)


def is_open_circuit(table: Table) -> bool:
    """Whether the preamble names a technique that passes no current."""
    return any(_OPEN_CIRCUIT.fullmatch(line) for line in table.preamble[:6])


def _stated(table: Table, pattern: str, dimension: Dimension) -> Stated | None:
    for line in table.preamble:
        if not (entry := _ENTRY.fullmatch(line[:300])):
            continue
        name, unit = split_label(entry[1])
        if re.fullmatch(pattern, fold(entry[1])):
            unit = None
        elif not re.fullmatch(pattern, fold(name)):
            continue
        number = entry[2].replace(",", ".") if table.uses_decimal_comma else entry[2]
        try:
            value = abs(parse_number(number)) * to_si(entry[3] or unit or dimension.symbol, dimension)[0]
        except ValueError:
            continue
        if 0 < value < 1e6:
            return Stated(value, f"{entry[1]!r} above the table")
    return None
