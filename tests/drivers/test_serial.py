"""The serial paths of PyVISA-py and pymodbus, over a pseudo-terminal in front of an emulator."""

import contextlib
import os
import select
import socket
import threading

import pytest

from config.document import Document
from drivers.catalogue import load_bench
from drivers.connect import open_real
from drivers.emulators.server import HOST
from tests.drivers.benches import VOLTS, Connected, around, emulate

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="there are no pseudo-terminals here")


@contextlib.contextmanager
def terminal_to(server):
    ours, theirs = os.openpty()
    stopped = threading.Event()

    def forward(connection):
        while not stopped.is_set():
            for ready in select.select([ours, connection], [], [], 0.05)[0]:
                os.write(ours, connection.recv(4096)) if ready is connection else connection.send(os.read(ours, 4096))

    with socket.create_connection((HOST, server.port)) as connection:
        (thread := threading.Thread(target=forward, args=(connection,))).start()
        try:
            yield os.ttyname(theirs)
        finally:
            stopped.set()
            thread.join()
            os.close(ours)
            os.close(theirs)


@contextlib.contextmanager
def over_serial(driver, address):
    with emulate(around(driver)) as emulated, terminal_to(emulated.servers[driver]) as port:
        text = emulated.text().replace(emulated.servers[driver].address, address.format(port))
        bench = load_bench(Document.parse(text, "bench.yaml"))
        with contextlib.closing(open_real(bench, ["bay"], None)) as rig:
            yield Connected(bench, rig, emulated)


def test_a_34970a_on_a_serial_port():
    with over_serial("keysight-34970a", "ASRL{}::INSTR") as bench:
        bench.make_ready()
        assert bench.samples(2).voltage == pytest.approx(VOLTS, abs=0.002)


def test_an_f4_on_a_serial_port():
    with over_serial("watlow-f4", "{}") as bench:
        bench.do("watlow-f4", bench.rig.chamber("watlow-f4").regulate, 60.0)
        assert bench.world.chambers["watlow-f4"].setpoint == 60.0
