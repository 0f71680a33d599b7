"""Up to four SR560s on one serial line, as a filter whose inputs are their addresses."""

import threading
from typing import Annotated, Any

from pydantic import Field

from acqd import hal
from acqd.hal import DeviceError, InputError
from drivers.options import one_or_each
from drivers.sr560 import protocol
from drivers.sr560.protocol import UNITS, Reserve, Setting, Source


class Sr560(hal.Filter):
    """Stanford Research Systems SR560 preamplifiers: gain and two poles, up to four on a line."""

    class Options(hal.Settings):
        source: Annotated[tuple[Source, ...], one_or_each(UNITS)] = ("a", "a", "a", "a")
        reserve: Reserve = "calibration"
        pause_s: Annotated[float, Field(ge=0, le=1)] = 0.02

    def __init__(self, address: str, options: Any, clock: hal.Clock) -> None:
        super().__init__(hal.check_address(address), options, clock)
        self._port: hal.Transport | None = None

    def open(self) -> None:
        self._port = hal.open_transport(
            self.address, baud=protocol.BAUD, stop_bits=protocol.STOP_BITS
        )
        self._send(protocol.UNLISTEN)  # ends any half line that plugging in has left

    def close(self) -> None:
        if self._port is not None:
            self._port.close()
            self._port = None

    def check_filter(self, path: int, setup: hal.FilterSetup) -> None:
        if path != 1:
            raise InputError("an SR560 has one signal path, so it serves one band at a time")
        Setting.nearest(setup)

    def set_filter(self, input: int, path: int, setup: hal.FilterSetup) -> hal.Stage:
        self.check_filter(path, setup)
        if input >= UNITS:
            raise InputError(
                f"SR560s have addresses 0 to {UNITS - 1}, not {input}: set the filter's input"
            )
        setting = Setting.nearest(setup)
        for command in setting.commands(input, self.options.source[input], self.options.reserve):
            self._send(command)
        return setting.stage()

    def _send(self, command: bytes) -> None:
        """Returns once it has left the port, so that no sample is taken with the old settings."""
        if self._port is None:
            raise DeviceError(f"{self.address} is not open")
        self._port.write(command)
        self.clock.wait(len(command) * protocol.BYTE_S + self.options.pause_s, threading.Event())
