"""One browser tab stays open on a paced campaign, through a prompt, a kill, a resume and a trip."""

import re
import subprocess

import numpy as np
import pytest

from bench.store.folder import CampaignFolder, is_campaign
from tests import rehearsal
from tests.browser import Tab, capbench_process, monitor, until

NAME = "<script>alert(1)</script>"
QUESTION = "Is <b>the lid</b> shut?"
EXCITE = {"excite": {"levels": ["1 A"], "delta": "0.2 A", "toggle": "10 ms", "for": "8 s", "between": ["5 %", "95 %"]}}
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
TRIP_AFTER = 40 * 3600
TIMES = "plot => Array.from(plot._fullData[0].x)"


def test_the_page_follows_a_campaign(browser, tmp_path, capbench):
    steps = [*rehearsal.MEASURE, EXCITE, {"prompt": {"message": QUESTION}}]
    cells = [{"id": NAME, "channel": "A"}, "B"]
    written = rehearsal.campaign(cells, steps, {"at": ["0 h", "5000 h"]})
    wiring = rehearsal.bench(("A", "B"), [rehearsal.fault("hot-cell", TRIP_AFTER, target="A")])
    files = (
        rehearsal.write_yaml(tmp_path / "c.yaml", written),
        "--bench",
        rehearsal.write_yaml(tmp_path / "b.yaml", wiring),
    )
    out = tmp_path / "out"
    with capbench_process("run", *files, "--out", out, "--speed", 150, **SILENT) as run:
        until(lambda: is_campaign(out))
        with monitor(out) as (server, address):
            tab = Tab(browser, address)
            tab.until(lambda: tab.text("#state") == "Running")
            _answers_prompts(tab, lambda: capbench("answer", out))
            _values_update(tab)
            _shows_the_excitation(tab)
            _zooms_to_single_samples(tab)

            run.kill()
            tab.until(lambda: tab.text("#state") == "Dead", patience=10)
            assert "outputs may still be on" in tab.text("#alerts")
            assert "tripped" not in tab.text("#alerts")

            with capbench_process("resume", out, "--speed", 50_000, **SILENT) as resumed:
                _shows_the_trip(tab)
                assert tab.faults() == []

                server.kill()
                tab.until(lambda: tab.text("#state") == "No connection")
                reached = CampaignFolder(out).status()["time"]
                until(lambda: CampaignFolder(out).status()["time"] > reached)
                assert resumed.poll() is None


def _answers_prompts(tab, answer):
    tab.until(lambda: tab.text("#alerts").count(QUESTION) == 2)
    assert NAME in tab.text("#alerts")
    assert answer().code == 0
    tab.until(lambda: not tab.text("#alerts"))


def _values_update(tab):
    def stress():
        return float(re.match(r"[\d.]+", tab.text(".cell:first-child .stress"))[0])

    def trace_end():
        return tab.page.evaluate("document.querySelector('#trace .plot').layout.xaxis.range[1]")

    tab.until(lambda: re.search(r"2\.(700|699|701) V", tab.text(".cell:first-child .readings")) and stress() > 0)
    assert tab.text(".cell b").splitlines() == [NAME, "B"]
    assert "set to 50 °C" in tab.text("#tiles")
    assert "Expected finish" in tab.text("#tiles")
    before, end = stress(), tab.drawn() and trace_end()
    tab.until(lambda: stress() > before and trace_end() != end)


def _shows_the_excitation(tab):
    title = tab.until(lambda: tab.text("#excitation h3"))
    esr, capacitance = map(float, re.search(r"ESR ([\d.]+) mΩ, C\s([\d.]+)\sF", title).groups())
    assert NAME in title
    assert 10 < esr < 40
    assert capacitance == pytest.approx(25, rel=0.3)


def _zooms_to_single_samples(tab):
    page, plot = tab.page, tab.page.locator("#trace .plot")
    assert "extremes" in tab.text("#trace figcaption")
    for _ in range(8):
        page.locator("#trace").scroll_into_view_if_needed()
        tab.drawn()
        # Around the lowest current: the discharge, which is sampled at 20 Hz.
        x = plot.evaluate("""plot => {
            const [{ x, y }, axis] = [plot._fullData[1], plot._fullLayout.xaxis];
            const low = Array.from(x).filter((at, row) => y[row] < -1.9 && at > axis.range[0] && at < axis.range[1]);
            return axis._offset + axis.l2p(low[low.length >> 1]);
        }""")
        box, asked = plot.bounding_box(), plot.evaluate("plot => JSON.stringify(plot.figure.layout.xaxis)")
        page.mouse.move(box["x"] + x + 40, box["y"] + 100)
        with page.expect_response(re.compile(r"api/trace.*start=")):
            page.mouse.down()
            page.mouse.move(box["x"] + x - 40, box["y"] + 100, steps=3)
            page.mouse.up()
        tab.until(lambda: plot.evaluate("plot => JSON.stringify(plot.figure.layout.xaxis)") != asked)  # noqa: B023
        if "(s)" in tab.drawn().text("#trace .xtitle") and "Every sample" in tab.text("#trace figcaption"):
            break
    times = plot.evaluate(TIMES)
    assert "Every sample" in tab.text("#trace figcaption")
    assert np.median(np.diff(times)) == pytest.approx(0.05, rel=0.02)
    page.get_by_role("button", name="All", exact=True).click()
    page.mouse.move(0, 0)
    tab.until(lambda: "extremes" in tab.text("#trace figcaption"))


def _shows_the_trip(tab):
    tab.until(lambda: f"{NAME} tripped" in tab.text("#alerts"))
    assert tab.text("#state") == "Running"
    assert tab.text(".cell .pill").splitlines() == ["tripped", "aging"]
    tab.until(lambda: NAME in tab.text("#events li:has(.pill.bad)"))
    tab.until(lambda: "shaded gaps" in tab.text("#trace figcaption"))
    tab.page.locator(".cell").nth(1).click()
    tab.until(lambda: tab.text("#trace h3") == "Samples of B")
