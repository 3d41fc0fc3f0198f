"""Each instrument's traps: the emulator has them, and the driver steps around them."""

import struct

import numpy as np
import pytest

from drivers.emulators.ni_device import Task
from drivers.roles import InstrumentError, ProtectionTripped, Waveform
from drivers.samples import Sampling
from tests.drivers.benches import VOLTS, Connected, around, connected, emulate


def says(emulated, name, *messages):
    """The emulator's reply to the last message."""
    with emulated.plant.lock:
        return [emulated.servers[name].emulator.respond(f"{message}\n".encode()) for message in messages][-1].decode()


def test_a_keithley_drains_the_cell_while_off_until_the_driver_reaches_it():
    with emulate(around("keithley-2450")) as emulated:
        assert Connected(None, None, emulated).world.sources["keithley-2450"].drives[0].low == pytest.approx(-0.1)
    with connected(around("keithley-2450")) as bench:
        bench.flows(0.0)
        smu, connections = bench.emulator("keithley-2450"), bench.link("keithley-2450").connections
        bench.emulated.servers["keithley-2450"].power_cycle()
        bench.until(lambda: bench.link("keithley-2450").connections > connections)
        bench.until(lambda: smu.values["OUTP:CURR:SMOD"] == smu.values["OUTP:VOLT:SMOD"] == "HIMP")
        bench.flows(0.0)


def test_a_charge_to_below_the_cell_does_not_let_a_two_quadrant_source_drain_it():
    with connected(around("keithley-2460")) as bench:
        bench.make_ready()
        start = bench.world.now()
        bench.tell("drive", 1.0, VOLTS - 0.5)
        bench.samples(2)
        assert np.abs(bench.history(np.linspace(start, bench.world.now(), 500)).current).max() < 0.003


def test_the_aps_emulator_answers_as_a_recorded_n6974a_did():
    with emulate(around("keysight-aps", model="N6974A")) as emulated:
        for messages, reply in [
            (["*OPT?"], "0\n"),
            (["SYST:ERR?"], '+0,"No error"\n'),
            (["VOLT 25.5", "VOLT?;:OUTP?;:OUTP:PROT:WDOG:DEL?;:FUNC?"], "+2.550000E+01;0;+60;VOLT\n"),
            (["VOLT 10;:VOLT?"], "+2.550000E+01\n"),
            (["VOLT?;:NONSENSE?"], ""),
            (["SYST:ERR?"], '-113,"Undefined header"\n'),
            (["VOLT:LIM 3", "SYST:ERR?"], '+315,"Settings conflict error"\n'),
            (["LIST:COUN 2", "SYST:ERR?"], '+302,"Option not installed"\n'),
            (["OUTP:PROT:MODE HIGHZ;:OUTP ON", "FUNC CURR", "OUTP?;:OUTP:PROT:MODE?"], "0;LOWZ\n"),
        ]:
            assert says(emulated, "keysight-aps", *messages) == reply, messages


def test_an_aps_in_voltage_priority_pulls_the_cell_down_so_the_driver_never_uses_it():
    with connected(around("keysight-aps")) as bench:
        start = bench.world.now()
        bench.make_ready()
        bench.tell("hold", VOLTS + 0.01, 1.0)
        bench.tell("off")
        end = bench.world.now() + 0.05
        bench.until(lambda: bench.world.now() > end)
        assert bench.history(np.linspace(start, end, 2000)).current.min() > -0.003
        says(bench.emulated, "keysight-aps", "FUNC VOLT", "OUTP ON", "OUTP OFF")
        assert bench.history(np.arange(end, bench.world.now() + 0.1, 0.002)).current.min() < -5


def test_the_aps_watchdog_bites_when_the_control_loop_stalls_and_clearing_it_energises_nothing():
    with connected(around("keysight-aps", watchdog="1 s")) as bench:
        aps = bench.emulator("keysight-aps")
        bench.until(lambda: bench.gets_ready(0.5))
        bench.until(lambda: aps.tripped, feeding=False)
        bench.flows(0.0)
        assert aps.values["OUTP"]
        with pytest.raises(InstrumentError, match="its watchdog"):
            bench.tell("check")
        start = bench.world.now()
        bench.tell("protect", 2.8, 6.0)
        assert not aps.tripped
        assert bench.history(np.linspace(start, bench.world.now(), 2000)).current.max() < 0.003


def test_the_ni_watchdog_drops_the_relay_when_the_control_loop_stalls():
    with connected(around("ni-daq", watchdog="1 s")) as bench:
        relay = bench.bench.channels[0].relay
        bench.make_ready()
        bench.until(lambda: not bench.look(lambda world: world.relays[relay].contact), feeding=False)
        bench.until(lambda: not bench.succeeds("check"))
        bench.until(lambda: bench.switch(True) or bench.look(lambda world: world.relays[relay].contact))


def test_a_new_process_takes_over_an_ni_watchdog_that_a_dead_one_left_expired():
    with connected(around("ni-daq", watchdog="10 s")) as bench:
        device, relay = bench.emulated.servers["ni-daq"].device, bench.bench.channels[0].relay
        with bench.emulated.plant.lock:
            device.start(left := Task("watchdog", timeout=10.0))
            left.started -= 60
        bench.until(lambda: device.expired)
        bench.switch(True)
        assert bench.look(lambda world: world.relays[relay].contact)


@pytest.mark.parametrize("driver", ["keysight-aps", "rigol-dp800"])
def test_over_voltage_protection_is_programmed_and_its_trip_is_reported(driver):
    with connected(around(driver)) as bench:
        bench.tell("protect", VOLTS + 0.02, 6.0)
        bench.succeeds("drive", 5.0, 2.7)
        bench.until(lambda: not bench.succeeds("check"))
        with pytest.raises(ProtectionTripped):
            bench.tell("check")
        bench.flows(0.0)


def test_a_long_waveform_fits_the_list_of_an_aps_whole():
    with connected(around("keysight-aps")) as bench:
        bench.make_ready()
        for waveform in (Waveform((0.4, -0.4), (0.01, 0.01), 9000), Waveform((0.001, 0.0), (600.0, 1.0))):
            bench.tell("play", waveform, 0.5, 2.7)
            assert bench.world.sources["keysight-aps"].playback.waveform.duration == pytest.approx(waveform.duration)


def test_a_pair_never_moves_a_relay_under_load_nor_connects_both_members():
    with connected(around("supply-and-load")) as bench:
        terminals, moves = bench.emulated.plant.terminals, []
        members = [terminals["rigol-dp800"], terminals["rigol-dl3000"]]
        bench.world.switched = lambda _, amps: moves.append((amps, sum(each.connected for each in members)))
        bench.make_ready()
        for current in (2.0, -2.0, 2.0):
            bench.tell("drive", current, 2.7 if current > 0 else 0.5)
        bench.tell("off")
        assert [connected for _, connected in moves] == [0, 1] * 4
        assert max(amps for amps, _ in moves) < 0.01


def test_a_load_stops_at_its_floor_by_itself():
    with connected(around("rigol-dl3000")) as bench:
        bench.make_ready()
        bench.tell("drive", -1.0, VOLTS - 0.02)
        bench.until(lambda: bench.current > -0.7 and bench.voltage < VOLTS - 0.019)
        assert bench.voltage == pytest.approx(VOLTS - 0.02, abs=0.002)


@pytest.mark.parametrize("driver", ["keysight-34970a", "ni-daq"])
def test_an_overload_is_not_stored_as_a_number(driver):
    data = around(driver)
    data["channels"][0]["voltage"]["range"] = "1 V"
    with connected(data) as bench:
        bench.rig.acquisition("bay").configure(Sampling(50.0))
        assert np.isnan(bench.samples(2).voltage).all()


def test_the_f4t_keeps_floats_low_word_first_and_may_speak_fahrenheit():
    with connected(around("watlow-f4t")) as bench:
        f4t, chamber = bench.emulator("watlow-f4t"), bench.rig.chamber("watlow-f4t")
        bench.do("watlow-f4t", chamber.regulate, 65.0)
        assert struct.unpack(">f", struct.pack(">2H", *map(f4t.registers().get, (2783, 2782)))) == (149.0,)
        writes, f4t.fahrenheit = f4t.writes, False
        assert [f4t.registers()[address] for address in (2782, 2783)] == [0x0000, 0x4282]
        bench.do("watlow-f4t", chamber.regulate, 65.0)
        assert f4t.writes == writes
        assert 22.9 < bench.do("watlow-f4t", chamber.temperature) < 30


def test_an_f4t_with_the_other_word_order_is_refused_before_anything_is_written():
    with connected(around("watlow-f4t")) as bench:
        f4t = bench.emulator("watlow-f4t")
        f4t.low_word_first = False
        bench.emulated.servers["watlow-f4t"].power_cycle()
        bench.until(lambda: "word_order" in (bench.rig.workers["watlow-f4t"].trouble or ""))
        with pytest.raises(InstrumentError, match="word_order"):
            bench.do("watlow-f4t", bench.rig.chamber("watlow-f4t").regulate, 65.0)
        assert f4t.writes == 0


def test_ni_samples_are_timed_by_the_rate_that_the_device_chose():
    with connected(around("ni-daq", rate="30 kHz")) as bench:
        bench.rig.acquisition("bay").configure(Sampling(30_000.0))
        assert bench.rig.devices["ni-daq"].stream.rate == 100e6 / 3333
        # Within what following the computer's clock may add.
        assert np.diff(bench.samples(3000).time) == pytest.approx(3333 / 100e6, rel=6e-4)


def test_ni_inputs_are_brought_back_to_one_instant():
    with connected(around("ni-daq", aggregate_rate="2 kHz")) as bench:
        bench.emulated.plant.read_inputs = lambda _, times: {key: (t % 8) / 10 for key, t in times.items()}
        bench.make_ready()
        block = bench.samples(5)
        # Uncorrected, these ramps would be 50 µV apart.
        assert np.median(block.voltage[0] - block.current / 10) == pytest.approx(0, abs=1e-6)
