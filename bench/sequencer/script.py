"""What a lane's script yields, and what stops it."""

import math
from collections.abc import Generator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from drivers.samples import Window

T = TypeVar("T")


@dataclass(frozen=True)
class Wait:
    """Wake me by `deadline`, when a signal leaves `window`, or when `future` ends. Sooner does no harm."""

    deadline: float = math.inf
    window: Window = field(default_factory=Window)
    future: Future[Any] | None = None


Script: TypeAlias = Generator[Wait, None, T]


class Trouble(Exception):
    """May pass: the lane goes safe, waits, and starts its phase again."""


class Trip(Exception):
    """Danger: the lane goes safe and stays so until a person acknowledges it."""
