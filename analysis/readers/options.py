"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from analysis.readers.vocabulary import ROLES
from config.errors import InputError, suggest

Sign = Literal["charge-positive", "discharge-positive"]
Decimal = Literal["point", "comma"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class ReadOptions:
    """Values are in SI. What is left out is taken from the file."""

    current: float | None = None
    """The magnitude, for a file without a current column. Zero means open circuit."""
    rated_voltage: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    """By role (time, voltage, ...): a column's name, its number counted from 1, a dataset's path, or none."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By role. These take the place of the units in the header."""
    sheet: str | None = None
    """A workbook's sheet or a TDMS group."""
    sign: Sign | None = None
    decimal: Decimal | None = None
    date_order: DateOrder | None = None
    sample_rate: float | None = None
    """For a file without a time column."""

    def __post_init__(self) -> None:
        for option, roles in (("--column", self.columns), ("--unit", self.units)):
            for role in roles:
                if role not in ROLES:
                    raise InputError(f"{option}: unknown role '{role}'; {suggest(role, ROLES)}")
        for option, value in (("--rated-voltage", self.rated_voltage), ("--sample-rate", self.sample_rate)):
            if value is not None and not value > 0:
                raise InputError(f"{option}: must be above zero")
