"""When the current really stepped, and the voltage just before."""

import math
from dataclasses import dataclass

import numpy as np

from analysis.fitting import Line, Noise, fit_line, integral, median, rounding_error
from analysis.methods.method import Unfit
from analysis.methods.record import Record
from analysis.segments import Segment
from analysis.step_kinds import DRIVEN

_LONGEST_DELAY = 1.0
_USUAL_DELAY = 0.01
"""From the command to the current."""


@dataclass(frozen=True)
class Edge:
    """The step of current with which a segment starts."""

    time: float
    doubt: float
    """How far off that time may be."""
    last_before: int
    first_after: int
    """The first sample at the new current."""


@dataclass(frozen=True)
class Approach:
    """The cell just before an edge."""

    samples: slice
    line: Line
    voltage: float
    leverage: float
    current: float
    rounding: float

    def error(self, noise: Noise) -> float:
        """Of the voltage. The samples are too few to show their own noise."""
        return math.hypot(noise.error(self.leverage), self.rounding)


def find_edge(record: Record, segment: Segment) -> Edge:
    """From the measured current: a command's time is only where to look."""
    time, current = record.time, record.current
    first = max(segment.first, 1)
    earliest = max(first - 3, segment.before.first if segment.before else 0)
    earliest = min(earliest, first - 1)
    near = record.between(time[first - 1], time[first - 1] + 2 * _LONGEST_DELAY, slice(first, segment.stop))
    stop = min(max(near.stop, first + 4), segment.stop)
    if stop <= first:
        raise Unfit("the step has a single sample")
    old, new = median(current[earliest:first]), median(current[(first + stop) // 2 : stop])
    if abs(new - old) <= 0.2 * max(abs(old), abs(new)):
        if segment.first == 0:
            raise Unfit("the record starts after the current step, so the voltage before it is not known")
        raise Unfit("the current does not step at the start of this step")
    progress = (current[earliest:stop] - old) / (new - old)
    half = max(int(np.argmax(progress > 0.5)), 1)
    quiet = np.flatnonzero(progress[:half] < 0.1)
    before = int(quiet[-1]) if len(quiet) else 0
    after = half + int(np.argmax(progress[half:] > 0.9))
    early, late = float(time[earliest + before]), float(time[earliest + after])
    record.refuse_gaps(early, late)
    spacing = (late - early) / (after - before)
    if after - before > 1:
        # The instant at which a sharp step would have moved the same charge.
        moved = integral(time[earliest + before : earliest + after + 1], progress[before : after + 1])
        at, doubt = late - moved, spacing / 2
    elif record.trace.steps and early <= segment.step.start <= late:
        at, doubt = segment.step.start, min(late - segment.step.start, _USUAL_DELAY)
    elif earliest + before == 0:
        # A record that was cut at its step starts with the last sample before it.
        at, doubt = early, spacing / 2
    else:
        following = np.diff(time[earliest + after : earliest + after + 9])
        if len(following) and spacing > 5 * following.max():
            # The logger changed to its fast rate because the step began.
            spacing = median(following)
        position = record.settings.edge_position
        at, doubt = late - (1 - position) * spacing, spacing * min(position, 1 - position)
    return Edge(at, doubt, earliest + before, earliest + after)


def approach(record: Record, segment: Segment) -> Approach:
    """A line through the last second before the segment's edge, extended to it."""
    edge = record.once(find_edge, segment)
    previous = segment.before
    stop = edge.last_before + 1
    earliest = min(previous.first if previous else 0, stop - 1)
    span = min(1.0, (edge.time - record.time[earliest]) / 3)
    first = min(record.between(edge.time - span, edge.time, slice(earliest, stop)).start, stop - 1)
    if stop - first >= 8:
        # Where the channels are not sampled together, the last voltage may already have moved.
        stop -= 1
    elif previous and previous.kind in DRIVEN:
        first = max(min(first, stop - 3), earliest)
    elif stop - first < 4:
        first = stop - 1
    samples = slice(first, stop)
    record.refuse_gaps(float(record.time[first]), edge.time)
    line = fit_line(record.time[samples], record.voltage[samples])
    code = record.voltage_code(slice(first, segment.stop)) if line.count > 1 else 0.0
    return Approach(
        samples,
        line,
        line.at(edge.time),
        line.leverage(edge.time),
        float(record.current[samples].mean()),
        rounding_error(record.voltage[samples], code),
    )
