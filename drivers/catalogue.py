"""Every kind of instrument that a bench file can name, and loading a bench against them."""

import importlib
import math
from dataclasses import replace
from importlib.metadata import entry_points
from typing import Any

from config.bench import Bench
from config.document import Document
from config.errors import InputError, Problem, suggest
from config.ratings import Ratings
from config.wiring import wiring_problems
from drivers.driver import Driver

ENTRY_POINT_GROUP = "capbench.drivers"

# Named, not imported: a bench loads only the libraries that it needs.
_SHIPPED = {
    "sim-source": "drivers.sim.kinds:SOURCE",
    "sim-supply": "drivers.sim.kinds:SUPPLY",
    "sim-daq": "drivers.sim.kinds:DAQ",
    "sim-chamber": "drivers.sim.kinds:CHAMBER",
}


def find_driver(kind: str) -> Driver:
    if kind in _SHIPPED:
        module, name = _SHIPPED[kind].split(":")
        shipped: Driver = getattr(importlib.import_module(module), name)
        return shipped
    plugins = entry_points(group=ENTRY_POINT_GROUP)
    if kind not in plugins.names:
        raise InputError(f"unknown driver '{kind}'; {suggest(kind, [*_SHIPPED, *plugins.names])}")
    try:
        driver = plugins[kind].load()
    except Exception as error:
        raise InputError(f"the plug-in for driver '{kind}' does not load: {error}") from error
    if not isinstance(driver, Driver):
        raise InputError(f"the plug-in for driver '{kind}' is not a drivers.driver.Driver")
    return driver


def options_of(bench: Bench, name: str) -> Any:
    """One instrument's options, as its driver's model."""
    instrument = bench.instruments[name]
    return find_driver(instrument.driver).options.model_validate(instrument.options)


def ratings_of(bench: Bench, name: str) -> Ratings:
    """What one instrument can do, within the limits that the bench file puts on it."""
    given = bench.instruments[name]
    known = find_driver(given.driver).ratings(name, options_of(bench, name), bench)
    coldest = -math.inf if given.min_temperature is None else given.min_temperature
    hottest = math.inf if given.max_temperature is None else given.max_temperature
    return replace(
        known,
        max_voltage=min(known.max_voltage, given.max_voltage or math.inf),
        max_current=min(known.max_current, given.max_current or math.inf),
        max_sink_current=min(known.max_sink_current, given.max_current or math.inf),
        max_rate=min(known.max_rate, given.max_rate or math.inf),
        min_temperature=max(known.min_temperature, coldest),
        max_temperature=min(known.max_temperature, hottest),
    )


def rate_bench(bench: Bench) -> dict[str, Ratings]:
    return {name: ratings_of(bench, name) for name in bench.instruments}


def simulated_instruments(bench: Bench) -> list[str]:
    return [name for name, item in bench.instruments.items() if find_driver(item.driver).connect is None]


def load_bench(document: Document) -> Bench:
    """The bench in `document`; or all that is wrong with its instruments, or else with its wiring."""
    bench = document.validate(Bench)
    problems: list[Problem] = []
    for name, instrument in bench.instruments.items():
        part = document.part("instruments", name)
        try:
            part.validate(find_driver(instrument.driver).options, instrument.options)
        except InputError as error:
            problems += [p if p.file else part.problem(p.message, "driver") for p in error.problems]
    ratings = {}
    for name in () if problems else bench.instruments:
        try:
            ratings[name] = ratings_of(bench, name)
        except InputError as error:
            problems += [
                document.problem(f"{name}: {p.message}", "instruments", name) for p in error.problems
            ]
    if not problems:
        problems = [document.problem(message, *path) for message, path in wiring_problems(bench, ratings)]
    if problems:
        raise InputError(*problems)
    return bench
