"""Installs capbench and its test tools into .venv and runs the tests, passing any arguments to pytest."""

import os
import subprocess
import sys

from environment import PYTHON, ROOT, prepare

if __name__ == "__main__":
    prepare("test")
    # One more worker than cores, as the real-time tests mostly wait.
    workers = str(min((os.cpu_count() or 1) + 1, 8))
    command = [PYTHON, "-m", "pytest", "-n", workers, "--dist", "loadfile", *sys.argv[1:]]
    sys.exit(subprocess.call(command, cwd=ROOT, env=os.environ | {"OMP_NUM_THREADS": "1"}))
