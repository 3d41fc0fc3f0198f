"""The live page draws a bounded number of points, at a bounded cost, however long the campaign."""

import numpy as np
import pytest

from analysis.report.plot import unpacked
from analysis.settings import Settings
from analysis.trace import Context
from bench.monitor import pages, traces
from bench.monitor.decimation import extremes
from bench.monitor.samples import BINS, CellSamples
from bench.store.journal import JournalWriter, frame
from bench.store.run_journal import GAP, HEADER, SAMPLES, STEP, encode_json, encode_samples
from bench.store.runs import new_header, seal

MOST_POINTS = 2 * BINS + 2
SIX_WEEKS = 42 * 86400
SPIKE = 1_234_567


class Written:
    """A run of one cell, written as the sequencer does."""

    def __init__(self, folder, number=0, start=0.0, kind="aging"):
        self.path = folder / f"{number:03}-{kind}.journal"
        header = new_header(Context(kind=kind), ["time", "voltage", "current"], campaign_time=start)
        self.add(HEADER, encode_json(header))

    def add(self, kind, *payloads):
        writer = JournalWriter(self.path)
        writer.append(frame(kind, 1, payload) for payload in payloads)
        writer.close()
        return self

    def samples(self, time, voltage=2.7, current=0.0, blocks=1):
        columns = np.array(np.broadcast_arrays(time, voltage, current), float)
        parts = np.array_split(columns, blocks, axis=1)
        return self.add(
            SAMPLES, *(encode_samples(dict(zip(("time", "voltage", "current"), p, strict=True))) for p in parts)
        )


def cell_in(folder):
    return CellSamples(lambda: sorted(folder.glob("*-*.*")))


def drawn(answer, row=0):
    trace = answer["figure"]["data"][row]
    return answer["origin"] + answer["seconds"] * unpacked(trace["x"]).astype(float), unpacked(trace["y"])


@pytest.fixture(scope="module", params=["live", "sealed"])
def six_weeks(request, tmp_path_factory):
    folder, time = tmp_path_factory.mktemp("long"), np.arange(0, SIX_WEEKS, 2.0)
    voltage = 2.7 + np.random.default_rng(0).normal(0, 1e-4, len(time))
    voltage[SPIKE], voltage[SPIKE + 1] = 3.25, 0.5
    run = Written(folder).samples(time, voltage, blocks=4000)
    if request.param == "sealed":
        seal(run.path)
    return cell_in(folder), time, voltage.astype("f4")


@pytest.mark.parametrize("span", [SIX_WEEKS, 7 * 86400, 86400, 3600, 60])
def test_every_zoom_is_bounded_and_keeps_a_spike_of_one_sample(six_weeks, span):
    cell, time, _ = six_weeks
    samples, reads, kept = cell.look(), pages._kept.cache_info(), pages._kept
    start = max(time[SPIKE] - 0.7 * span, 0)
    _, voltage = drawn(traces.trace(samples, start, start + span, None))
    assert len(voltage) <= MOST_POINTS
    assert (voltage.max(), voltage.min()) == (3.25, 0.5)
    assert sum(kept.cache_info()[:2]) - sum(reads[:2]) <= BINS / pages.DIGEST_BINS + 2 < len(samples.pages)


def test_the_closest_zoom_gives_the_samples_themselves(six_weeks):
    cell, time, voltage = six_weeks
    answer = traces.trace(cell.look(), time[SPIKE] - 19, time[SPIKE] + 19, None)
    rows = slice(SPIKE - 10, SPIKE + 11)
    assert drawn(answer)[0] == pytest.approx(time[rows], abs=1e-4)
    assert np.array_equal(drawn(answer)[1], voltage[rows])
    assert answer["caption"] == "Every sample: 19."


def test_a_growing_journal_is_read_once_and_survives_sealing(tmp_path, monkeypatch):
    run, cell = Written(tmp_path).samples(np.arange(3000.0), blocks=3000), cell_in(tmp_path)
    assert cell.look().end == 2999
    decoded, decode = [], pages.decode_samples
    monkeypatch.setattr(pages, "decode_samples", lambda payload: decoded.append(payload) or decode(payload))
    run.samples([3000.0])
    with run.path.open("ab") as stream:
        stream.write(frame(SAMPLES, 2, bytes(100))[:40])
    before_sealing = cell.look()
    assert (before_sealing.end, len(decoded)) == (3000, 1)
    seal(run.path)
    assert "extremes" in traces.trace(before_sealing, 10, 20, None)["caption"]
    assert traces.trace(cell.look(), 10, 20, None)["caption"] == "Every sample: 11."


def test_no_line_crosses_a_gap_or_a_wait_between_runs(tmp_path):
    Written(tmp_path, 0, kind="checkpoint").samples(np.arange(10.0))
    Written(tmp_path, 1, 100).samples(np.arange(10.0))
    Written(tmp_path, 2, 110).samples(np.arange(10.0))
    Written(tmp_path, 3, 200).add(GAP, encode_json({"start": -80, "end": 0, "cause": "killed"})).samples(
        np.arange(10.0)
    )
    answer = traces.trace(cell_in(tmp_path).look(), None, None, None)
    assert np.flatnonzero(np.isnan(drawn(answer)[1])).tolist() == [10, 31]
    assert [(shape["x0"], shape["x1"]) for shape in answer["figure"]["layout"]["shapes"]] == [(120, 200)]


def test_a_damaged_run_is_named_and_the_rest_is_drawn(tmp_path):
    (tmp_path / "000-aging.h5").write_bytes(b"not HDF5")
    (tmp_path / "002-aging.journal").touch()
    Written(tmp_path, 1).samples(np.arange(10.0))
    caption = traces.trace(cell_in(tmp_path).look(), None, None, None)["caption"]
    assert caption.startswith("Every sample: 10. Unreadable: 000-aging.h5;")


def test_a_cell_with_no_samples_yet(tmp_path):
    samples = cell_in(tmp_path).look()
    assert traces.trace(samples, None, None, 60)["caption"] == "No samples in this stretch."
    assert traces.excitation(samples, Settings()) is None


def test_the_running_estimate_follows_an_excitation_that_has_not_ended(tmp_path):
    time = np.arange(0.005, 20, 0.01)
    current = 1 + 0.4 * (-1) ** np.arange(len(time))
    voltage = 1 + 0.02 * current + (np.cumsum(current) - current / 2) * 0.01 / 25
    run, cell = Written(tmp_path, start=7200, kind="checkpoint"), cell_in(tmp_path)
    run.add(STEP, encode_json({"number": 1, "kind": "excite", "start": 0.0}))
    counts = []
    for half in np.split(np.arange(len(time)), 2):
        run.samples(time[half], voltage[half], current[half], blocks=50)
        answer = traces.excitation(cell.look(), Settings())
        milliohms, farads = (unpacked(trace["y"]) for trace in answer["figure"]["data"])
        assert (milliohms[-1], farads[-1]) == pytest.approx((20, 25), rel=0.005)
        counts.append(len(milliohms))
    assert counts[1] > 1.8 * counts[0]


@pytest.mark.parametrize("seed", range(5))
def test_extremes_are_those_of_each_stretch(seed):
    random = np.random.default_rng(seed)
    time, values = np.sort(100 * random.random(5000) ** 4), random.integers(0, 50, 5000).astype(float)
    values[random.random(5000) < 0.1] = np.nan
    kept_time, kept = extremes(time, values, 0, 100, 20)
    assert len(kept) <= 42
    assert np.array_equal(kept, values[np.searchsorted(time, kept_time)])
    for stretch in range(20):
        every, few = values[time // 5 == stretch], kept[kept_time // 5 == stretch]
        assert (few.min(), few.max()) == (np.nanmin(every), np.nanmax(every))
