"""From the simulated truth to what a channel's inputs read: noise, quantisation, clipping, faults."""

from typing import Literal

import numpy as np

from config.bench import Input
from config.ratings import DEFAULT_RANGE
from drivers.roles import InstrumentError
from drivers.samples import Array, Block
from drivers.sim.faults import end_of
from drivers.sim.world import World

_NOISE_PERIOD = 0.01
_BEST_AVERAGING = 0.03
"""Drift keeps a long average from being quieter than this share of a single sample's noise."""
_TEMPERATURE_NOISE = 0.02
_HUM_HARMONICS = {1: 1.0, 2: 0.1, 3: 0.3}
_POINTS_IN_PERIOD = 4096


class Sensors:
    def __init__(self, world: World, channel: str) -> None:
        self._world, self._channel = world, world.channels[channel]
        self._circuit = world.circuits[channel]
        stream = [world.seed, 1, list(world.channels).index(channel), int(world.now() * 1000)]
        self._random = np.random.default_rng(stream)
        self._frozen: dict[int, float] = {}

    def measure(self, times: Array, period: float | Array = 0.0) -> Block:
        """Samples that each average over `period`. As in the truth, stray_current is the float path's."""
        channel, settings, truth = self._channel, self._world.settings, self._circuit.at(times)
        assert truth.stray_current is not None
        quiet = np.clip(np.sqrt(_NOISE_PERIOD / np.maximum(period, _NOISE_PERIOD)), _BEST_AVERAGING, 1.0)
        voltage, temperature = truth.voltage.copy(), np.full_like(truth.temperature, np.nan)
        for index, tap in enumerate(channel.cells):
            voltage[index] = self._convert(voltage[index], settings.voltage_noise, quiet, tap.voltage, "voltage")
            if tap.temperature:
                temperature[index] = truth.temperature[index] + self._noise(_TEMPERATURE_NOISE * quiet, times)
        self._spoil(times, voltage)
        noise = settings.current_noise
        current = self._convert(truth.current, noise * truth.current, quiet, channel.current, "current")
        floating = np.full(len(times), np.nan)
        if channel.float and channel.float.current:
            flow = truth.stray_current
            floating = self._convert(flow, noise * flow, quiet, channel.float.current, "current")
        ambient = np.round(truth.ambient, 2) if channel.chamber else np.full(len(times), np.nan)
        return Block(times, voltage, current, temperature, ambient, floating)

    def ripple(self, cell: int, times: Array) -> tuple[Array, Array]:
        """The band-passed voltage at one cell, and the current that its balancing resistor puts into it."""
        world, balancer = self._world, self._channel.cells[cell].balancer
        if not (balancer and balancer.gate and balancer.ripple_voltage and balancer.ripple_current):
            raise InstrumentError(f"channel {self._channel.name} has no ripple inputs")
        gate, settings = world.gates[balancer.gate], world.settings
        segment = self._circuit.segment_at(float(times[-1]))
        drawn = -float(segment.at(times[-1:]).voltage[cell, 0]) / balancer.resistance
        frequencies = gate.last_frequency * np.arange(1, _POINTS_IN_PERIOD // 2 + 1, dtype=np.float64)
        impedances = [elements.impedance(frequencies) for elements in segment.elements]
        seen = impedances[cell] * _band_pass(frequencies, balancer.band)
        # A source that holds the string's voltage takes a share of the ripple through the other cells.
        holding = [d.resistance for d in (*segment.outside.drives, segment.outside.floating) if d]
        if holding:
            seen = seen * (1 - impedances[cell] / (sum(impedances) + holding[0] + settings.lead_resistance))
        phases = (np.arange(_POINTS_IN_PERIOD) + 0.5) / _POINTS_IN_PERIOD
        wave = np.fft.irfft(np.fft.rfft(phases < 0.5) * np.append(0, seen))

        phase = (times - gate.start) * gate.last_frequency % 1
        running = (times >= gate.start) & (times < gate.end)
        voltage = drawn * running * np.interp(phase, phases, wave, period=1.0)
        for order, share in _HUM_HARMONICS.items():
            voltage += settings.hum * share * np.sin(2 * np.pi * order * settings.mains * times)
        current = np.where(running & (phase < 0.5), drawn, 0.0)
        return (
            self._convert(voltage, settings.ripple_noise, 1.0, balancer.ripple_voltage, "voltage"),
            self._convert(current, settings.current_noise * drawn, 1.0, balancer.ripple_current, "current"),
        )

    def _noise(self, size: float | Array, like: Array) -> Array:
        return size * self._random.standard_normal(len(like))

    def _convert(
        self,
        truth: Array,
        noise: float | Array,
        quiet: float | Array,
        wired: Input,
        signal: Literal["voltage", "current"],
    ) -> Array:
        ratings = self._world.ratings[wired.instrument]
        step = ratings.resolution(wired, signal)
        value = truth + self._noise(np.hypot(noise, step / 2) * quiet, truth)
        if step:
            value = np.round(value / (step * quiet)) * (step * quiet)
        if wired.range or ratings.bits:
            full_scale = (wired.range or DEFAULT_RANGE) / abs(wired.scale)
            value = np.clip(value, -full_scale, full_scale)
        return value

    def _spoil(self, times: Array, voltage: Array) -> None:
        for number, fault in enumerate(self._world.faults.on(self._channel.name)):
            during, row = (times > fault.at) & (times < end_of(fault)), voltage[fault.cell - 1]
            if not during.any():
                continue
            if fault.kind == "open-sense":
                row[during] = self._noise(1e-3, row[during])
            elif fault.kind == "garbled-reading":
                row[during] = np.nan
            elif fault.kind == "frozen-reading":
                row[during] = self._frozen.setdefault(number, float(row[during][0]))


def _band_pass(frequency: Array, band: tuple[float, float]) -> np.typing.NDArray[np.complex128]:
    return np.asarray(1 / ((1 + band[0] / (1j * frequency)) * (1 + 1j * frequency / band[1])), dtype=complex)
