"""How one lane is connected: to its source, to its float supply, or to nothing. Relays switch only here."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

import numpy as np
from numpy.typing import NDArray

from bench.sequencer.safe_state import make_safe, switch
from bench.sequencer.script import Script, Trip, Trouble
from bench.sequencer.sharing import FloatSupply, SharedSource
from bench.sequencer.signals import IDLE_RATE, Signals
from bench.sequencer.site import Site
from config.bench import Line
from drivers.roles import InstrumentError
from protocols.plan import Lane, Step

_CHECK_EVERY = 1.0
_WELD_TEST_TIME = 0.3


class Port:
    def __init__(self, site: Site, lane: Lane, signals: Signals, shared: SharedSource, supply: FloatSupply) -> None:
        self.channel = channel = site.plan.channel_of(lane)
        self.source = site.rig.source(channel.source)
        self.shared, self.supply = shared, supply
        self.connected = self.floating = False
        self._site, self._lane, self._signals = site, lane, signals
        self._check: Future[None] | None = None
        self._checked_at = 0.0

    def tell(self, call: Callable[[], None], current: float = 0.0, must_flow: bool = False) -> Script[None]:
        """Commands the source; `current` is the most that this lets flow."""
        self._signals.supervisor.expect(current, must_flow)
        yield from self._site.command(self.channel.source, call)

    def connect(self) -> Script[None]:
        """To the source, which is then idle. A cell that floats goes on floating while it queues."""
        if self.connected:
            return
        site, name, logbook = self._site, self._lane.name, self._signals.logbook
        if self.shared.queue and not self.shared.held_by(name):
            logbook.begin_step(Step(kind="wait", rate=IDLE_RATE))
            self._signals.sample(rate=IDLE_RATE)
            began = site.now()
            yield from self.shared.take(name)
            site.position.lanes[name].waited += site.now() - began
            logbook.end_step("source free")
        yield from self.shared.take(name)
        yield from self._leave_float()
        yield from self.tell(self.source.off)
        yield from self._protect(self.channel.source)
        if not self.shared.proven_open:
            yield from self._test_for_weld()
        self.shared.proven_open = False
        yield from self._switch(self.channel.relay, True)
        self._signals.sample(path="source")
        yield from self.tell(self.source.idle)
        self.connected = True

    def release(self) -> Script[None]:
        """Open circuit, with the source free for others."""
        if not self.connected:
            return
        if self.channel.sensed_by_source:
            yield from self.tell(self.source.idle)
            return
        self.connected, self._check = False, None
        yield from self.tell(self.source.off)
        yield from self._switch(self.channel.relay, False)
        yield from self._test_for_weld()
        self._signals.sample(path=None)
        self.shared.leave(self._lane.name)

    def float_at(self, voltage: float) -> Script[None]:
        """Onto the float supply; `voltage` is for each cell."""
        path, site = self.channel.float, self._site
        assert path is not None
        yield from self.release()
        if self.supply.welded:
            raise Trip(self.supply.welded)
        is_first, total = not self.supply.users, voltage * len(self._lane.cells)
        self.supply.users.add(self._lane.name)
        limit = min(2 * self.supply.lanes * path.max_mismatch / path.resistance, site.ratings[path.source].max_current)
        limit = min(limit, self._lane.limits.max_current)
        if is_first:
            yield from site.command(path.source, site.rig.source(path.source).off)
            yield from self._protect(path.source, limit)
        yield from site.command(path.source, partial(site.rig.source(path.source).hold, total, limit))
        mismatch = float((yield from self._signals.fresh()).voltage.sum()) - total
        if abs(mismatch) > path.max_mismatch:
            raise Trouble(f"the cell is {mismatch * 1e3:+.0f} mV from its float supply, too far to close the relay")
        self._signals.sample(path="float")
        self._signals.supervisor.expect(limit)
        yield from self._switch(path.relay, True)
        self.floating = True

    def bleed(self, wanted: NDArray[np.bool_]) -> Script[None]:
        """Switches each cell's balancing resistor in or out."""
        for index in np.flatnonzero(wanted != (self._signals.bleed > 0)):
            if balancer := self.channel.cells[index].balancer:
                yield from self._switch(balancer.switch, bool(wanted[index]))
                self._signals.bleed[index] = wanted[index] / balancer.resistance
                self._signals.sample()

    def make_safe(self) -> Script[list[str]]:
        """From any state, as fast as can be. Gives what could not be confirmed."""
        name, channel = self._lane.name, self.channel
        self.connected, self.floating, self._check = False, False, None
        sources = [channel.source] if self.shared.held_by(name) or self.shared.lanes == 1 else []
        self.supply.users.discard(name)
        if channel.float and (self.supply.welded or not self.supply.users):
            sources.append(channel.float.source)
        if not self.shared.held_by(name):
            self.shared.leave(name)
        failures = yield from make_safe(self._site.rig, sources, channel.gates(), channel.relays())
        self._signals.bleed[:] = 0.0
        self._signals.supervisor.expect(0.0)
        self._signals.sample(rate=IDLE_RATE, path=None, ripple=None)
        # While its own relay may be closed, the source must go to no other cell.
        if not (channel.relay and any(failure.startswith(channel.relay.instrument) for failure in failures)):
            self.shared.leave(name)
        return failures

    def poll(self) -> None:
        """Raises if the instrument that feeds the cell has stopped doing as it was told."""
        path, site = self.channel.float, self._site
        if self.floating and self.supply.welded:
            raise Trip(self.supply.welded)
        name = path.source if self.floating and path else self.channel.source if self.connected else None
        if name and self._check is None and site.now() >= self._checked_at + _CHECK_EVERY:
            self._check, self._checked_at = site.rig.submit(name, site.rig.source(name).check), site.now()
        if self._check and self._check.done():
            check, self._check = self._check, None
            check.result()

    def _leave_float(self) -> Script[None]:
        path = self.channel.float
        if not (self.floating and path):
            return
        self.floating, self._check = False, None
        self.supply.users.discard(self._lane.name)
        # A shared supply stays on for the others; what this relay then breaks is only leakage.
        if not self.supply.users:
            yield from self._site.command(path.source, self._site.rig.source(path.source).off)
        yield from self._switch(path.relay, False)
        self._signals.sample(path=None)

    def _protect(self, source: str, current: float | None = None) -> Script[None]:
        limits, ratings = self._lane.limits, self._site.ratings[source]
        voltage = min(limits.max_voltage * len(self._lane.cells), ratings.max_voltage)
        amps = min(max(limits.max_current, current or 0.0), max(ratings.max_current, ratings.max_sink_current))
        yield from self._site.command(source, partial(self._site.rig.source(source).protect, voltage, amps))

    def _test_for_weld(self) -> Script[None]:
        """With every relay of a shared source open, a small current must find nowhere to go."""
        if self.shared.lanes == 1:
            return
        signals, limits = self._signals, self._lane.limits
        current = min(max(0.05, 20 * signals.supervisor.current_resolution), limits.max_current)
        ceiling = (limits.max_voltage - 0.005) * len(self._lane.cells)
        yield from self.tell(partial(self.source.drive, current, ceiling), current)
        signals.sample(path="source")
        yield from self._site.pause(_WELD_TEST_TIME)
        flowing = float((yield from signals.fresh()).current[0])
        signals.sample(path=None)
        yield from self.tell(self.source.off)
        if flowing > current / 2:
            self.shared.welded = f"welded relay: {self.channel.source} feeds a cell with all its relays open"
            raise Trip(self.shared.welded)
        if not abs(flowing) <= current / 2:
            raise InstrumentError(f"the relays of {self.channel.source} cannot be shown to be open")
        self.shared.proven_open = True

    def _switch(self, line: Line | None, closed: bool) -> Script[None]:
        if line:
            yield from self._site.command(line.instrument, partial(switch, self._site.rig, line, closed))
