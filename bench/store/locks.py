"""Locks that the operating system drops when their process dies, so that a crash leaves none stale."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from config.errors import InputError

_PATIENCE = 1.5
"""Long enough to outlast another process's `is_held`."""


@contextlib.contextmanager
def holding(path: Path, refusal: str) -> Iterator[None]:
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(timeout=_PATIENCE, poll_interval=0.02)
    except Timeout:
        raise InputError(refusal) from None
    try:
        yield
    finally:
        lock.release()


def is_held(path: Path, wait: float = 0.2) -> bool:
    """Whether a process holds the lock for all of the next `wait` seconds. Others only peek, like this."""
    try:
        if path.exists():
            with FileLock(path, mode=0o666).acquire(timeout=wait, poll_interval=0.03):
                pass
    except Timeout:
        return True
    except OSError:
        # A read-only copy: nothing can be running in it.
        return False
    return False


def instrument_lock(address: str) -> Path:
    """One for the whole computer, whichever bench file names the instrument."""
    digest = hashlib.sha256(address.strip().lower().encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir()) / f"capbench-instrument-{digest}.lock"
