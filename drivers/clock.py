"""The computer's own clock."""

import threading
import time
from concurrent.futures import Future
from typing import Any

LONGEST_WAIT = 0.1


class SystemClock:
    """Real time, counted on from `start` seconds."""

    def __init__(self, start: float = 0.0) -> None:
        # perf_counter is monotonic too, and on Windows far finer than time.monotonic.
        self._origin = time.perf_counter() - start
        self._woken = threading.Event()

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def utc(self) -> float:
        return time.time()

    def host_seconds(self) -> float:
        return time.perf_counter()

    def wait_until(self, moment: float, for_person: bool = False) -> None:
        if self._woken.wait(min(max(moment - self.now(), 0.0), LONGEST_WAIT)):
            self._woken.clear()

    def allow_for(self, work: Future[Any]) -> None:
        """Real time does not wait."""

    def wake(self) -> None:
        self._woken.set()
