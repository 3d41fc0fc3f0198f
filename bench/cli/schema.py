import json
from typing import Annotated

import typer

from bench.campaign.schemas import SCHEMAS
from config.errors import InputError, suggest


def command(kind: Annotated[str, typer.Argument(help="campaign, protocol, bench or cell.")] = "campaign") -> None:
    """Print a JSON Schema, with which an editor completes and checks a YAML file as you type."""
    if kind not in SCHEMAS:
        raise InputError(f"there is no schema of '{kind}'; {suggest(kind, SCHEMAS)}")
    print(json.dumps(SCHEMAS[kind](), indent=1))
