"""What the commands that steer a campaign from another terminal have in common."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.store import requests
from bench.store.folder import CampaignFolder
from bench.store.locks import is_held
from config.errors import InputError, suggest

Folder = Annotated[Path, typer.Argument(help="The campaign's folder.")]
CellOption = Annotated[str | None, typer.Option("--cell", help="Only this cell or string.")]

_PATIENCE = 90
"""Seconds. Going safe with a dead instrument, and sealing, can take most of them."""


def request(campaign: CampaignFolder, action: str, done: str, **details: Any) -> None:
    """Says `done` once the campaign has acted; one that is not running acts when it is resumed."""
    path = requests.send(campaign, action, **details)
    for _ in range(_PATIENCE * 5):
        alive = is_held(campaign.lock_file, wait=0.2)
        if not path.exists():
            print(done, file=sys.stderr)
            return
        if not alive:
            print("The campaign is not running; this takes effect at `capbench resume`.", file=sys.stderr)
            return
    _unanswered()


def halt(folder: Path, action: str) -> None:
    """Returns when the bench is safe. If the campaign's process has died, this one makes it so."""
    campaign = CampaignFolder.existing(folder)
    status, asked = campaign.status(), {request["action"] for _, request in requests.pending(campaign)}
    state = status["state"]
    is_halted = state in ("finished", "stopped", "tripped") or (state == "paused" and action == "pause")
    # A resume that is still connecting has not published its state, and a waiting request may lift a latch.
    may_start = status["alive"] or ("reschedule" if state == "finished" else "acknowledge") in asked
    if is_halted and not may_start and (state == "finished" or not _unconfirmed(campaign)):
        _require_safe(campaign)
        print(f"The campaign is already {state}.", file=sys.stderr)
        return
    path = requests.send(campaign, action)
    if is_held(campaign.lock_file, wait=_PATIENCE):
        _unanswered()
    if path.exists():
        from bench.cli.resume import carry_on

        carry_on(campaign)
        path.unlink(missing_ok=True)
    _require_safe(campaign)
    print(f"The campaign is {campaign.status()['state']}, and the bench is safe.", file=sys.stderr)


def lane_of(status: dict[str, Any], name: str | None, others: list[str]) -> str | None:
    """The string that a cell is in, or the cell itself."""
    lanes = {key: cell["lane"] for cell in status["cells"] for key in (cell["cell"], cell["lane"])}
    lanes |= {other: other for other in others}
    if name is not None and name not in lanes:
        raise InputError(f"--cell: there is no '{name}'; {suggest(name, lanes)}")
    return None if name is None else str(lanes[name])


def _unconfirmed(campaign: CampaignFolder) -> list[str]:
    """What the last process could not make safe as it ended."""
    ending = campaign.events(last=2)
    return [event["message"] for event in ending if event["kind"] == "unsafe" and event["cell"] is None]


def _require_safe(campaign: CampaignFolder) -> None:
    if failures := _unconfirmed(campaign):
        print(f"Go and look: {failures[-1]}", file=sys.stderr)
        raise typer.Exit(1)


def _unanswered() -> None:
    print(f"The campaign has not answered in {_PATIENCE} s. The request stands; look at the bench.", file=sys.stderr)
    raise typer.Exit(1)
