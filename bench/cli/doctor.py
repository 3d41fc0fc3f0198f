"""`capbench doctor`."""

import contextlib
from typing import Annotated

import typer

from bench.store.locks import holding, instrument_lock
from config.bench import LIBRARY
from config.document import Document, find_file
from drivers.catalogue import load_bench, simulated_instruments
from drivers.live.checkup import Section, examine


def command(
    bench: Annotated[str, typer.Argument(metavar="BENCH", help="A bench file.")],
) -> None:
    """Connect to the instruments that a bench file names and report on them, energising nothing."""
    loaded = load_bench(Document.load(find_file(bench, LIBRARY, "bench")))
    if simulated := simulated_instruments(loaded):
        print(f"{loaded.name} is valid. There is nothing to connect to: {', '.join(simulated)} only simulate.")
        return
    with contextlib.ExitStack() as locks:
        # Asking an instrument anything would feed its watchdog and disturb a campaign's readings.
        for address in {instrument.address for instrument in loaded.instruments.values() if instrument.address}:
            locks.enter_context(holding(instrument_lock(address), f"a running campaign is using {address}"))
        sections = examine(loaded)
    for section in sections:
        print(_text(section))
    faults = sum(len(section.faults) for section in sections)
    name = f"{loaded.name} (emulated)" if loaded.emulated else loaded.name
    print(f"{name}: {faults} fault{'s' * (faults > 1)}." if faults else f"{name}: all is well.")
    raise typer.Exit(1 if faults else 0)


def _text(section: Section) -> str:
    rows = [*section.facts.items(), *(("cannot", limit) for limit in section.cannot)]
    rows += [*(("hazard", hazard) for hazard in section.hazards), *(("FAULT", fault) for fault in section.faults)]
    # An instrument's own words could hold anything.
    lines = [f"  {label:<20} {''.join(c if c.isprintable() else '?' for c in text)}" for label, text in rows]
    return "\n".join([section.title, *lines, ""])
