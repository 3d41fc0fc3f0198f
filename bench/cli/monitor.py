"""`capbench monitor`."""

import contextlib
import sys
from pathlib import Path
from typing import Annotated

import typer

from bench.monitor import server
from bench.monitor.view import CampaignView
from config.errors import InputError


def command(
    folder: Annotated[Path, typer.Argument(help="The campaign's folder.")],
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"0 is any free one. Default: {server.USUAL_PORT}, if that is free."),
    ] = None,
    host: Annotated[
        str, typer.Option(help="The address to listen on. 0.0.0.0 shows the page to the whole network.")
    ] = "127.0.0.1",
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Another name of this computer. May be repeated.")
    ] = None,
) -> None:
    """Serve the live page of a campaign until interrupted. It only reads, and cannot disturb the run."""
    if not host.strip():
        # To the operating system, no address means all of them.
        raise InputError("--host is empty; give an address, such as 127.0.0.1")
    view = CampaignView(folder)
    with server.listen(host, port) as listener, contextlib.suppress(KeyboardInterrupt):
        if server.is_public(listener):
            print("Anyone who can reach this computer can read the campaign: there is no password.", file=sys.stderr)
        print(f"Live page: {server.address_of(listener)}  (Ctrl-C ends the page, not the campaign)", flush=True)
        server.build(view, listener, [host, *(allow_host or ())]).run([listener])
