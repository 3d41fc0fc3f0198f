"""Putting a campaign's folder in order after a crash."""

import contextlib
import os
from pathlib import Path

from bench.store.files import TEMPORARY
from bench.store.folder import CampaignFolder
from bench.store.journal import JournalReader

_TORN_HEADER = 65_536
"""A journal with no whole record, yet larger than this, was more than begun: it is left for `verify` to name."""


def recover(folder: CampaignFolder, last_commit: int) -> list[Path]:
    """Gives the journals that are left to seal.

    A crash in the middle of a commit leaves records that no position acknowledges; those are cut off. If there
    are later ones still, it is the position that was lost, and every whole record is kept.
    """
    for leftover in (*folder.path.glob(f".*{TEMPORARY}"), *folder.path.glob(f"*/.*{TEMPORARY}")):
        with contextlib.suppress(OSError):
            leftover.unlink()
    acknowledged: dict[Path, int] = {}
    newest = last_commit
    for journal in folder.journals():
        reader, first_commit, acknowledged[journal] = JournalReader(journal), None, 0
        for record in reader:
            first_commit, newest = first_commit or record.commit, max(newest, record.commit)
            if record.commit <= last_commit:
                acknowledged[journal] = record.end
        if reader.damage or (first_commit is None and journal.stat().st_size > _TORN_HEADER):
            del acknowledged[journal]
    for journal, end in acknowledged.items() if newest <= last_commit + 1 else ():
        if end:
            os.truncate(journal, end)
        else:
            journal.unlink()
    return folder.journals()
