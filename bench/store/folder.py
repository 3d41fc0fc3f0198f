"""A campaign's folder, as any process may read it. Quick to import: `status` needs little else."""

import contextlib
import json
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from config.errors import InputError, Problem

if TYPE_CHECKING:
    from protocols.plan import Plan

JOURNAL, SEALED = ".journal", ".h5"
_RUN_NAME = re.compile(r"(\d{3,})-(aging|checkpoint)\.(h5|journal)")
_EVENT_BYTES = 1000
_EVENT_KEYS = {"time", "kind", "cell", "message"}
_STATUS_KEYS = {"name", "state", "time", "cells", "chambers", "prompts"}


def is_campaign(path: Path) -> bool:
    return (path / "plan.json").is_file()


def run_number(path: Path) -> int:
    return int(path.name.partition("-")[0])


class CampaignFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.plan_file = path / "plan.json"
        self.position_file = path / "position.log"
        self.events_file = path / "events.jsonl"
        self.status_file = path / "status.json"
        self.requests_folder = path / ".requests"
        self.lock_file = path / ".lock"

    @classmethod
    def existing(cls, path: Path) -> "CampaignFolder":
        if not is_campaign(path):
            cause = "it has no plan.json" if path.is_dir() else "there is no such folder"
            raise InputError(Problem(f"is not a campaign: {cause}", str(path)))
        return cls(path)

    def runs(self) -> list[Path]:
        """By cell and number: each sealed run, or its journal while it has not been sealed."""
        found = {}
        for path in sorted(self.path.glob("*/*-*.*"), reverse=True):
            if _RUN_NAME.fullmatch(path.name):
                found[path.parent.name, run_number(path)] = path
        return [found[key] for key in sorted(found)]

    def journals(self) -> list[Path]:
        return sorted(path for path in self.path.glob(f"*/*{JOURNAL}") if _RUN_NAME.fullmatch(path.name))

    def launch(self) -> dict[str, Any]:
        """How it was started: id, simulated, seed, speed, bench_file; and the plan as plain data."""
        from bench.store.run_journal import require_known_version

        try:
            stored: dict[str, Any] = json.loads(self.plan_file.read_bytes())
            version = stored["format_version"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(Problem(f"cannot be read: {error}", str(self.plan_file))) from None
        require_known_version(version, self.plan_file)
        for part, keys in (("launch", {"simulate", "id"}), ("plan", {"name"})):
            if not _has(stored.get(part), keys):
                raise InputError(Problem(f"is damaged: its '{part}' is missing or incomplete", str(self.plan_file)))
        return stored

    def plan(self) -> "Plan":
        from config.fields import STORED
        from protocols.plan import Plan

        try:
            return Plan.model_validate(self.launch()["plan"], context=STORED)
        except (ValueError, KeyError) as error:
            raise InputError(
                Problem(f"is damaged: {' '.join(str(error).split())[:200]}", str(self.plan_file))
            ) from None

    def position(self) -> tuple[int, dict[str, Any] | None]:
        """The last commit's number and position; (0, None) if nothing was ever committed."""
        from bench.store.position_log import last_position

        commit, position = last_position(self.position_file)
        if position is None and any(path.suffix == SEALED for path in self.runs()):
            cause = "is lost or unreadable"
        elif position and position["lanes"].keys() != {lane.name for lane in self.plan().lanes}:
            cause = "belongs to another campaign"
        else:
            return commit, position
        raise InputError(Problem(f"{cause}, so the runs can only be analysed", str(self.position_file)))

    def events(self, last: int | None = None) -> list[dict[str, Any]]:
        """Each with time, utc, kind, cell and message. Lines torn by a crash are passed over."""
        events = []
        with contextlib.suppress(FileNotFoundError), self.events_file.open("rb") as stream:
            if last:
                stream.seek(max(stream.seek(0, 2) - last * _EVENT_BYTES, 0))
            for line in stream:
                with contextlib.suppress(ValueError):
                    events.append(json.loads(line))
        return [event for event in events if _has(event, _EVENT_KEYS)][-(last or 0) :]

    def status(self) -> dict[str, Any]:
        """What the run last published, with `alive`, `written` (Unix time) and the state `dead` worked out."""
        from bench.store.locks import is_held

        # In this order, a run that ends between the two is not taken for dead.
        alive = is_held(self.lock_file)
        status = self._published() or self._unpublished()
        if not alive:
            status = self._as_it_ended(status)
        return status | {
            "alive": alive,
            "state": "dead" if status["state"] == "running" and not alive else status["state"],
        }

    def _published(self) -> dict[str, Any] | None:
        with contextlib.suppress(OSError, ValueError):
            status: dict[str, Any] = json.loads(self.status_file.read_bytes())
            if _has(status, _STATUS_KEYS):
                return status | {"written": self.status_file.stat().st_mtime}
        return None

    def _unpublished(self) -> dict[str, Any]:
        name = self.launch()["plan"]["name"]
        return {"name": name, "state": "running", "written": None, "cells": [], "chambers": [], "prompts": []}

    def _as_it_ended(self, status: dict[str, Any]) -> dict[str, Any]:
        """The status is written after the position, without an fsync: a kill or a power cut can leave it stale."""
        from bench.store.position_log import last_position

        position = last_position(self.position_file)[1]
        if position is None or position["state"] == status["state"] or position["time"] < status.get("time", 0.0):
            return status
        cells: list[dict[str, Any]] = []
        for cell in status["cells"]:
            if lane := position["lanes"].get(cell["lane"]):
                stress = lane["stress"][sum(other["lane"] == cell["lane"] for other in cells)]
                cells.append(
                    cell
                    | dict.fromkeys(("step", "voltage", "current", "temperature"))
                    | {"state": "tripped" if lane["trip"] else lane["ending"] or "waiting", "reason": lane["trip"]}
                    | {"stress_hours": stress / 3600, "checkpoints_done": lane["checkpoints_done"], "path": ""}
                )
        ended = {"state": position["state"], "cells": cells, "chambers": [], "prompts": []}
        if position["state"] == "finished" and status["written"]:
            ended |= {"time": position["time"], "remaining": 0.0, "next_checkpoint_in": None}
        return status | ended


def _has(record: object, keys: set[str]) -> bool:
    return isinstance(record, dict) and keys <= record.keys()
