"""Sets up the checkout's own virtual environment, with nothing but Python to start from."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")
PINS = "constraints.txt"


def prepare(extras: str = "") -> None:
    """Installs the checkout at the pinned versions, unless that has been done since they last changed."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"capbench needs Python 3.11 or later; this is {sys.version.split()[0]}")
    # uv leaves compiling to the first import. Where that may not be kept, every start takes seconds longer.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    wanted = hashlib.sha256(b"".join((ROOT / name).read_bytes() for name in ("pyproject.toml", PINS))).hexdigest()
    stamp = VENV / f"installed-{extras or 'base'}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing capbench into {VENV} ...", file=sys.stderr, flush=True)
    if not _succeeds(PYTHON, "-m", "pip", "--version", quiet=True) and not _succeeds(
        sys.executable, "-m", "venv", VENV
    ):
        sys.exit("Python could not make a virtual environment; on Debian and Ubuntu, install python3-venv")
    install(PYTHON, "--editable", f".[{extras}]" if extras else ".")
    stamp.write_text(wanted)


def install(python: Path, *what: str | Path) -> None:
    """uv is many times faster; pip is the fallback, as only it reads a site's pip configuration."""
    common = ("install", "--quiet", "--constraint", PINS)
    has_uv = _succeeds(PYTHON, "-m", "pip", *common, "uv")
    if has_uv and _succeeds(PYTHON, "-m", "uv", "pip", *common, "--python", python, *what):
        return
    if not _succeeds(PYTHON, "-m", "pip", "--python", python, *common, *what):
        sys.exit("The installation failed; the installer's message is above")


def _succeeds(*command: str | Path, quiet: bool = False) -> bool:
    try:
        return subprocess.run(command, cwd=ROOT, capture_output=quiet).returncode == 0
    except OSError:
        return False
