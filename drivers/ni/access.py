"""Reaching an NI device: through the installed driver, or through a gRPC server such as the emulator."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal

from pydantic import Field

from config.bench import Channel, Input
from config.errors import InputError, needs_extra
from config.fields import Count, Hertz, Positive, Seconds
from drivers.live.link import LinkOptions

GRPC = "grpc://"
_LARGEST_MESSAGE = 64 << 20


class DaqOptions(LinkOptions):
    timeout: Seconds = Field(2.0, ge=0.05, le=30)
    rate: Positive[Hertz] = 10_000.0
    """Of the input clock. Slower samples are means of these."""
    aggregate_rate: Positive[Hertz] = 250_000.0
    """Conversions a second that the device can do over all inputs."""
    bits: Count = Field(16, le=32)
    terminals: Literal["differential", "rse", "nrse", "default"] = "differential"
    watchdog: Seconds | None = Field(None, ge=0.5, le=30)
    """Drops every relay line after this long without the control loop. Not all devices have one."""
    relay_delay: Seconds = Field(0.03, ge=0, le=2)
    """For a contactor to move."""


def device_of(address: str) -> str:
    return address.rpartition("/")[2]


def physical(address: str, name: str) -> str:
    """`ai0` as `Dev1/ai0`. A name that starts with a module, as in a chassis, stays as it is."""
    return f"{device_of(address)}/{name}" if re.match(r"(ai|ao|ctr|port)\d", name) else name


def inputs_of(name: str, channels: Iterable[Channel]) -> dict[str, Input]:
    """In the order of the scan: ripple first, where skew would matter most."""
    channels = list(channels)
    balancers = [tap.balancer for channel in channels for tap in channel.cells if tap.balancer]
    ripple = [wired for b in balancers for wired in (b.ripple_voltage, b.ripple_current) if wired]
    every = [*ripple, *(wired for channel in channels for wired in channel.inputs())]
    return {wired.input: wired for wired in every if wired.instrument == name and wired.input}


class Access:
    """Makes tasks, and closes them all."""

    def __init__(self, name: str, address: str, timeout: float) -> None:
        import nidaqmx

        self._name, self.device = name, device_of(address)
        self._tasks: list[Any] = []
        self._channel = self._options = None
        if address.startswith(GRPC):
            self._channel = _Channel(address.removeprefix(GRPC).rpartition("/")[0], timeout)
            self._options = nidaqmx.GrpcSessionOptions(self._channel, "")

    def identity(self) -> str:
        from nidaqmx.system import Device

        with self._driver_present():
            device = Device(self.device, grpc_options=self._options)
            return f"NI {device.product_type} {device.serial_num:X}"

    def task(self) -> Any:
        import nidaqmx

        with self._driver_present():
            self._tasks.append(nidaqmx.Task(grpc_options=self._options))
        return self._tasks[-1]

    def watchdog(self, timeout: float) -> Any:
        from nidaqmx.system.watchdog import WatchdogTask

        self._tasks.append(WatchdogTask(self.device, timeout=timeout, grpc_options=self._options))
        return self._tasks[-1]

    def discard(self, task: Any) -> None:
        self._tasks.remove(task)
        try:
            task.close()
        finally:
            # Or nidaqmx warns, when it is collected, of a task that a lost device could not close.
            task._handle = None

    def interrupt(self) -> bool:
        return False

    def close(self) -> None:
        from nidaqmx.errors import Error

        for task in self._tasks[::-1]:
            with contextlib.suppress(Error):
                self.discard(task)
        if self._channel:
            self._channel.close()

    @contextlib.contextmanager
    def _driver_present(self) -> Iterator[None]:
        from nidaqmx.errors import DaqNotFoundError, DaqNotSupportedError

        try:
            yield
        except (DaqNotFoundError, DaqNotSupportedError):
            raise InputError(
                f"{self._name} needs NI's DAQmx driver, which is not installed on this computer. Install it, "
                "or try the bench with --simulate or `capbench emulate`."
            ) from None


def require_grpc() -> Any:
    try:
        import grpc
        from nidaqmx import _grpc_interpreter  # noqa: F401
    except ImportError:
        raise InputError(needs_extra("an emulated NI device", "emulate")) from None
    return grpc


class _Channel:
    """A gRPC channel whose calls have a deadline, which nidaqmx does not give them.

    A deadline in the channel's own service config would do, but can come more than a second early.
    """

    def __init__(self, target: str, timeout: float) -> None:
        options = {
            "grpc.enable_http_proxy": 0,
            "grpc.use_local_subchannel_pool": 1,
            "grpc.max_receive_message_length": _LARGEST_MESSAGE,
        }
        self._channel, self._timeout = require_grpc().insecure_channel(target, list(options.items())), timeout
        self.unary_stream, self.close = self._channel.unary_stream, self._channel.close

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        # Each task asks for all 450 methods, and uses a few.
        made = functools.cache(lambda: self._channel.unary_unary(method, **codecs))
        return lambda request, metadata=None: made()(request, timeout=self._timeout, metadata=metadata)
