import sys
from typing import Annotated

import typer

from bench.cli.remote import Folder, request
from bench.store import requests
from bench.store.folder import CampaignFolder
from config.errors import InputError
from protocols.levels import parse_progress
from protocols.schedule import amend_schedule


def command(
    folder: Folder,
    at: Annotated[list[str] | None, typer.Option(help='A remaining checkpoint, such as "900 h". Repeatable.')] = None,
    every: Annotated[str | None, typer.Option(help="An interval for the remaining checkpoints.")] = None,
    end: Annotated[str | None, typer.Option(help="The new end, with a checkpoint at it.")] = None,
) -> None:
    """Extend, shorten or reschedule a campaign, running or finished. The change goes into its event log.

    Times are stress times from the start. --at and --every replace the checkpoints that have not been taken.
    """
    campaign = CampaignFolder.existing(folder)
    plan, (_, position) = campaign.plan(), campaign.position()
    if not (at or every or end):
        raise InputError("give --at, --every or --end")
    if not any(lane.aging for lane in plan.lanes):
        raise InputError(f"{folder}: this campaign has no aging to schedule")
    queued = [asked["at"] for _, asked in requests.pending(campaign) if asked["action"] == "reschedule"]
    present = queued[-1] if queued else position["schedule"] if position else plan.schedule.at
    zones = position["zones"].values() if position else ()
    taken = max((max(zone["served"], zone["called_for"] or 0.0) for zone in zones), default=0.0)
    try:
        schedule = amend_schedule(
            plan.schedule.model_copy(update={"at": tuple(present)}),
            taken,
            [parse_progress(typed) for typed in at or ()],
            parse_progress(every) if every else None,
            parse_progress(end) if end else None,
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    print(f"Checkpoints at {schedule}")
    lanes = position["lanes"].values() if position else ()
    reached = max((lane["cycles"] if schedule.unit == "cycles" else max(lane["stress"]) for lane in lanes), default=0)
    if taken < schedule.at[-1] <= reached:
        print("Aging is already past that end, so the next checkpoint is due now and is the last.", file=sys.stderr)
    request(campaign, "reschedule", "Rescheduled.", at=schedule.at)
