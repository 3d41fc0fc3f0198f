"""What a user should know about a plan that is allowed to run."""

from collections.abc import Iterator, Mapping

from config.ratings import Ratings
from protocols.plan import Plan


def cautions(plan: Plan, ratings: Mapping[str, Ratings]) -> list[str]:
    return list(dict.fromkeys(_cautions(plan, ratings)))


def _cautions(plan: Plan, ratings: Mapping[str, Ratings]) -> Iterator[str]:
    for lane in plan.lanes:
        channel, cell, aging = plan.channel_of(lane), lane.cell_type, lane.aging
        if aging and (aging.voltage or 0.0) > cell.absolute_max_voltage:
            yield f"aging at {aging.voltage:g} V overstresses {cell.name}, which may vent"
        if aging and aging.temperature is not None and aging.temperature > cell.max_temperature:
            yield f"aging at {aging.temperature:g} °C overstresses {cell.name}, which may vent"
        if not all(tap.temperature for tap in channel.cells):
            yield f"channel {channel.name} has no cell thermometer, so a cell that overheats there is not noticed"
        for name in (*channel.sources(), channel.chamber, *(line.instrument for line in channel.relays())):
            yield from (f"{name}: {hazard}" for hazard in (ratings[name].hazards if name else ()))
    if plan.schedule.at[0] > 0 and plan.end_of_life.baseline == "first":
        yield "there is no checkpoint at 0 h, so health is counted from a cell that has already aged"
