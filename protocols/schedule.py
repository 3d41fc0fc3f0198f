"""From `at`, `every`, `growth` and `end` to a list of checkpoints."""

from itertools import pairwise

from protocols.campaign import Timing
from protocols.levels import Progress
from protocols.plan import Schedule

MAX_CHECKPOINTS = 2000


def make_schedule(timing: Timing, end: Progress | None) -> Schedule:
    """Raises ValueError with the cause."""
    given = [p for p in (*timing.at, timing.every, end) if p is not None]
    units = {progress.unit for progress in given if progress.amount} or {"seconds"}
    if len(units) > 1:
        raise ValueError("give all checkpoints, and the end, either as times or as cycles")
    at = [progress.amount for progress in timing.at] or [0.0]
    if any(later <= earlier for earlier, later in pairwise(at)):
        raise ValueError("the checkpoints under `at` must rise")
    if end and end.amount < at[-1]:
        raise ValueError("the end comes before the last checkpoint under `at`")
    if timing.every:
        if end is None:
            raise ValueError("with `every` the campaign would never end; add `end: {after: 1000 h}` or the like")
        interval = timing.every.amount
        while at[-1] + interval < end.amount * (1 - 1e-9) and len(at) <= MAX_CHECKPOINTS:
            at.append(at[-1] + interval)
            interval *= timing.growth
    if end and end.amount > at[-1]:
        at.append(end.amount)
    if len(at) > MAX_CHECKPOINTS:
        raise ValueError(f"that makes more than {MAX_CHECKPOINTS:,} checkpoints")
    unit = units.pop()
    return Schedule(unit=unit, at=tuple(sorted({float(round(a)) for a in at}) if unit == "cycles" else at))


def amend_schedule(
    present: Schedule, taken: float, at: list[Progress], every: Progress | None, end: Progress | None
) -> Schedule:
    """`present` with what comes after `taken` changed. Raises ValueError with the cause."""
    if any(given.unit != present.unit for given in (*at, every, end) if given):
        raise ValueError(f"this campaign counts its checkpoints in {'cycles' if present.unit == 'cycles' else 'time'}")
    if any(given.amount <= taken for given in (*at, end) if given):
        raise ValueError(f"checkpoints are already taken up to {Schedule(unit=present.unit, at=(taken,))}")
    last = end.amount if end else max([present.at[-1], *(given.amount for given in at)])
    kept = [amount for amount in present.at if amount <= taken or (amount < last and not (at or every))]
    listed = (*(Progress(amount, present.unit) for amount in kept), *sorted(at, key=lambda given: given.amount))
    amended = make_schedule(Timing.model_construct(at=listed, every=every), Progress(last, present.unit))
    return Schedule(unit=present.unit, at=tuple(amount for amount in amended.at if amount in kept or amount > taken))
