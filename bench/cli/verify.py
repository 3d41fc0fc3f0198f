import sys
from pathlib import Path
from typing import Annotated

import typer

from bench.store.verification import verify


def command(path: Annotated[Path, typer.Argument(help="A campaign's folder, or one run.")]) -> None:
    """Check every checksum, and that no run or checkpoint is missing. Exits 1 if anything is."""
    verdict = verify(path)
    for note in verdict.notes:
        print(note)
    for fault in verdict.faults:
        print(fault, file=sys.stderr)
    summary = f"{verdict.runs} runs with {verdict.samples:,} samples are intact"
    print(f"FAILED: {len(verdict.faults)} faults; {summary}" if verdict.faults else f"OK: {summary}")
    raise typer.Exit(1 if verdict.faults else 0)
