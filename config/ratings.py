"""What an instrument can do, as far as checking a plan needs to know."""

import math
from dataclasses import dataclass
from typing import Literal

Role = Literal["source", "relay", "gate", "chamber", "input"]


@dataclass(frozen=True)
class Ratings:
    """Known without connecting to the instrument."""

    roles: frozenset[Role]
    max_voltage: float = math.inf
    min_voltage: float = 0.0
    """The lowest voltage at which it still sinks current."""
    max_current: float = 0.0
    max_sink_current: float = 0.0
    max_power: float = math.inf
    min_dwell: float | None = None
    """The shortest step of a waveform that its hardware times; None where it times none."""
    max_points: int = 1_000_000
    """Of such a waveform, not counting repeats."""
    max_rate: float = 0.0
    """Samples a second on each input, with all that the bench wires to it in use."""
    voltage_resolution: float = 0.0
    """The smallest reading that it resolves; of a voltage input, at its terminals."""
    current_resolution: float = 0.0
    min_temperature: float = -math.inf
    max_temperature: float = math.inf
    manual: bool = False
    """A chamber that the operator sets when prompted."""
    watchdog: bool = False
    """Whether it switches off by itself when the control loop falls silent."""
    hazards: tuple[str, ...] = ()
    """What it cannot make safe, as sentences for `check` and `doctor`."""
