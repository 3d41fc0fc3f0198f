"""Steps from the signals alone, for records without a step table."""

from dataclasses import dataclass, replace
from itertools import groupby, pairwise

import numpy as np

from analysis.fitting import block_means, block_starts, coarse, median, thinned
from analysis.jumps import Jumps, find_jumps, toggling
from analysis.trace import Array, Trace

DRIVEN = ("charge", "discharge")


@dataclass(frozen=True)
class Piece:
    """The samples from `first` up to `stop`."""

    kind: str
    first: int
    stop: int
    current: float = 0.0


def search(trace: Trace) -> list[Piece]:
    """Covers every sample of a trace that has no NaN in it."""
    if len(trace.time) < 2:
        return []
    jumps = find_jumps(trace.time, trace.current)
    waveforms = _waveforms(trace, jumps)
    sorter = _Sorter(trace, jumps.scatter)
    level = np.maximum(np.abs(trace.current[jumps.index]), np.abs(trace.current[jumps.index - 1]))
    cuts = jumps.index[np.abs(jumps.size) > 0.03 * level]
    after_gaps = np.searchsorted(trace.time, [gap.end for gap in trace.gaps])
    cuts = np.union1d(cuts, after_gaps).astype(np.intp)
    pieces: list[Piece] = []
    first = 0
    for waveform in [*waveforms, Piece("", len(trace.time), len(trace.time))]:
        if waveform.first > first:
            inside = cuts[(cuts > first) & (cuts < waveform.first)]
            plain = [part for span in _spans(first, inside.tolist(), waveform.first) for part in sorter(*span)]
            pieces += _join_staircases(trace, sorter.merged(plain))
        pieces.append(waveform)
        first = waveform.stop
    return pieces[:-1]


def _spans(first: int, cuts: list[int], stop: int) -> list[tuple[int, int]]:
    """A lone sample is a transient and goes with what follows, unless it is all there is before a step."""
    kept = [first]
    for cut in cuts:
        if cut - kept[-1] >= 2 or kept[-1] == 0:
            kept.append(cut)
    return list(pairwise([*kept, stop]))


def _waveforms(trace: Trace, jumps: Jumps) -> list[Piece]:
    if trace.ripple_voltage is not None:
        flagged = np.concatenate(([False], np.isfinite(trace.ripple_voltage), [False]))
        spans = np.flatnonzero(flagged[1:] != flagged[:-1]).reshape(-1, 2).tolist()
        if spans:
            return [Piece("ripple", first, stop) for first, stop in spans]
    peak = float(np.abs(thinned(trace.current, 4093)).max())
    found: list[Piece] = []
    for first_jump, last_jump in toggling(trace.time, jumps):
        swing = median(np.abs(jumps.size[first_jump : last_jump + 1]))
        if swing < 0.004 * peak:
            continue
        first, stop = int(jumps.index[first_jump]), int(jumps.index[last_jump])
        dwell = (stop - first) / (last_jump - first_jump)
        first = 0 if first <= 2 * dwell else first
        stop = len(trace.time) if len(trace.time) - stop <= 2 * dwell else stop
        # A switched resistor draws either nothing or one current, and needs several samples a period.
        levels = np.abs(coarse(trace.current[first:stop], max(1, min(8, (last_jump - first_jump) // 12))))
        switched = dwell >= 3 and bool(np.all(np.abs(levels - swing / 2) < 0.2 * swing))
        band_passed = dwell >= 3 and abs(float(trace.voltage[first:stop].mean())) < 0.005
        found.append(Piece("ripple" if switched or band_passed else "excite", first, stop))
    return found


class _Sorter:
    """Names the stretch between two jumps, and splits it where one kind of step slides into another."""

    def __init__(self, trace: Trace, scatter: float) -> None:
        self.trace, self.scatter = trace, scatter
        self.peak = float(np.abs(coarse(trace.current, 4096)).max())

    def __call__(self, first: int, stop: int) -> list[Piece]:
        time = self.trace.time[first:stop]
        # Even in time and in count, so that neither a short fast stretch nor a long slow one is lost.
        in_time = np.searchsorted(time, np.linspace(time[0], time[-1], 32, endpoint=False))
        starts = np.union1d(block_starts(stop - first, 32), in_time)
        voltage = block_means(self.trace.voltage[first:stop], starts)
        current = block_means(self.trace.current[first:stop], starts)
        late = time[starts] >= (time[0] + time[-1]) / 2
        late[-1] = True
        mean = float(self.trace.current[first:stop].mean())
        doubt = 4 * self.scatter / np.sqrt(stop - first) + 1e-12
        start = median(self.trace.current[first : first + max(5, min((stop - first) // 64, 200))][: len(time)])
        swing, late_swing = float(np.ptp(voltage)), float(np.ptp(voltage[late]))
        height = float(np.abs(voltage).max())
        flat = 0.002 * height + 5e-4
        strong = abs(start) > 5 * self.scatter + 1e-12
        if strong and abs(current[-1]) < 0.9 * abs(start) and voltage[-1] > 0.2 * height:
            power = voltage * current
            constant_power = swing > 10 * flat and np.ptp(power) < 0.1 * abs(power[0])
            tapered = abs(current[-1]) < 0.1 * abs(start) or np.ptp(voltage[-2:]) < flat / 4
            if not constant_power and (tapered or late_swing < flat):
                return self._taper(first, stop, start)
        if abs(mean) <= doubt:
            return [Piece("rest", first, stop)]
        moves = swing > max(flat, 6 * self._voltage_scatter(first, stop))
        if abs(mean) > 0.02 * self.peak and abs(mean) > self.scatter and (moves or self._drives(time, mean)):
            return [Piece("charge" if mean > 0 else "discharge", first, stop, mean)]
        if strong and swing > 0.1 * height and (voltage[-1] - voltage[0]) * mean > 0:
            return [Piece("charge" if mean > 0 else "discharge", first, stop, mean)]
        return self._hold(first, stop) if mean > 0 and not moves else [Piece("rest", first, stop)]

    def _drives(self, time: Array, mean: float) -> bool:
        """Too much current, or too briefly, to be taken for a hold, though the voltage hardly moves."""
        return mean < 0 or time[-1] - time[0] < 30

    def _voltage_scatter(self, first: int, stop: int) -> float:
        """Of a block's mean."""
        voltage = self.trace.voltage[first : min(stop, first + 512)]
        if len(voltage) < 8:
            return 0.0
        return median(np.abs(np.diff(voltage, 2))) / 1.65 / max(1.0, (stop - first) / 64) ** 0.5

    def _taper(self, first: int, stop: int, start: float) -> list[Piece]:
        """Constant current, if any, that gives way to constant voltage."""
        share = self.trace.current[first:stop] / start
        slack = max(0.01, 3 * self.scatter / abs(start))
        fallen = int(np.argmax(share[3:] < 1 - 3 * slack)) + 3 if len(share) > 3 else 0
        steady = np.flatnonzero(share[:fallen] >= 1 - slack)
        knee = first + (int(steady[-1]) + 1 if len(steady) else 0)
        rise = abs(self.trace.voltage[max(knee - 1, first)] - self.trace.voltage[first])
        if knee - first < 4 or knee >= stop or rise < 0.01 * abs(self.trace.voltage[knee]):
            return self._hold(first, stop)
        return [Piece("charge" if start > 0 else "discharge", first, knee, start), *self._hold(knee, stop)]

    def _hold(self, first: int, stop: int) -> list[Piece]:
        """A hold, and the open circuit after it where the leakage is too small to show its end."""
        starts = block_starts(stop - first, 256)
        voltage = block_means(self.trace.voltage[first:stop], starts)
        top, margin = float(voltage.max()), 6 * self._voltage_scatter(first, stop) + 1e-4
        opened = first + int(starts[np.flatnonzero(voltage >= top - margin)[-1]])
        if top - voltage[-1] > 0.005 * top + margin and opened - first > 4:
            unfed = self.trace.current[opened:stop]
            if abs(unfed.mean()) <= 4 * unfed.std() / np.sqrt(len(unfed)) + 1e-12:
                return [Piece("hold", first, opened), Piece("rest", opened, stop)]
        return [Piece("hold", first, stop)]

    def merged(self, pieces: list[Piece]) -> list[Piece]:
        """Joins what a spike, a gap or a steep decay cut apart."""
        kept: list[Piece] = []
        for piece in pieces:
            if len(kept) > 1 and kept[-1].stop - kept[-1].first <= 2 and self._alike(kept[-2], piece):
                kept.pop()
            if kept and self._alike(kept[-1], piece):
                kept[-1] = replace(kept[-1], stop=piece.stop)
            else:
                kept.append(piece)
        return kept

    def _alike(self, one: Piece, other: Piece) -> bool:
        if one.kind == "hold":
            return self._stays(one, other)
        return one.kind == other.kind and abs(one.current - other.current) <= 0.025 * abs(one.current)

    def _stays(self, hold: Piece, piece: Piece) -> bool:
        """Whether a piece carries on a hold: the same voltage, with current still flowing in."""
        voltage = self.trace.voltage
        level = voltage[hold.stop - 1]
        return piece.kind in ("hold", "charge") and abs(voltage[piece.stop - 1] - level) < 0.002 * abs(level)


def _join_staircases(trace: Trace, pieces: list[Piece]) -> list[Piece]:
    """Three or more levels in one direction make a staircase, with the brief levels on either side."""
    members = [False] * len(pieces)
    place = 0
    for kind, run in groupby(piece.kind for piece in pieces):
        length = len(list(run))
        members[place : place + length] = [kind in DRIVEN and length >= 3] * length
        place += length
    lasts = [trace.time[piece.stop - 1] - trace.time[piece.first] for piece in pieces]
    longest = 1.2 * max((last for last, member in zip(lasts, members, strict=True) if member), default=0.0)
    order = list(range(len(pieces)))
    for previous, place in [*pairwise(order), *pairwise(order[::-1])]:
        members[place] |= members[previous] and lasts[place] <= longest and place > 0
    joined: list[Piece] = []
    for member, group in groupby(zip(members, pieces, strict=True), key=lambda pair: pair[0]):
        parts = [piece for _, piece in group]
        joined += [Piece("staircase", parts[0].first, parts[-1].stop)] if member else parts
    return joined
