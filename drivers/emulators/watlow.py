"""Emulated Watlow F4T (Modbus TCP) and F4 (RTU frames, as behind a serial forwarder). Both start in °F."""

import random
import struct

from drivers.catalogue import options_of
from drivers.emulators.chambers import ChamberEmulator
from drivers.emulators.plant import Plant
from drivers.emulators.server import HOST

_READ, _WRITE_ONE, _WRITE_MANY = 3, 6, 16
_BAD_FUNCTION, _BAD_ADDRESS, _BAD_VALUE = 1, 2, 3


class _WatlowEmulator(ChamberEmulator):
    def __init__(self, plant: Plant, name: str) -> None:
        super().__init__(plant, name)
        self.options = options_of(plant.bench, name)
        self.fahrenheit = True
        self.writes = 0

    def registers(self) -> dict[int, int]:
        raise NotImplementedError

    def accept(self, registers: dict[int, int]) -> bool:
        """Take the state that these registers describe, if it can."""
        raise NotImplementedError

    def shown(self, celsius: float) -> float:
        return celsius * 1.8 + 32 if self.fahrenheit else celsius

    def celsius(self, shown: float) -> float:
        return (shown - 32) / 1.8 if self.fahrenheit else shown

    def execute(self, message: bytes) -> bytes:
        function, registers = message[0], self.registers()
        if function not in (_READ, _WRITE_ONE, _WRITE_MANY) or len(message) < 5:
            return bytes([function | 0x80, _BAD_FUNCTION])
        first, count = struct.unpack(">HH", message[1:5])
        addresses = range(first, first + (1 if function == _WRITE_ONE else count))
        if not all(address in registers for address in addresses):
            return bytes([function | 0x80, _BAD_ADDRESS])
        if function == _READ:
            return struct.pack(f">BB{count}H", function, 2 * count, *(registers[address] for address in addresses))
        data = message[3:] if function == _WRITE_ONE else message[6:]
        self.writes += 1
        if len(data) != 2 * len(addresses) or not self.accept(
            registers | dict(zip(addresses, struct.unpack(f">{len(addresses)}H", data), strict=True))
        ):
            return bytes([function | 0x80, _BAD_VALUE])
        return message[:5]


class F4tEmulator(_WatlowEmulator):
    def __init__(self, plant: Plant, name: str) -> None:
        super().__init__(plant, name)
        self.low_word_first = self.options.word_order == "low-high"
        self._switches = {2730: 62} | dict.fromkeys(range(16594, 16602, 2), 62)

    def power_on(self) -> None:
        self._switches = dict.fromkeys(self._switches, 62)
        super().power_on()

    def address(self, port: int) -> str:
        return f"tcp://{HOST}:{port}"

    def request_size(self, received: bytes) -> int:
        size = max(6 + int.from_bytes(received[4:6]), 8)
        return size if len(received) >= size else 0

    def respond(self, request: bytes) -> bytes:
        reply = request[6:7] + self.execute(request[7:])
        return request[:4] + len(reply).to_bytes(2) + reply

    def garble(self, reply: bytes, chance: random.Random) -> bytes:
        """Modbus TCP has no checksum of its own: it leaves the data to TCP's."""
        return bytes([reply[0] ^ 0x55]) + reply[1:]

    def registers(self) -> dict[int, int]:
        found = {6730: 30 if self.fahrenheit else 15, 14080: 15, 16568: 62, **self._switches}
        wide = {
            0: struct.pack(">I", 124),
            self.options.temperature_register: struct.pack(">f", self.shown(self.chamber.temperature())),
            self.options.setpoint_register: struct.pack(">f", self.shown(self.setpoint)),
        }
        for address, value in wide.items():
            words = struct.unpack(">2H", value)
            found[address], found[address + 1] = words[::-1] if self.low_word_first else words
        return found

    def accept(self, registers: dict[int, int]) -> bool:
        words = [registers[self.options.setpoint_register + offset] for offset in (0, 1)]
        setpoint = struct.unpack(">f", struct.pack(">2H", *(words[::-1] if self.low_word_first else words)))[0]
        started = not self.options.run_event or registers[16592 + 2 * self.options.run_event] == 63
        if not self.steer(round(self.celsius(setpoint), 3), registers[2730] == 10 and started):
            return False
        self._switches = {address: registers[address] for address in self._switches}
        return True


class F4Emulator(_WatlowEmulator):
    def __init__(self, plant: Plant, name: str) -> None:
        super().__init__(plant, name)
        self._events = dict.fromkeys(range(2000, 2080, 10), 0)

    def power_on(self) -> None:
        self._events = dict.fromkeys(self._events, 0)
        self.steer(self.setpoint, self.running and not self.options.run_event)

    def address(self, port: int) -> str:
        return f"socket://{HOST}:{port}"

    def request_size(self, received: bytes) -> int:
        size = 9 + received[6] if len(received) > 6 and received[1] == _WRITE_MANY else 8
        return size if len(received) >= size else 0

    def respond(self, request: bytes) -> bytes:
        if request[0] != self.options.station or _with_crc(request[:-2]) != request:
            return b""
        return _with_crc(request[:1] + self.execute(request[1:-2]))

    def garble(self, reply: bytes, chance: random.Random) -> bytes:
        return reply[:-3] + bytes([reply[-3] ^ 0x55]) + reply[-2:]

    def registers(self) -> dict[int, int]:
        tenths = {100: self.chamber.temperature(), 300: self.setpoint}
        found = {address: round(10 * self.shown(value)) & 0xFFFF for address, value in tenths.items()}
        return found | {101: 0, 200: 0, 606: 1, 901: int(not self.fahrenheit), **self._events}

    def accept(self, registers: dict[int, int]) -> bool:
        setpoint = struct.unpack(">h", struct.pack(">H", registers[300]))[0] / 10
        started = not self.options.run_event or registers[1990 + 10 * self.options.run_event] == 1
        if not self.steer(round(self.celsius(setpoint), 3), started):
            return False
        self._events = {address: registers[address] for address in self._events}
        return True


def _with_crc(frame: bytes) -> bytes:
    from pymodbus.framer import FramerRTU

    return frame + FramerRTU.compute_CRC(frame).to_bytes(2)
