from bench.cli.remote import CellOption, Folder, lane_of, request
from bench.store.folder import CampaignFolder
from config.errors import InputError


def command(folder: Folder, cell: CellOption = None) -> None:
    """Clear trips, or a stop, after looking at the bench. A cleared cell joins the campaign again."""
    campaign = CampaignFolder.existing(folder)
    status = campaign.status()
    lane = lane_of(status, cell, [])
    tripped = [entry for entry in status["cells"] if entry["state"] == "tripped" and lane in (None, entry["lane"])]
    if not (tripped or (status["state"] == "stopped" and lane is None)):
        raise InputError(f"{folder}: there is nothing to acknowledge")
    request(campaign, "acknowledge", "Acknowledged.", cell=lane)
