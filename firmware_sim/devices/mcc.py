"""The USB-1608FS-Plus behind its control and bulk endpoints."""

import errno
import math
import struct
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Signal = Callable[[NDArray[np.float64]], NDArray[np.float64]]
"""Volts, 8 × times, at true Unix times."""
RANGES_V = (10, 5, 2.5, 2, 1.25, 1, 0.625, 0.3125)
FIFO_BYTES = 65_536


class Usb1608FsPlus:
    """Every input has another gain and offset error on every range, as its memory records."""

    vendor, product = 0x09DB, 0x00EA

    def __init__(
        self,
        signal: Signal,
        utc: Callable[[], float] = time.time,
        sleep: Callable[[float], None] = time.sleep,
        serial: str = "01D2C3B4",
    ) -> None:
        self.signal, self.utc, self.sleep, self.serial = signal, utc, sleep, serial
        self.plugged = True
        self.sync_hz = 0.0
        """The clock at the SYNC pin."""
        self.pulse_late_s = 0.0
        """When, within each second, the trigger input rises."""
        self.requests: list[tuple[int, int, bytes]] = []
        """Type, number and data of every control request."""
        random = np.random.default_rng(int(serial, 16))
        errors = random.uniform([1.01, -3000], [1.1, -300], (8, 8, 2)).astype("<f4")
        self._errors = errors.astype(float)  # by range and input
        self.memory = bytearray(errors.tobytes() + bytes([24, 3, 15, 12, 0, 0]) + b"\xff" * 250)
        self.power_on()

    def power_on(self) -> None:
        self.ranges = bytes(8)
        self.scanning = self.overrun = self.halted = False
        self._fifo = self._endpoint = b""
        self._packet_bytes = 64

    def control(
        self, kind: int, request: int, value: int, index: int, data: bytes | int
    ) -> bytes | None:
        self._convert()
        self.requests.append((kind, request, b"" if isinstance(data, int) else data))
        if self.scanning and request in (0x10, 0x11, 0x14):
            raise OSError(errno.EPIPE, "Pipe error")
        if kind == 0xC0 and isinstance(data, int):
            if request == 0x14:
                return self.ranges
            if request == 0x30 and data <= 256:
                return bytes(self.memory[value : value + data])
            if request == 0x44:
                return bytes([2 * self.scanning + 4 * self.overrun, 0])
        elif kind == 0x40 and isinstance(data, bytes):
            if request == 0x11:
                self._start(data)
            elif request == 0x12:
                self.scanning = False
            elif request == 0x14:
                self.ranges = data
            elif request == 0x15:
                # One packet has already left the FIFO for the endpoint's buffer.
                self._endpoint, self._fifo = self._endpoint or self._fifo[:64], b""
            if request in (0x11, 0x12, 0x14, 0x15):
                return None
        raise OSError(errno.EPIPE, "Pipe error")

    def clear_halt(self) -> None:
        self.halted = False

    def bulk_in(self, length: int, timeout_ms: int) -> bytes:
        """Ends as libusb's read does: when it is full, on a short packet, or at the timeout."""
        if length % 64:
            raise OSError(errno.EOVERFLOW, "Overflow")
        data, self._endpoint, deadline = self._endpoint, b"", self.utc() + timeout_ms / 1000
        while True:
            self._convert()
            if self.halted:
                raise OSError(errno.EPIPE, "Pipe error")
            size = self._packet_bytes
            packets = min(len(self._fifo), length - len(data) if size == 64 else size) // size
            data, self._fifo = data + self._fifo[: packets * size], self._fifo[packets * size :]
            left_s = deadline - self.utc()
            if len(data) == length or len(data) % 64 or left_s < 1e-5:
                return data
            self.sleep(min(left_s, 0.025))

    def _start(self, payload: bytes) -> None:
        scans, self._pacer, mask, options = struct.unpack("<IIBB", payload)
        self._left = scans or math.inf
        self._inputs = [input for input in range(8) if mask >> input & 1]
        self._packet_bytes = 2 * len(self._inputs) if options & 1 else 64
        self._stalls = not options & 0x80
        self._next_s = self.utc()
        if options >> 2 & 7:
            self._next_s = math.ceil(self._next_s - self.pulse_late_s) + self.pulse_late_s
        self._run_s, self._run_hz, self._done = self._next_s, 0.0, 0
        self.scanning, self.overrun = True, False

    def _convert(self) -> None:
        """Takes the scans that are due."""
        if not self.scanning:
            return
        rate_hz, now_s = 40e6 / (self._pacer + 1) if self._pacer else self.sync_hz, self.utc()
        if rate_hz != self._run_hz or not rate_hz:
            began_s = self._next_s if rate_hz else max(now_s, self._next_s)
            self._run_s, self._next_s, self._run_hz, self._done = began_s, began_s, rate_hz, 0
        due = math.floor((now_s - self._run_s) * rate_hz) + 1 - self._done if rate_hz else 0
        if (due := int(min(due, self._left))) <= 0:
            return
        room = FIFO_BYTES - len(self._fifo)
        count = min(due, room // (2 * len(self._inputs)) + 1)
        words = self._codes(self._run_s + (self._done + np.arange(count)) / rate_hz)
        if len(words) > room:
            # The worst that the maker leaves open: it drops part of a scan and carries on.
            self.overrun, self.halted = True, self._stalls
        self._fifo += words[:room]
        self._done, self._left = self._done + due, self._left - due
        self._next_s, self.scanning = self._run_s + self._done / rate_hz, self._left > 0

    def _codes(self, times_s: NDArray[np.float64]) -> bytes:
        volts, rows = self.signal(times_s), []
        for input in self._inputs:
            code = self.ranges[input]
            slope, offset = self._errors[code, input]
            ideal = 32_768 * (1 + volts[input] / RANGES_V[code])
            rows.append(np.clip(np.rint((ideal - offset) / slope), 0, 65_535))
        return np.array(rows).T.astype("<u2").tobytes()
