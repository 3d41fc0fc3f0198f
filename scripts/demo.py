"""Installs capbench into .venv and runs `capbench demo`, passing on any arguments."""

import subprocess
import sys

from environment import PROGRAMS, prepare

if __name__ == "__main__":
    prepare()
    code = subprocess.call([PROGRAMS / "capbench", "demo", *sys.argv[1:]])
    print(f"The command is {PROGRAMS / 'capbench'}", file=sys.stderr)
    sys.exit(code)
