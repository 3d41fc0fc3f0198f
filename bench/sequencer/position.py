"""Where a campaign stands: all that a resume needs, as plain data."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from protocols.plan import Plan

CampaignState = Literal["running", "paused", "interrupted", "stopped", "tripped", "finished"]


@dataclass
class LanePosition:
    stress: list[float]
    """Seconds at stress, for each cell."""
    cycles: int = 0
    checkpoints_done: int = 0
    """One more than the number of the last that it completed."""
    in_checkpoint: bool = False
    step: str = ""
    """Protocol, path and loop counters of the present step."""
    ending: Literal["finished", "worn out"] | None = None
    trip: str | None = None
    next_run: int = 0
    waited: float = 0.0
    """Seconds spent queueing for a shared source."""
    voltages: list[float] | None = None
    """As last seen, while nothing was moving them."""
    seen_at: float = 0.0

    @property
    def takes_part(self) -> bool:
        return self.ending is None and self.trip is None


@dataclass
class ZonePosition:
    checkpoint: int = 0
    """The number of the one that is under way, or else of the next."""
    served: float = -1.0
    """How far aging had come at the last checkpoint."""
    called_at: float | None = None
    """When the checkpoint that is under way was called."""
    called_for: float | None = None
    """Its place in the schedule; None if it is on demand."""


@dataclass
class Position:
    schedule: list[float]
    lanes: dict[str, LanePosition]
    zones: dict[str, ZonePosition]
    state: CampaignState = "running"
    time: float = 0.0
    utc: float = 0.0
    rig: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def at_start(cls, plan: Plan) -> "Position":
        lanes = {lane.name: LanePosition([0.0] * len(lane.cells)) for lane in plan.lanes}
        return cls(list(plan.schedule.at), lanes, {name: ZonePosition() for name in plan.zones()})

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Position":
        lanes = {name: LanePosition(**lane) for name, lane in data["lanes"].items()}
        zones = {name: ZonePosition(**zone) for name, zone in data["zones"].items()}
        return replace(cls(**data), lanes=lanes, zones=zones)

    def as_data(self) -> dict[str, Any]:
        """Shares its lists with this object: encode it before the campaign moves on."""
        lanes = {name: vars(lane) for name, lane in self.lanes.items()}
        return vars(self) | {"lanes": lanes, "zones": {name: vars(zone) for name, zone in self.zones.items()}}
