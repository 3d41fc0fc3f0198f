"""Trouble on the wire: a reply is right or it is an error, and the link comes back."""

import contextlib
import socket
import threading
import time

import numpy as np
import pytest

from bench.sequencer.safe_state import make_bench_safe
from drivers.catalogue import load_bench
from drivers.connect import open_real
from drivers.emulators.server import HOST
from drivers.roles import InstrumentError
from drivers.samples import Sampling
from tests.drivers.benches import PATIENCE, SOCKET, VOLTS, around, connected, document, insisting
from tests.drivers.runs import WIRE_FAULTS, side_by_side

HASTY = {"timeout": "0.3 s"}
POLLED = ["keithley-2450", "keysight-aps", "rigol-dp800", "rigol-dl3000", "scpi-load", "keysight-34970a", "ni-daq"]


def spoil(bench, driver, fault):
    faults = bench.emulated.servers[driver].faults
    faults.delay = 1.0
    faults.pending.append(fault)
    return lambda: not faults.pending


def test_no_spoilt_reply_gives_a_wrong_voltage_or_current():
    def samples_of(driver):
        current, seen = -0.02 if driver in ("rigol-dl3000", "scpi-load") else 0.02, []
        with connected(around(driver, timeout="1 s" if driver == "ni-daq" else "0.3 s")) as bench:
            acquisition, read = bench.rig.acquisition("bay"), bench.rig.acquisition("bay").read
            acquisition.read = lambda: seen.append(read()) or seen[-1]
            bench.until(lambda: bench.gets_ready(current))
            for fault in WIRE_FAULTS:
                bench.until(spoil(bench, driver, fault))
                if fault == "power-cycle":
                    bench.until(lambda: bench.gets_ready(current))
                bench.samples(2)
        return [block for readings in seen for block in (readings.recorded, readings.watched)]

    for driver, blocks in zip(POLLED, side_by_side(samples_of, POLLED), strict=True):
        voltages = np.concatenate([block.voltage[0] for block in blocks])
        currents = np.concatenate([block.current for block in blocks])
        assert np.isfinite(voltages).sum() >= 2 * len(WIRE_FAULTS), driver
        # A Keithley drains the cell a little after its power cycle.
        assert np.nanmax(np.abs(voltages - VOLTS)) < 0.2, driver
        assert np.nanmax(np.abs(currents)) < 0.04, driver


def test_no_spoilt_reply_gives_a_wrong_temperature():
    def temperatures_of(driver):
        seen = []
        with connected(around(driver, **HASTY)) as bench:

            def is_read():
                with contextlib.suppress(InstrumentError):
                    seen.append(bench.do(driver, bench.rig.chamber(driver).temperature))
                    return True

            for fault in WIRE_FAULTS:
                is_spoilt = spoil(bench, driver, fault)
                bench.until(lambda is_spoilt=is_spoilt: is_read() and is_spoilt())
        return seen

    for seen in side_by_side(temperatures_of, ["watlow-f4t", "watlow-f4", "espec", "weiss-simserv"]):
        assert seen == pytest.approx([23.0] * max(len(seen), len(WIRE_FAULTS)), abs=0.06)


def test_a_late_reply_does_not_answer_the_next_query():
    with connected(around("rigol-dl3000", **HASTY)) as bench:
        scpi = bench.rig.devices["rigol-dl3000"].scpi
        with scpi.link.lock:
            bench.emulated.servers["rigol-dl3000"].faults.delay = PATIENCE
            bench.emulated.servers["rigol-dl3000"].faults.pending.append("late")
            with pytest.raises(InstrumentError, match="does not answer"):
                scpi.query(":MEAS:VOLT?")
            assert float(insisting(scpi.query, ":MEAS:CURR?")) < 0.01


def test_threads_that_share_a_link_get_their_own_answers():
    with connected(around("keithley-2450")) as bench:
        scpi = bench.rig.devices["keithley-2450"].scpi
        answers = side_by_side(lambda query: {scpi.query(query) for _ in range(100)}, ["*LANG?", ":SYST:LFR?"])
    assert answers == [{"SCPI"}, {"50"}]


def test_another_instrument_at_the_address_is_told_nothing():
    with connected(around("keysight-aps")) as bench:
        aps = bench.emulator("keysight-aps")
        aps.identity = aps.identity.replace("MY00000001", "MY00000002")
        bench.link("keysight-aps").close()
        with pytest.raises(InstrumentError, match=r"was '.*MY00000001.*' but is now"):
            bench.tell("drive", 1.0, 2.7)
        assert not aps.values["OUTP"]


def test_a_silent_instrument_is_tried_twice_and_no_more():
    with connected(around("keysight-aps", **HASTY)) as bench:
        link = bench.link("keysight-aps")
        with link.lock:
            bench.emulator("keysight-aps").respond = lambda request: b""
            link.close()
            before = link.connections
            with pytest.raises(InstrumentError, match="does not answer"):
                bench.rig.devices["keysight-aps"].off()
            assert link.connections == before + 2


def test_a_reply_that_trickles_without_end_meets_the_outer_deadline():
    def trickle(listener):
        with contextlib.suppress(OSError):
            for _ in range(2):
                with listener.accept()[0] as client, contextlib.suppress(OSError):
                    while True:
                        client.sendall(b"1")
                        time.sleep(0.01)

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=trickle, args=(listener,), daemon=True).start()
        address = f"TCPIP::{HOST}::{listener.getsockname()[1]}::SOCKET"
        with pytest.raises(InstrumentError, match="does not answer"):
            open_real(load_bench(document(around("keysight-aps", address=address, timeout="0.1 s"))), ["bay"], None)


@pytest.mark.parametrize("driver", ["keithley-2450", "keysight-aps", "rigol-dp800", "rigol-dl3000", "scpi-supply"])
def test_an_output_that_stays_on_is_found_by_the_read_back(driver):
    with connected(around(driver)) as bench:
        assert bench.gets_ready(-0.5 if driver == "rigol-dl3000" else 0.5)
        emulator, respond = bench.emulator(driver), bench.emulator(driver).respond
        emulator.respond = lambda request: b"" if b"OFF" in request or b"OUT 0" in request else respond(request)
        with pytest.raises(InstrumentError, match=r"answers (1|ON) to"):
            bench.tell("off")


def test_a_setting_that_the_instrument_refuses_is_reported_from_its_error_queue():
    with connected(around("keysight-aps")) as bench:
        bench.make_ready()
        bench.emulator("keysight-aps").knobs["CURR"] = bench.emulator("keysight-aps").knobs["SENS:SWE:NPLC"]
        with pytest.raises(InstrumentError, match=r"refused .*-222"):
            bench.tell("drive", -1.0, 0.5)


def test_a_hanging_instrument_delays_no_other():
    data = around("keithley-2460")
    chamber = {"driver": "weiss-simserv", "address": SOCKET.format("chamber"), "timeout": "30 s"}
    data["instruments"]["chamber"], data["channels"][0]["chamber"] = chamber, "chamber"
    with connected(data) as bench:
        bench.emulator("chamber").respond = lambda request: b""
        hanging = bench.rig.submit("chamber", bench.rig.chamber("chamber").temperature)
        assert bench.gets_ready(0.5)
        bench.tell("off")
        assert not hanging.done()
        bench.emulated.servers["chamber"].power_cycle()


def test_the_off_command_does_not_wait_for_a_poll_that_hangs():
    with connected(around("keysight-aps", timeout="30 s")) as bench:
        assert bench.gets_ready(0.5)
        aps, respond, hung = bench.emulator("keysight-aps"), bench.emulator("keysight-aps").respond, []
        aps.respond = lambda request: hung.append(request) or b"" if b"MEAS" in request else respond(request)
        bench.until(lambda: hung)
        bench.rig.acquisition("bay").configure(Sampling(1.0))
        off = bench.rig.submit("keysight-aps", bench.rig.source("keysight-aps").off)
        off.result(PATIENCE / 2)
        assert not aps.values["OUTP"]
        aps.respond = respond
        bench.emulated.servers["keysight-aps"].power_cycle()


def test_one_failing_instrument_keeps_no_other_from_going_safe(monkeypatch):
    monkeypatch.setattr("bench.sequencer.safe_state._INSISTENCE", 0.1)
    data = around("keysight-34970a")
    data["instruments"]["keysight-aps"] |= HASTY
    data["instruments"]["oven"] = around("watlow-f4t")["instruments"]["watlow-f4t"]
    data["channels"][0]["chamber"] = "oven"
    with connected(data) as bench:
        bench.until(lambda: bench.gets_ready(0.5))
        bench.do("oven", bench.rig.chamber("oven").regulate, 60.0)
        bench.emulator("keysight-aps").respond = lambda request: b""
        failures = make_bench_safe(bench.rig, list(bench.bench.channels), chambers_too=True)
        assert [failure.partition(" ")[0] for failure in failures] == ["keysight-aps"]
        bench.flows(0.0)
        assert bench.world.chambers["oven"].setpoint is None


@pytest.mark.parametrize("dead", ["weiss-simserv", "keysight-aps"])
def test_a_resume_that_cannot_reach_one_instrument_makes_the_others_safe(dead):
    data = around("keysight-34970a")
    data["instruments"]["weiss-simserv"] = around("weiss-simserv")["instruments"]["weiss-simserv"]
    data["channels"][0]["chamber"] = "weiss-simserv"
    with connected(data) as bench:
        assert bench.gets_ready(0.5)
        bench.rig.close()
        bench.emulator(dead).respond = lambda request: b"\x7f\n"
        with pytest.raises(InstrumentError, match="garbled") as fresh_start:
            open_real(bench.bench, ["bay"], None)
        assert ("safe" in str(fresh_start.value), bench.current) == (False, pytest.approx(0.5, abs=0.01))
        with pytest.raises(InstrumentError, match="garbled") as resume:
            open_real(bench.bench, ["bay"], (0.0, time.time()))
        bench.flows(0.0)
        assert bench.emulator("keysight-aps").values["OUTP"] is (dead == "keysight-aps")
    safe = ", ".join(name for name in ("keysight-aps", "relay keysight-34970a 203", "weiss-simserv") if name != dead)
    assert str(resume.value).splitlines()[-2:] == [f"Made safe: {safe}", f"NOT CONFIRMED SAFE, go and look: {dead}"]


def test_the_safe_state_waits_for_an_instrument_that_is_restarting():
    with connected(around("keithley-2450")) as bench:
        assert bench.gets_ready(0.5)
        bench.emulated.servers["keithley-2450"].power_cycle()
        assert make_bench_safe(bench.rig, list(bench.bench.channels), chambers_too=True) == []
        bench.flows(0.0)


def test_an_overflow_of_the_ni_buffer_is_a_gap_that_covers_what_was_lost():
    with connected(around("ni-daq")) as bench:
        acquisition, seen = bench.rig.acquisition("bay"), []
        acquisition.configure(Sampling(1000.0))
        bench.samples(10)
        bench.emulated.servers["ni-daq"].faults.pending.append("split")
        bench.until(lambda: seen.append(acquisition.read()) or any(readings.gaps for readings in seen))
        (start, end, cause), *_ = seen[-1].gaps
        assert (cause, start < end) == ("ni-daq: its buffer overflowed", True)
        times = np.concatenate([readings.recorded.time for readings in (*seen, acquisition.read())])
        assert not ((start < times) & (times < end)).any()


def test_a_command_that_is_repeated_leaves_a_gap_where_samples_cannot_show_its_edge():
    with connected(around("keysight-aps")) as bench:
        bench.make_ready()
        acquisition, before = bench.rig.acquisition("bay"), bench.rig.clock.now()
        bench.tell("drive", 0.5, 2.7)
        assert before < acquisition.read().edge < bench.rig.clock.now()

        def drive_over_a_dropped_connection():
            bench.emulated.servers["keysight-aps"].faults.pending.append("dropped")
            bench.rig.source("keysight-aps").drive(-0.5, 0.5)

        bench.do("keysight-aps", drive_over_a_dropped_connection)
        assert "a command had to be repeated" in [cause for _, _, cause in acquisition.read().gaps]
