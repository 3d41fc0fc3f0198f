"""Requests from another terminal, left as files so that they need no socket and outlive a crash."""

import contextlib
import json
import secrets
from pathlib import Path
from typing import Any

from bench.store.files import replace_file
from bench.store.folder import CampaignFolder


def send(folder: CampaignFolder, action: str, **details: Any) -> Path:
    """The file stays until the campaign has acted on it."""
    folder.requests_folder.mkdir(exist_ok=True)
    earlier = [int(path.name.partition("-")[0]) for path, _ in pending(folder)]
    path = folder.requests_folder / f"{max(earlier, default=0) + 1:06}-{secrets.token_hex(4)}.json"
    replace_file(path, json.dumps({"action": action, **details}).encode())
    return path


def pending(folder: CampaignFolder) -> list[tuple[Path, dict[str, Any]]]:
    """Oldest first."""
    requests = []
    for path in sorted(folder.requests_folder.glob("[0-9][0-9][0-9][0-9][0-9][0-9]-*.json")):
        with contextlib.suppress(OSError, ValueError):
            requests.append((path, json.loads(path.read_bytes())))
    return requests
