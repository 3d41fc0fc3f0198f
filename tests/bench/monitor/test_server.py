"""What the monitor serves, and to whom."""

import asyncio
import contextlib
import http.client
import json
import shutil
import threading

import pytest
from starlette.responses import PlainTextResponse

from bench.archive import analyze, write_outputs
from bench.monitor import server
from bench.monitor.guard import Guard
from bench.monitor.overview import SILENT_AFTER, overview
from bench.monitor.view import CampaignView
from bench.store.folder import CampaignFolder
from tests import rehearsal

ROUTES = ("/", "/api/overview", "/api/trace?cell=A", "/api/excitation?cell=A", "/api/histories", "/report.html")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = rehearsal.Rehearsal(tmp_path_factory.mktemp("served")).start().folder.path
    write_outputs(analyze([folder]), folder)
    return folder


@contextlib.contextmanager
def serving(folder):
    def ask(path, method="GET", **headers):
        with contextlib.closing(http.client.HTTPConnection(*listener.getsockname(), timeout=90)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.body = response.read()
            return response

    with server.listen("127.0.0.1", 0) as listener:
        running = server.build(CampaignView(folder), listener, ["bench-pc"])
        thread = threading.Thread(target=running.run, args=([listener],))
        thread.start()
        try:
            yield ask
        finally:
            running.should_exit = True
            thread.join()


@pytest.fixture(scope="module")
def ask(finished):
    with serving(finished) as ask:
        yield ask


def contents(folder):
    """But for the lock, which is empty, and which any look at the state takes for an instant."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def test_it_serves_everything_and_changes_nothing(ask, finished):
    before = contents(finished)
    assert [ask(route).status for route in ROUTES] == [200] * len(ROUTES)
    assert {ask(route, method).status for route in ROUTES for method in ("POST", "PUT", "DELETE")} == {405}
    assert contents(finished) == before
    assert "default-src 'self'" in ask("/").getheader("Content-Security-Policy")


@pytest.mark.parametrize("host", ["localhost:8765", "127.0.0.1", "[::1]:80", "BENCH-PC:1"])
def test_its_own_names_are_answered(ask, host):
    assert ask("/api/overview", Host=host).status == 200


@pytest.mark.parametrize("host", ["elsewhere.example", "localhost.example", "localhost@a.example", "192.0.2.1", ""])
def test_other_names_are_refused(ask, host):
    assert {ask(route, Host=host).status for route in ROUTES} == {400}


@pytest.mark.parametrize(("host", "status"), [("192.0.2.1:8765", 200), ("bench-pc", 200), ("elsewhere.example", 400)])
def test_on_the_network_bare_addresses_are_answered_too(host, status):
    sent = []

    async def send(message):
        sent.append(message)

    guard = Guard(PlainTextResponse("page"), ["bench-pc"], is_public=True)
    asyncio.run(guard({"type": "http", "headers": [(b"host", host.encode())]}, None, send))
    assert sent[0]["status"] == status


@pytest.mark.parametrize(
    "path",
    ["/plan.json", "/../bench.yaml", "/static/../app.py", "/static/%2e%2e/app.py", "/api/trace?cell=..", "/api/trace"],
)
def test_no_path_comes_from_a_request(ask, path):
    assert ask(path).status == 404


@pytest.mark.parametrize("query", ["start=nan", "end=inf", "last=-1", "start=x", "end=1e300"])
def test_bad_times_are_refused(ask, query):
    assert ask(f"/api/trace?cell=A&{query}").status == 400


@pytest.mark.parametrize("query", ["start=5&end=5", "start=9&end=1", "start=1e10", "end=0", "last=0", "last=1e-300"])
def test_odd_times_are_answered(ask, query):
    assert json.loads(ask(f"/api/trace?cell=A&{query}").body)["caption"]


def test_links_out_of_the_campaign_are_not_followed(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "campaign")
    for name in ("report.html", "figures.json", "events.jsonl", "A"):
        (folder / name).rename(tmp_path / name)
        try:
            (folder / name).symlink_to(tmp_path / name)
        except OSError:
            pytest.skip("this user may not make links")
    with serving(folder) as ask:
        assert [ask(route).status for route in ("/report.html", "/api/histories", "/api/overview")] == [404, 404, 503]
        assert json.loads(ask("/api/trace?cell=A").body)["caption"] == "No samples in this stretch."


def test_a_campaign_that_has_written_no_status(finished, tmp_path):
    folder = tmp_path / "campaign"
    folder.mkdir()
    shutil.copy(finished / "plan.json", folder)
    seen = CampaignView(folder).overview()
    assert (seen["state"], seen["wrote"], seen["cells"]) == ("Dead", "has not written yet", [])


@pytest.mark.parametrize(("age", "state"), [(1, "Running"), (SILENT_AFTER + 1, "Not responding")])
def test_a_run_that_hangs_is_not_shown_as_well(finished, age, state):
    status = CampaignFolder(finished).status() | {"state": "running"}
    assert overview(status, [], {}, status["written"] + age)["state"] == state


def test_an_unconfirmed_safe_state_is_an_alert_until_the_next_resume(finished):
    status, event = CampaignFolder(finished).status(), {"time": 1, "utc": 1, "cell": None}
    unsafe, resumed = event | {"kind": "unsafe", "message": "relay welded"}, event | {"kind": "resumed", "message": ""}
    assert overview(status, [unsafe], {}, 0)["alerts"] == [{"tone": "bad", "text": "Go and look: relay welded"}]
    assert overview(status, [unsafe, resumed], {}, 0)["alerts"] == []


def test_bad_input_gets_one_message(capbench, finished, tmp_path):
    with server.listen("127.0.0.1", 0) as taken:
        cases = {
            "is not a campaign": [tmp_path],
            "cannot listen on 127.0.0.1, port": [finished, "--port", taken.getsockname()[1]],
            "--host is empty": [finished, "--host", ""],
        }
        for message, words in cases.items():
            result = capbench("monitor", *words)
            assert (result.code, len(result.err.splitlines())) == (2, 1)
            assert message in result.err


def test_a_second_monitor_takes_another_port_on_loopback(monkeypatch):
    with server.listen("127.0.0.1", 0) as first:
        monkeypatch.setattr(server, "USUAL_PORT", first.getsockname()[1])
        with server.listen("127.0.0.1", None) as second:
            assert server.address_of(second) != server.address_of(first)
            assert not server.is_public(second)
