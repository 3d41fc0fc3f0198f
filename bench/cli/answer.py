from typing import Annotated

import typer

from bench.cli.remote import CellOption, Folder, lane_of, request
from bench.store.folder import CampaignFolder
from config.errors import InputError


def command(
    folder: Folder,
    text: Annotated[str, typer.Argument(help="A remark for the event log, such as the cell's mass.")] = "",
    cell: CellOption = None,
) -> None:
    """Answer the prompts that `capbench status` shows, so that the campaign goes on."""
    campaign = CampaignFolder.existing(folder)
    status = campaign.status()
    asking = [prompt["from"] for prompt in status["prompts"] if status["alive"]]
    who = lane_of(status, cell, asking)
    answered = [asker for asker in asking if who in (None, asker)]
    if not answered:
        raise InputError(f"{folder}: no prompt is waiting for an answer" + (f" from {cell}" if cell else ""))
    request(campaign, "answer", f"Answered {', '.join(answered)}.", askers=answered, text=text[:500])
