import itertools
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import run
from protocols.campaign import LIBRARY


def command(
    out: Annotated[Path | None, typer.Option(help="A new or empty folder. Default: capbench-demo, numbered.")] = None,
) -> None:
    """Age a simulated 350 F cell for 774 h at 60 °C and 3.0 V; print its history and write report.html."""
    names = itertools.chain(["capbench-demo"], (f"capbench-demo-{number}" for number in itertools.count(2)))
    out = out or next(Path(name) for name in names if not Path(name).exists())
    run.command(str(LIBRARY / "calendar-60c-3v0.yaml"), out, simulate=True)
