"""Byte streams to a device: a serial port or pty, TCP, or USB bulk endpoints."""

import errno
import ipaddress
import os
import select
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Protocol
from urllib.parse import urlsplit

from acqd.errors import InputError
from acqd.hal.events import DeviceError
from acqd.hal.usb import UsbTransport, parse_usb_address

TCP_SCHEMES = ("tcp://", "socket://")  # the second is pyserial's spelling
READ_BYTES = 1 << 18
_STREAMING_BYTES, _GATHER_S = 4096, 0.1
"""A fast TCP stream gathers in the kernel for a moment, since a waking costs more than its data."""
TIMEOUT_S = 3.0
"""For connecting and for writing."""
IN_USE = (
    "is in use by another program. That may be gpsd, whose udev rules can claim any PL2303 or "
    'CP210x adapter: set USBAUTO="false" in /etc/default/gpsd, and restart it'
)

_FAULTS: tuple[type[Exception], ...] = (OSError,)
with suppress(ImportError):  # Windows has no termios
    import termios

    _FAULTS += (termios.error,)


class Transport(Protocol):
    """Reading and writing raise `DeviceError` once the link is gone."""

    def read(self, timeout_s: float) -> bytes:
        """What has arrived, waiting up to `timeout_s` for the first byte; empty if none came."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def check_address(address: str) -> str:
    """Gives back an address that `open_transport` can try, and refuses any other."""
    if address.startswith(TCP_SCHEMES):
        _host_and_port(address)
    elif address.startswith("usb://"):
        parse_usb_address(address)
    elif "://" in address or "\0" in address or not address:
        raise InputError(f"{address!r} is no serial port's path, tcp://HOST:PORT or usb://VID:PID")
    return address


def open_transport(address: str, *, baud: int = 115_200, stop_bits: int = 1) -> Transport:
    """Opens `/dev/ttyUSB0`, `tcp://HOST:PORT` or `usb://VID:PID[/SERIAL]`."""
    if check_address(address).startswith(TCP_SCHEMES):
        return TcpTransport(address)
    if address.startswith("usb://"):
        return UsbTransport(address)
    return SerialTransport(address, baud, stop_bits)


def is_local(address: str) -> bool:
    """Whether the address names a port of this computer, or its loopback interface."""
    if not address.startswith(TCP_SCHEMES):
        return True
    host = _host_and_port(address)[0]
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


def _host_and_port(address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(address)
        if parts.hostname and parts.port:
            return parts.hostname.encode("idna").decode(), parts.port
    raise InputError(f"{address!r} must have the form tcp://HOST:PORT")


@contextmanager
def _link(address: str) -> Iterator[None]:
    try:
        yield
    except _FAULTS as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number and number > 0 else str(error)
        raise DeviceError(f"{address}: {reason}") from None


class SerialTransport:
    def __init__(self, address: str, baud: int, stop_bits: int) -> None:
        import serial  # it needs the system's terminal modules, and no other transport does

        self._address = address
        with _link(address):
            try:
                # Exclusive, because a second reader would take bytes out of the recording.
                self._port = serial.Serial(
                    address,
                    baud,
                    stopbits=stop_bits,
                    timeout=0,
                    write_timeout=TIMEOUT_S,
                    exclusive=True,
                )
            except ValueError as error:
                raise InputError(f"{address}: {error}") from None
            except serial.SerialException as error:
                # acqd locks a port with flock; gpsd and ModemManager do it with TIOCEXCL.
                if isinstance(error.__context__, BlockingIOError) or error.errno == errno.EBUSY:
                    raise DeviceError(f"{address} {IN_USE}") from None
                if isinstance(error.__context__, PermissionError):
                    raise DeviceError(
                        f"{address}: permission denied; join the port's group, usually dialout"
                    ) from None
                raise

    def read(self, timeout_s: float) -> bytes:
        with _link(self._address):
            if sys.platform == "win32":  # its select takes only sockets
                end_s = time.monotonic() + timeout_s
                while not self._port.in_waiting and time.monotonic() < end_s:
                    time.sleep(0.005)
            else:
                select.select([self._port], [], [], timeout_s)
            return self._port.read(READ_BYTES)

    def write(self, data: bytes) -> None:
        with _link(self._address):
            self._port.write(data)

    def close(self) -> None:
        with suppress(OSError):
            self._port.close()


class TcpTransport:
    def __init__(self, address: str) -> None:
        self._address = address
        with _link(address):
            self._socket = socket.create_connection(_host_and_port(address), TIMEOUT_S)
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._streaming = False

    def read(self, timeout_s: float) -> bytes:
        if self._streaming:
            time.sleep(pause_s := min(timeout_s, _GATHER_S))
            timeout_s, self._streaming = timeout_s - pause_s, False
        with _link(self._address):
            if not select.select([self._socket], [], [], timeout_s)[0]:
                return b""
            data = self._socket.recv(READ_BYTES)
        if not data:
            raise DeviceError(f"{self._address} closed the connection")
        self._streaming = _STREAMING_BYTES <= len(data) < READ_BYTES // 2
        return data

    def write(self, data: bytes) -> None:
        with _link(self._address):
            self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()
