from bench.cli.remote import Folder, request
from bench.store.folder import CampaignFolder
from config.errors import InputError


def command(folder: Folder) -> None:
    """Take a checkpoint now, whatever the working hours, in every chamber that is aging."""
    campaign = CampaignFolder.existing(folder)
    status = campaign.status()
    if status["state"] == "finished":
        raise InputError(f"{folder}: is finished; `capbench reschedule` can extend it")
    under_way = status["alive"] and status["cells"] and all(cell["state"] != "aging" for cell in status["cells"])
    request(campaign, "checkpoint", "A checkpoint is already under way." if under_way else "The checkpoint has begun.")
