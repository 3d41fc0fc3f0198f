import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from drivers.roles import InstrumentError
from tests.rehearsal import MEASURE, Rehearsal, bench, campaign, fault, write_yaml

SECRET = "hunter2token"


@pytest.fixture
def server(monkeypatch):
    """Takes Apprise's JSON posts on loopback, and answers only while `answering` is set."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            listener.bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"])))["message"])
            listener.answering.wait()
            self.send_response(200)
            self.end_headers()

        def log_message(self, *_):
            pass

    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listener:
        listener.bodies, listener.answering = [], threading.Event()
        listener.url = f"json://lab:{SECRET}@127.0.0.1:{listener.server_port}/"
        threading.Thread(target=listener.serve_forever, args=(0.02,)).start()
        yield listener
        listener.answering.set()
        listener.shutdown()


def test_alerts_go_out_and_their_credentials_stay_out_of_the_campaign(tmp_path, server):
    server.answering.set()
    frail = {"name": "frail", "rated_voltage": "2.7 V", "max_voltage": "2.85 V", "capacitance": "25 F", "esr": "42 mΩ"}
    cells = [{"id": "A", "type": frail | {"simulation": {"life": "5 h"}}}, "B"]
    written = campaign(cells, [{"prompt": "Weigh it."}, *MEASURE], {"at": ["0 h", "30 h"]})
    wiring = bench("AB", [fault("open-sense", 5000, target="B")]) | {"alerts": {"urls": [server.url]}}
    rehearsal = Rehearsal(tmp_path, written, wiring)
    rehearsal.on("prompt", lambda event: rehearsal.send("answer", askers=[event["cell"]], text=""))
    rehearsal.at(4000, rehearsal.interrupt).at(100_000, rehearsal.let_time_pass).start().resume()
    sent = "\n".join(server.bodies)
    for news in ("A: Weigh it.", "checkpoint 0 is done", "resumed after", "B: the voltage jumped", "A: end of life"):
        assert news in sent
    assert "running with 1 of 2 channels" in sent
    stored = b"".join(path.read_bytes() for path in rehearsal.folder.path.rglob("*") if path.is_file())
    assert SECRET.encode() not in stored + str(rehearsal.events).encode()


def test_a_dead_alert_server_does_not_hold_up_the_campaign(tmp_path, server, monkeypatch):
    monkeypatch.setenv("CAPBENCH_ALERTS", f"{server.url}?rto=600")
    rehearsal = Rehearsal(tmp_path)
    # Had the loop waited for the first alert, the server would never be let go.
    assert rehearsal.on("finished", lambda _: server.answering.set()).start().state == "finished"
    assert "the campaign is finished" in server.bodies[-1]


def test_a_resume_that_cannot_reach_the_bench_says_so(tmp_path, server):
    def unplugged(rig):
        raise InstrumentError("oven does not answer")

    server.answering.set()
    rehearsal = Rehearsal(tmp_path, campaign(), bench() | {"alerts": {"urls": [server.url]}})
    rehearsal.at(10, rehearsal.interrupt).start().on_connect.append(unplugged)
    with pytest.raises(InstrumentError):
        rehearsal.resume()
    assert server.bodies[-1] == "cannot resume: oven does not answer"


def test_a_bad_alert_url_is_refused_without_being_repeated(tmp_path, capbench):
    wiring = write_yaml(tmp_path / "bench.yaml", bench() | {"alerts": {"urls": [f"nonsense://{SECRET}"]}})
    result = capbench("check", write_yaml(tmp_path / "campaign.yaml", campaign()), "--bench", wiring)
    assert (result.code, "not an alert URL" in result.err, SECRET in result.err + result.out) == (2, True, False)
