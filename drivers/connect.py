"""From a bench to a Rig, real or simulated."""

from collections.abc import Mapping, Sequence
from typing import Any

from config.bench import Bench
from config.cell import CellType
from drivers.catalogue import rate_bench
from drivers.clock import SystemClock
from drivers.roles import Rig


def open_simulated(
    bench: Bench,
    cells: Mapping[str, Sequence[CellType]],
    seed: int,
    speed: float | None,
    saved: Mapping[str, Any] | None,
) -> Rig:
    """The bench's wiring and limits, with a simulated twin in each instrument's place."""
    from drivers.sim.rig import SimRig

    return SimRig(bench, rate_bench(bench), cells, seed, speed, saved)


def open_real(bench: Bench, channels: Sequence[str], last_seen: tuple[float, float] | None) -> Rig:
    """`last_seen` is the campaign time and Unix time that a resumed campaign last recorded."""
    from drivers.live.rig import LiveRig

    start = 0.0 if last_seen is None else last_seen[0] + max(SystemClock().utc() - last_seen[1], 1.0)
    return LiveRig.open(bench, channels, SystemClock(start), may_be_live=last_seen is not None)
