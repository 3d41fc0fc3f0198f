"""The steps of a protocol, as users write them."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from config.fields import Celsius, Count, Hertz, Model, Name, NotNegative, Positive, Seconds, Text, Watts
from protocols.levels import Current, HoldVoltage, Rate, SignedCurrent, Voltage

LIBRARY = Path(__file__).parent / "library" / "protocols"


class Sampled(Model):
    sample: Rate | None = None
    """A rate or an interval. Default: what suits the step's length and the bench."""


class Load(Model):
    current: Current | None = None
    power: Positive[Watts] | None = None
    """For each cell."""

    @model_validator(mode="after")
    def _one_kind_of_load(self) -> Self:
        if (self.current is None) == (self.power is None):
            raise ValueError("give either `current` or `power`")
        return self


class Flow(Sampled, Load):
    """Constant current or power, until a voltage or for a time, whichever comes first."""

    to: Voltage | None = None
    duration: Positive[Seconds] | None = Field(None, alias="for")

    @model_validator(mode="after")
    def _ends(self) -> Self:
        if self.to is None and self.duration is None:
            raise ValueError("this step might never end; give it `to` (a voltage) or `for` (a time)")
        return self


class Timed(Sampled):
    duration: NotNegative[Seconds] = Field(alias="for")


class Rest(Timed):
    """Open circuit."""


class Hold(Timed):
    """Constant voltage."""

    voltage: HoldVoltage
    """`measured` holds whatever the cell has when the step begins."""
    current: Current | None = None
    """The most that may flow. Default: that of the last charge or discharge."""
    until: Current | None = None
    """Ends early once the current has fallen to this."""


class Waveform(Sampled):
    between: tuple[Voltage, Voltage] | None = None
    """Ends early on leaving these voltages. Default: from discharged to rated."""


class Staircase(Waveform):
    """Current levels in turn, timed by hardware."""

    levels: tuple[SignedCurrent, ...] = Field(min_length=1)
    dwell: Positive[Seconds]
    times: Count = 1


class Excite(Waveform):
    """A current with ±delta toggled on top of it, timed by hardware, at each level in turn."""

    levels: tuple[SignedCurrent, ...] = Field(min_length=1)
    delta: Current
    toggle: Positive[Seconds] = 0.01
    duration: Positive[Seconds] = Field(alias="for")
    """Of each level."""


class Ripple(Sampled):
    """Switches each cell's balancing resistor in turn. A hold just before it carries on meanwhile."""

    frequency: Positive[Hertz] = 125.0
    duration: Positive[Seconds] = Field(1.0, alias="for")
    """For each cell."""


class ChamberStep(Model):
    """Sets the chamber and waits until the cell has soaked."""

    temperature: Celsius
    soak: NotNegative[Seconds] | None = None
    """Counted once the cell is at temperature. Default: the checkpoints'."""


class Prompt(Model):
    """Waits, disconnected, until the operator answers."""

    message: Text = Field(min_length=1, max_length=500)


class Repeat(Model):
    times: Count
    steps: list[Any] = Field(min_length=1)


class Sweep(Model):
    """Runs its steps once for each value of a parameter."""

    parameter: Name
    values: list[Any] = Field(min_length=1)
    steps: list[Any] = Field(min_length=1)


class Protocol(Model):
    name: Name
    description: Text = ""
    parameters: dict[str, Any] = Field(default_factory=dict)
    """Defaults. A step uses one as `$name`, and a campaign overrides it under `with`."""
    steps: list[Any] = Field(min_length=1)


STEP_MODELS: dict[str, type[Model]] = {
    "charge": Flow,
    "discharge": Flow,
    "rest": Rest,
    "hold": Hold,
    "staircase": Staircase,
    "excite": Excite,
    "ripple": Ripple,
    "chamber": ChamberStep,
    "prompt": Prompt,
    "repeat": Repeat,
    "sweep": Sweep,
}
