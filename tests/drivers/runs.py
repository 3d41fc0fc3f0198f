"""Whole campaigns in real time through the emulators, judged against the simulated truth behind them."""

import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np
import yaml

from analysis.methods import measure
from bench.campaign import session
from bench.campaign.planning import plan_campaign
from bench.store import requests
from bench.store.folder import CampaignFolder
from bench.store.runs import read_run
from tests.drivers.benches import emulate, insisting

WIRE_FAULTS = ("late", "split", "garbled", "missing", "dropped", "power-cycle")
HEADLINES = {"window-80-40": 0.02, "line-1-3s": 0.05}
"""C and ESR, and how far each may lie from the rehearsal's."""
PATIENCE = 120.0
_STAMP_DOUBT = 0.3


def campaign(*steps):
    checkpoints = {"discharge_to": "90 %", "current": "4 A", "protocols": [{"name": "test", "steps": list(steps)}]}
    cells = [{"id": "A1", "type": "maxwell-bcap0025"}]
    return {"name": "test", "cells": cells, "limits": {"max_current": "4.5 A"}, "checkpoints": checkpoints}


EXCITE = campaign(
    {"rest": {"for": "0.5 s"}},
    {
        "excite": {
            "levels": ["2 A", "-2 A"],
            "delta": "0.4 A",
            "toggle": "10 ms",
            "for": "3 s",
            "between": ["0.5 V", "2.5 V"],
        }
    },
)
RIPPLE = campaign({"hold": {"voltage": "measured", "for": "1 s", "current": "1 A"}}, {"ripple": {"for": "1 s"}})
THROUGH_NI = {"supply-load-ni": (EXCITE, {"rc-least-squares": 0.05}), "ripple-ni": (RIPPLE, {"ripple": 0.05})}
SLOW_CHARGE = campaign({"charge": {"current": "0.15 A", "to": "2.6 V", "sample": "10 Hz"}})


@dataclass
class Watcher:
    events: list[dict] = field(default_factory=list)
    cell: dict = field(default_factory=dict)

    def event(self, event):
        self.events.append(event)

    def status(self, status):
        self.cell = status["cells"][0]


def side_by_side(function, cases):
    """Real time is waited for only once."""
    with ThreadPoolExecutor(len(cases)) as pool:
        return list(pool.map(function, cases))


def until(condition, patience=PATIENCE):
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


def prepare(folder, emulated, chosen):
    """Writes the files of a run, and gives the names of its campaign and its bench."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "bench.yaml").write_text(emulated.text(), encoding="utf-8")
    if not isinstance(chosen, str):
        (folder / "campaign.yaml").write_text(yaml.safe_dump(chosen), encoding="utf-8")
    return chosen if isinstance(chosen, str) else str(folder / "campaign.yaml"), folder / "bench.yaml"


_PLANNING = threading.Lock()


def carry_out(files, out, simulate=False, watcher=None):
    with _PLANNING:
        plan = plan_campaign(*files)
    return insisting(session.start, plan, session.Launch(simulate), out, watcher or Watcher())


def results(out):
    """The mean ESR or capacitance by each method, of the checkpoint that was completed."""
    found = {}
    for trace in map(read_run, CampaignFolder(out).runs()):
        for each in measure(trace) if trace.context.kind == "checkpoint" and not trace.context.interrupted else ():
            if each.value is not None and (each.quantity == "esr" or each.method == "window-80-40"):
                found.setdefault(each.method, []).append(each.value)
    return {method: float(np.mean(values)) for method, values in found.items()}


def deviations(files, out):
    """Of the results in `out` from those of a rehearsal, by method."""
    rehearsal = out.with_name("rehearsal")
    carry_out(files, rehearsal, simulate=True)
    found = results(out)
    return {method: found.get(method, np.nan) / value - 1 for method, value in results(rehearsal).items()}


def compare(folder, bench, chosen="quick-check"):
    with emulate(bench) as emulated:
        files = prepare(folder, emulated, chosen)
        outcome = carry_out(files, folder / "run")
    assert (outcome.position.state, outcome.unsafe) == ("finished", ())
    return deviations(files, folder / "run")


def agree(found, bounds):
    return all(abs(found.get(method, np.nan)) <= bound for method, bound in bounds.items())


@contextlib.contextmanager
def running(files, out):
    """A campaign on a thread of its own, which is paused at the end. Gives its watcher and its future."""
    watcher = Watcher()
    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(carry_out, files, out, watcher=watcher)
        try:
            yield watcher, done
        finally:
            until(lambda: done.done() or watcher.cell)
            if not done.done():
                requests.send(CampaignFolder(out), "pause")


@dataclass
class Aftermath:
    samples: int
    wrong: int
    gaps: list[str]
    events: list[str]
    is_safe: bool


def spoil(folder, bench, instrument, faults):
    """Spoils one of the instrument's replies after another in a charge, which has to go on after each."""
    with emulate(bench) as emulated:
        plant, server = emulated.plant, emulated.servers[instrument]
        plant.forget = lambda: None
        with running(prepare(folder, emulated, SLOW_CHARGE), folder / "run") as (watcher, done):

            def charges_on():
                assert not done.done(), (done.result().position.state, watcher.events)
                return watcher.cell.get("step") == "charge" and (watcher.cell["voltage"] or 0) > mark

            mark = 0.0
            until(charges_on)
            for fault in faults:
                server.faults.pending.append(fault)
                until(lambda: not server.faults.pending)
                with plant.lock:
                    voltage = float(_truth(plant, np.array([plant.world.now()])).voltage[0, 0])
                mark = max(voltage, watcher.cell["voltage"] or 0.0, mark) + 0.004
                until(charges_on)
        outcome = done.result()
        traces = [read_run(path) for path in CampaignFolder(folder / "run").runs()]
        with plant.lock:
            wrong = sum(_wrong_samples(plant, trace) for trace in traces)
            is_off = bool(abs(_truth(plant, np.array([plant.world.now() + 0.1])).current[0]) < 0.003)
    return Aftermath(
        sum(len(trace.time) for trace in traces),
        wrong,
        [gap.cause for trace in traces for gap in trace.gaps],
        [event["kind"] for event in watcher.events],
        is_off and not outcome.unsafe and outcome.position.state == "paused",
    )


def _truth(plant, times):
    return next(iter(plant.world.circuits.values())).at(times)


def _wrong_samples(plant, trace):
    """Those with a number that was not true at about their time."""
    times = trace.time + trace.context.start_utc - time.time() + plant.clock.now()
    grid = np.arange(0.0, plant.world.now(), 0.002)
    truth, wrong = _truth(plant, grid), np.zeros(len(times), dtype=bool)
    starts, stops = np.searchsorted(grid, [times - _STAMP_DOUBT, times + _STAMP_DOUBT])
    columns = [(trace.voltage, truth.voltage[0], 0.003), (trace.current, truth.current, 0.012)]
    columns += [(trace.temperature, truth.temperature[0], 0.3), (trace.ambient, truth.ambient, 0.3)]
    for stored, true, noise in columns:
        for index, value in enumerate(() if stored is None else stored):
            near = true[starts[index] : stops[index]]
            wrong[index] |= value < near.min() - noise or value > near.max() + noise
    return int(wrong.sum())
