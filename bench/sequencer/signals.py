"""One lane's samples on their way from the acquisition to the supervisor, the stress count and the runs."""

import math
from dataclasses import replace

import numpy as np

from bench.sequencer.logbook import Logbook
from bench.sequencer.script import Script, Wait
from bench.sequencer.site import Site
from bench.sequencer.stress import StressCounter
from bench.sequencer.supervisor import Supervisor
from drivers.samples import Array, Block, Sampling
from protocols.plan import Lane

IDLE_RATE = 1 / 30


class Signals:
    def __init__(self, site: Site, lane: Lane) -> None:
        self.supervisor = Supervisor(site, lane)
        self.logbook = Logbook(site, lane)
        self.stress = StressCounter(lane.aging, site.plan.supervision, site.position.lanes[lane.name])
        self.acquisition = site.rig.acquisition(lane.channel)
        self.sampling = Sampling(IDLE_RATE)
        self.bleed = np.zeros(len(lane.cells))
        """The conductance that is switched across each cell."""
        self.block = Block.empty(len(lane.cells))
        """What arrived last."""
        self.edge = -math.inf
        self.watching = True
        """False while the operator may be handling the cell."""
        self._site = site
        self._rippled: int | None = None
        self.acquisition.configure(self.sampling)

    def take(self) -> None:
        """Records what has arrived, and then has it supervised, which may raise."""
        readings = self.acquisition.read()
        self.block, self.edge = readings.watched, readings.edge
        stress = self.stress.count(readings, self.sampling.rate)
        self.logbook.add(readings, stress, self.bleed, self._rippled)
        self.supervisor.inspect(self.block)

    def glance(self) -> None:
        """Keeps only the newest reading, unsupervised."""
        watched = self.acquisition.read().watched
        if len(watched):
            self.supervisor.latest = watched[-1:]

    def sample(self, **changes: object) -> None:
        """Changes the sampling, and starts its period anew."""
        self.sampling = replace(self.sampling, **changes)  # type: ignore[arg-type]
        self._rippled = self._rippled if self.sampling.ripple is None else self.sampling.ripple
        self.acquisition.configure(self.sampling)

    def fresh(self) -> Script[Block]:
        """The first valid sample from now on. The supervisor ends a wait for one that does not come."""
        asked = self._site.now()
        while not (self.supervisor.latest and self.supervisor.latest.time[0] >= asked):
            yield Wait(self._site.now() + 0.05)
        return self.supervisor.latest

    @property
    def voltages(self) -> Array:
        """Of each cell, as last read."""
        latest = self.supervisor.latest
        return latest.voltage[:, 0] if latest else np.full(len(self.bleed), math.nan)
