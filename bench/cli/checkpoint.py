from bench.cli.remote import Folder, request
from bench.store.folder import CampaignFolder
from config.errors import InputError


def command(folder: Folder) -> None:
    """Take a checkpoint now, whatever the working hours, in every chamber that is aging."""
    campaign = CampaignFolder.existing(folder)
    status = campaign.status()
    if status["state"] == "finished":
        raise InputError(f"{folder}: is finished; `capbench reschedule` can extend it")
    states = {cell["state"] for cell in status["cells"]}
    if status["state"] == "tripped":
        raise InputError(f"{folder}: is tripped, so no cell can be measured; `capbench status` says why")
    under_way = status["alive"] and "checkpoint" in states and "aging" not in states
    request(campaign, "checkpoint", "A checkpoint is already under way." if under_way else "The checkpoint has begun.")
