"""Refreshes the history and the report after each checkpoint, in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

_LEAST_INTERVAL = 10.0
"""Host seconds: a rehearsal passes checkpoints faster than reports can be written."""


class ReportRefresher:
    def __init__(self, folder: Path, now: float) -> None:
        self.is_stale = False
        self._folder, self._started_at = folder, now
        self._process: subprocess.Popen[bytes] | None = None

    def tend(self, now: float) -> None:
        is_busy = self._process is not None and self._process.poll() is None
        if not self.is_stale or is_busy or now < self._started_at + _LEAST_INTERVAL:
            return
        self.is_stale, self._started_at = False, now
        # -P keeps a user's own config.py in the working folder from shadowing ours.
        command = [
            sys.executable,
            "-P",
            "-m",
            "bench",
            "analyze",
            "--quiet",
            "--jobs",
            "1",
            str(self._folder.resolve()),
        ]
        silent = subprocess.DEVNULL
        try:
            priority = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0)
            self._process = subprocess.Popen(
                command, stdin=silent, stdout=silent, stderr=silent, creationflags=priority
            )
            if hasattr(os, "setpriority"):
                os.setpriority(os.PRIO_PROCESS, self._process.pid, 19)
        except OSError:
            self.is_stale = True

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
