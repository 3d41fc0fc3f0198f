"""Whether cells that share a chamber, a supply or a source ask things of it that can go together."""

from collections import Counter
from collections.abc import Iterator

from config.bench import Bench
from config.errors import Problem
from protocols.groups import Group
from protocols.plan import Lane


def sharing_problems(placed: list[tuple[Group, Lane]], bench: Bench) -> Iterator[Problem]:
    channels = {channel.name: channel for channel in bench.channels}
    users = Counter(channels[lane.channel].source for _, lane in placed)
    first_in: dict[str, Group] = {}
    for group, lane in placed:
        channel = channels[lane.channel]
        if channel.chamber and (other := first_in.setdefault(channel.chamber, group)).temperature != group.temperature:
            yield group.place.problem(
                f"{group.name} shares '{channel.chamber}' with {other.name} but ages at another temperature"
            )
        if lane.aging is None or not lane.aging.steps:
            continue
        if channel.float and lane.aging.voltage is not None:
            other = first_in.setdefault(channel.float.source, group)
            if (other.voltage or 0.0) * len(other.entries) != lane.aging.voltage * len(lane.cells):
                yield group.place.problem(
                    f"{group.name} shares '{channel.float.source}' with {other.name} but ages at another voltage"
                )
        elif users[channel.source] > 1:
            need = "a source of its own to cycle" if lane.aging.voltage is None else "a `float` supply to age on"
            yield group.place.problem(f"{group.name} shares '{channel.source}', so its channel needs {need}")
        if len(lane.cells) > 1 and lane.aging.voltage is not None and not all(t.balancer for t in channel.cells):
            yield group.place.problem("a string that is held at a voltage needs a balancer on each cell")
