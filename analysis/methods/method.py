"""What a module declares to add a method."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from analysis.measurement import Curve, Evidence, Quantity
from analysis.segments import Segment

if TYPE_CHECKING:
    from analysis.methods.record import Record


class Unfit(Exception):
    """A step does not fit a method. The message is the reason that the user reads."""

    def __init__(self, reason: str, *flags: str, notable: bool = False) -> None:
        super().__init__(reason)
        self.flags = flags
        self.notable = notable
        """Worth telling even to a user who did not ask for this method."""


@dataclass(frozen=True)
class Estimate:
    """A measurement without the conditions that all methods share."""

    quantity: Quantity
    value: float | None
    uncertainty: float | None = None
    flags: Sequence[str] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    evidence: Evidence | None = None
    curves: tuple[Curve, ...] = ()
    reason: str | None = None


@dataclass(frozen=True)
class Method:
    """An estimator, and the steps that it works on."""

    id: str
    title: str
    quantities: tuple[Quantity, ...]
    needs: str
    """Completes "the record has no ..."."""
    select: Callable[["Record"], Iterable[Segment]]
    estimate: Callable[["Record", Segment], Iterable[Estimate]]
    """Raises Unfit for a step that it cannot use."""
