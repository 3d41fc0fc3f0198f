"""The `simulation` section of a bench file: imperfections and scheduled faults."""

from typing import Literal

from config.fields import (
    Celsius,
    Count,
    Hertz,
    Model,
    Name,
    NotNegative,
    Ohms,
    Percent,
    Positive,
    Seconds,
    Volts,
)

SOURCE_FAULTS = ("source-unreachable", "source-dropout", "source-runaway")
CHAMBER_FAULTS = ("chamber-outage", "chamber-runaway")
HOST_FAULTS = ("clock-forward", "clock-back", "disk-full")

FaultKind = Literal[
    "open-sense",
    "frozen-reading",
    "garbled-reading",
    "shorted-cell",
    "open-cell",
    "hot-cell",
    "stale-readings",
    "welded-relay",
    "welded-float-relay",
    "source-unreachable",
    "source-dropout",
    "source-runaway",
    "chamber-outage",
    "chamber-runaway",
    "clock-forward",
    "clock-back",
    "disk-full",
]


class Fault(Model):
    """Something that goes wrong at a set time."""

    kind: FaultKind
    at: NotNegative[Seconds]
    """Time since the campaign started."""
    lasts: Positive[Seconds] | None = None
    """Default: for good. For a clock jump, its size (default 1 h)."""
    target: Name | None = None
    """The channel, source or chamber. Default: the first."""
    cell: Count = 1
    """Which cell of a string."""


class Simulation(Model):
    room_temperature: Celsius = 23.0
    initial_voltage: NotNegative[Volts] = 0.0
    chamber_lag: Positive[Seconds] = 600.0
    rise_time: Positive[Seconds] = 0.001
    """Time constant of a source's current."""
    output_resistance: Positive[Ohms] = 2e-5
    """Between where a source senses and the cell: next to nothing with four wires."""
    lead_resistance: Positive[Ohms] = 0.02
    """What a source that holds a voltage presents to ripple, which is too fast for it to regulate."""
    relay_delay: NotNegative[Seconds] = 0.015
    control_period: Positive[Seconds] = 0.05
    """From a crossing to the command that answers it."""
    voltage_noise: NotNegative[Volts] = 2e-4
    """One standard deviation at the cell, for a sample of 10 ms or less."""
    current_noise: NotNegative[Percent] = 3e-4
    """The same, relative to the current. Every input also has half a step of its converter as noise."""
    ripple_noise: NotNegative[Volts] = 2e-6
    hum: NotNegative[Volts] = 2e-6
    """Mains pick-up at the ripple amplifier's input."""
    mains: Positive[Hertz] = 50.0
    outage: NotNegative[Seconds] = 60.0
    """How long the computer is taken to have been down when a simulated campaign resumes."""
    faults: tuple[Fault, ...] = ()
