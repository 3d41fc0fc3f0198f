"""Sends the events that a person must know of through Apprise, on a thread that the loop never waits for."""

import contextlib
import logging
import os
import queue
import threading
from pathlib import Path
from typing import Any

from bench.sequencer.site import Event
from config.bench import Alerts
from config.document import Document
from config.errors import InputError

ENVIRONMENT_VARIABLE = "CAPBENCH_ALERTS"
_URGENT = ("trip", "unsafe", "tripped", "interrupted")
_WORTH_AN_ALERT = (
    *_URGENT,
    *("warning", "suspended", "recovered", "resumed", "prompt", "checkpoint", "end-of-life", "heartbeat"),
    *("stopped", "finished"),
)
_LAST_WORDS = 10.0
"""Seconds that alerts still get when the process ends."""


def load_services(bench_file: Path | None) -> Any:
    """An Apprise object, or None where no alerts are set up. No message here repeats a URL."""
    urls = [(url, f"{ENVIRONMENT_VARIABLE}: an entry") for url in os.environ.get(ENVIRONMENT_VARIABLE, "").split()]
    config: Path | None = None
    if bench_file and (document := Document.load(bench_file)).data.get("alerts"):
        alerts = document.part("alerts").validate(Alerts)
        urls += [(url, str(document.problem("this", "alerts", "urls", n))) for n, url in enumerate(alerts.urls)]
        config = bench_file.parent / alerts.config if alerts.config else None
    if not (urls or config):
        return None

    import apprise

    # Apprise logs URLs and server replies.
    logging.getLogger("apprise").disabled = True
    services = apprise.Apprise()
    for url, place in urls:
        if not services.add(url):
            raise InputError(f"{place} is not an alert URL that Apprise knows")
    if config:
        listed, before = apprise.AppriseConfig(), len(services)
        if (
            not (config.is_file() and listed.add(str(config.resolve())) and services.add(listed))
            or len(services) == before
        ):
            raise InputError(f"{config}: no alert service can be read from it")
    return services


class Alerter:
    def __init__(self, services: Any, title: str) -> None:
        self._services, self._title = services, title
        self._outbox: queue.Queue[Event | None] = queue.Queue(500)
        self._thread = threading.Thread(target=self._send_all, name="alerts", daemon=True)
        self.failed = 0
        if services:
            self._thread.start()

    def tell(self, event: Event) -> None:
        if self._services and event["kind"] in _WORTH_AN_ALERT:
            with contextlib.suppress(queue.Full):
                self._outbox.put_nowait(event)

    def close(self) -> None:
        if self._services:
            with contextlib.suppress(queue.Full):
                self._outbox.put_nowait(None)
            self._thread.join(_LAST_WORDS)

    def _send_all(self) -> None:
        while True:
            # What piles up behind a slow server, or comes from many cells at once, goes as one message.
            batch = [self._outbox.get()]
            while not self._outbox.empty():
                batch.append(self._outbox.get())
            if events := [event for event in batch if event]:
                self._send(events)
            if None in batch:
                return

    def _send(self, events: list[Event]) -> None:
        kinds = [event["kind"] for event in events]
        urgent = [kind for kind in kinds if kind in _URGENT]
        body = "\n".join(f"{e['cell']}: {e['message']}" if e["cell"] else e["message"] for e in events)
        try:
            sent = self._services.notify(
                body, f"{self._title}: {(urgent or kinds)[0]}", "failure" if urgent else "info", body_format="text"
            )
        except Exception:
            sent = False
        self.failed += not sent
