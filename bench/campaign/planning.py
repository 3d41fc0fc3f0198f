"""From the names that a user gives to a checked plan."""

from pathlib import Path

from analysis.settings import Settings
from config import bench as benches
from config.bench import Bench
from config.document import Document, find_file
from config.errors import InputError, Problem
from drivers.catalogue import load_bench, rate_bench
from protocols import campaign as campaigns
from protocols.plan import Plan
from protocols.planner import make_plan


def find_bench(name: str) -> Path:
    return find_file(name, benches.LIBRARY, "bench")


def plan_campaign(campaign: str, bench_file: Path | None) -> Plan:
    """Raises the faults of the campaign and of the bench together."""
    path = find_file(campaign, campaigns.LIBRARY, "campaign")
    problems: list[Problem] = []
    bench: Bench | None = None
    try:
        bench = load_bench(Document.load(bench_file)) if bench_file else None
    except InputError as error:
        problems += error.problems
    try:
        document = Document.load(path)
        if isinstance(document.data.get("analysis"), dict):
            document.part("analysis").salvage(Settings, problems)
        plan = make_plan(document, bench, rate_bench)
    except InputError as error:
        raise InputError(*error.problems, *problems) from None
    if problems:
        raise InputError(*problems)
    return plan
