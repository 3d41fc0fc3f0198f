"""The choices that the methods leave open."""

from typing import Literal, Self

from pydantic import Field, model_validator

from config.fields import Farads, Kelvins, Model, NotNegative, Percent, Positive, Ratio, Seconds


class Settings(Model):
    """How records are analysed. The defaults follow the published definitions."""

    edge_position: Percent = Field(0.5, ge=0, le=1)
    """Where between two samples the current steps, if the record does not show it: 0 % is the earlier."""
    curvature_limit: Positive[Percent] = 0.1
    """How far a parabola through the window may move an ESR before the window counts as curved."""
    current_tolerance: Positive[Percent] = 0.02
    """How far the current may stray from its mean and still count as constant."""
    soak_tolerance: Positive[Kelvins] = 2.0
    """How far the cell may be from the intended temperature when a protocol starts."""
    regression_window: Positive[Seconds] = 0.5
    """The length of each window of rc-least-squares."""
    pore_time_constant: Positive[Seconds] | None = None
    """Fixes the time constant of pore-model. Default: it is fitted."""
    ripple_amplitude: Literal["demodulated", "peak-to-peak"] = "demodulated"
    """How ripple measures the two amplitudes."""
    hold_time: Positive[Seconds] | None = None
    """When hold-current reads the leakage. Default: at the end of each hold."""
    shortcut_ratio: Positive[Ratio] | None = None
    """Leakage at 72 h over that at 45 min, from a long hold of a like cell. Lets a 45 min hold do."""
    shortcut_ratio_uncertainty: NotNegative[Percent] = 0.0
    """One standard deviation of that ratio, relative to it."""
    capacitance: Positive[Farads] | None = None
    """Turns a voltage drift into a current. Default: measured in the record, or else the rated one."""

    @model_validator(mode="after")
    def _uncertainty_has_its_ratio(self) -> Self:
        if self.shortcut_ratio_uncertainty and self.shortcut_ratio is None:
            raise ValueError("shortcut_ratio_uncertainty needs shortcut_ratio")
        return self
