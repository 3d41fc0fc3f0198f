"""`capbench emulate`."""

import contextlib
import signal
import sys
import threading
from pathlib import Path
from typing import Annotated

import typer

from bench.store.files import replace_file
from config import bench as benches
from config import cell as cells
from config.document import Document, find_file
from config.errors import InputError
from drivers.emulators.bench import HEADER, EmulatedBench


def command(
    out: Annotated[Path, typer.Option(help="The folder in which to write bench.yaml.")],
    bench: Annotated[str, typer.Option(help="A bench file, or the name of an example bench.")] = "supply-load-ni",
    cell: Annotated[
        str, typer.Option(help="The type of cell in every channel: a name or a file.")
    ] = "maxwell-bcap0025",
    seed: Annotated[int, typer.Option(min=0, help="For noise and the scatter between cells.")] = 0,
) -> None:
    """Serve a bench's instruments on loopback, in front of simulated cells, until interrupted."""
    document = Document.load(find_file(bench, benches.LIBRARY, "bench"))
    kind = Document.load(find_file(cell, cells.LIBRARY, "cell type")).validate(cells.CellType)
    target = out / "bench.yaml"
    if out.exists() and not out.is_dir():
        raise InputError(f"--out: {out} is not a folder")
    if target.exists() and not target.read_bytes().startswith(HEADER.encode()):
        raise InputError(f"{target} was not written by `capbench emulate` and would be lost; choose another --out")
    stopped = threading.Event()
    with EmulatedBench(document, kind, seed) as emulated, contextlib.suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, lambda *_: stopped.set())
        out.mkdir(parents=True, exist_ok=True)
        replace_file(target, emulated.text().encode())
        for name, server in emulated.servers.items():
            print(f"{name}: {server.address}", file=sys.stderr)
        print(f"Serving {target} with {kind.name} cells. Ctrl-C ends it.", file=sys.stderr, flush=True)
        # On Windows only a wait that times out lets Ctrl-C through.
        while not stopped.wait(0.2):
            pass
