from pathlib import Path
from typing import Annotated

import typer

from config.document import find_file
from config.errors import InputError
from protocols.campaign import LIBRARY

_TEMPLATES = LIBRARY / "templates"


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write them; it is created if need be.")],
    start_from: Annotated[str | None, typer.Option("--from", help="Copy only this library campaign instead.")] = None,
) -> None:
    """Write a commented campaign.yaml and a simulated bench.yaml that run as they are."""
    files = {folder / name: _TEMPLATES / name for name in ("campaign.yaml", "bench.yaml")}
    if start_from:
        files = {folder / "campaign.yaml": find_file(start_from, LIBRARY, "campaign")}
    if taken := [f"{path}: already exists, and is left as it is" for path in files if path.exists()]:
        raise InputError(*taken)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, template in files.items():
            path.write_bytes(template.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot be written to: {error.strerror}") from None
    where = "--simulate" if start_from else "--bench bench.yaml"
    print(f"Wrote {' and '.join(str(path) for path in files)}. In that folder, try:")
    print(f"  capbench check campaign.yaml{'' if start_from else ' ' + where}")
    print(f"  capbench run campaign.yaml {where} --out first-run")
