"""Reading the values of command-line options."""

from config.errors import InputError
from config.quantities import parse_quantity
from config.units import Dimension


def quantity_option(option: str, typed: str | None, dimension: Dimension) -> float | None:
    """The SI value of an option such as `--current "300 mA"`, or None where it was not given."""
    try:
        return None if typed is None else parse_quantity(typed, dimension)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None
