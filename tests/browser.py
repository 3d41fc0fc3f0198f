"""Headless Chromium, and a monitor for it to look at. The scripts use these too."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlsplit

PATIENCE = 90.0
"""Seconds. Only a failing test waits this long."""
NO_CHROMIUM = "no Chromium was found; install Chromium, Chrome or Edge, or name its program in CAPBENCH_CHROMIUM"
DESKTOP, PHONE = {"width": 1360, "height": 900}, {"width": 390, "height": 800}

_PROGRAMS = (
    "chromium",
    "chromium-browser",
    "google-chrome",
    "microsoft-edge",
    r"C:\Program Files\Google\Chrome\Application\chrome.exe",
    r"C:\Program Files (x86)\Microsoft\Edge\Application\msedge.exe",
    "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome",
)


@contextlib.contextmanager
def chromium():
    """None where there is none. One that CAPBENCH_CHROMIUM names has to start."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        found = (shutil.which(name) for name in (*_PROGRAMS, playwright.chromium.executable_path))
        if not (program := os.environ.get("CAPBENCH_CHROMIUM") or next(filter(None, found), None)):
            yield None
            return
        with playwright.chromium.launch(executable_path=shutil.which(program) or program) as browser:
            yield browser


def until(condition, patience=PATIENCE, pause=time.sleep):
    """Gives what the condition gave."""
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, f"not within {patience:g} s"
        pause(0.1)
    return found


class Tab:
    """A page that notes every complaint, dialog and request, and lets no request go elsewhere."""

    def __init__(self, browser, url, viewport=DESKTOP, **options):
        self.complaints, self.requests, self._url = [], [], url
        self.page = page = browser.new_page(viewport=viewport, **options)
        page.set_default_timeout(1000 * PATIENCE)
        page.on("console", lambda said: said.type in ("error", "warning") and self.complaints.append(said.text))
        page.on("pageerror", lambda error: self.complaints.append(str(error)))
        page.on("dialog", lambda dialog: (self.complaints.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda request: self.requests.append(request.url))
        page.route(self._is_foreign, lambda route: route.abort())
        page.goto(url)

    def _is_foreign(self, url):
        if self._url.startswith("file:"):
            return url != self._url and not url.startswith(("data:", "blob:"))
        return urlsplit(url.removeprefix("blob:")).netloc != urlsplit(self._url).netloc and not url.startswith("data:")

    def until(self, condition, patience=PATIENCE):
        return until(condition, patience, lambda seconds: self.page.wait_for_timeout(1000 * seconds))

    def drawn(self):
        self.until(
            lambda: self.page.evaluate("'shown' in document.body.dataset && !document.querySelector('[aria-busy]')")
        )
        return self

    def text(self, selector):
        return "\n".join(self.page.locator(selector).all_text_contents())

    def card(self, title):
        return self.page.locator(".card", has=self.page.get_by_role("heading", name=title, exact=True))

    def faults(self):
        return [*self.complaints, *filter(self._is_foreign, self.requests)]


@contextlib.contextmanager
def capbench_process(*words, **options):
    command = [sys.executable, "-m", "bench", *map(str, words)]
    with subprocess.Popen(command, cwd=Path(__file__).parent.parent, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def monitor(folder):
    """Gives its process and its address."""
    with capbench_process("monitor", folder, "--port", 0, stdout=subprocess.PIPE) as process:
        yield process, re.search(r"http://\S+", process.stdout.readline())[0]
