"""How a kind of instrument makes itself known, whether it ships with capbench or comes as a plug-in."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from config.bench import Bench
from config.fields import Model
from config.ratings import Ratings


@dataclass(frozen=True)
class Driver:
    options: type[Model]
    """The keys that it takes in a bench file, beyond those of every instrument."""
    ratings: Callable[[str, Any, Bench], Ratings]
    """From the instrument's name, its validated options and the bench. Connects to nothing."""
    connect: Callable[..., Any] | None = None
    """Opens the instrument. None for one that exists only in the simulator."""
