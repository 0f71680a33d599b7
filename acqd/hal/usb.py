"""USB devices, through pyusb."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from acqd.errors import InputError, missing_extra
from acqd.hal.events import DeviceError

VENDOR_OUT, VENDOR_IN = 0x40, 0xC0
TIMEOUT_MS = 1000
_ADDRESS = re.compile(r"usb://([0-9a-f]{1,4}):([0-9a-f]{1,4})(?:/(.+))?", re.IGNORECASE)


def parse_usb_address(address: str) -> tuple[int, int, str | None]:
    match = _ADDRESS.fullmatch(address)
    if match is None:
        raise InputError(f"{address!r} must have the form usb://VID:PID[/SERIAL], in hex")
    return int(match[1], 16), int(match[2], 16), match[3]


class UsbDevice:
    """Interface 0 of the device at `usb://VID:PID[/SERIAL]`. Failures raise `DeviceError`."""

    def __init__(self, address: str) -> None:
        vendor, product, serial = parse_usb_address(address)
        try:
            import libusb_package
            import usb.core
            import usb.util
        except ImportError:
            raise InputError(missing_extra("a USB device", "usb")) from None
        self._address = address
        self._dispose = usb.util.dispose_resources
        with self._link():
            found = usb.core.find(
                find_all=True,
                backend=libusb_package.get_libusb1_backend(),
                idVendor=vendor,
                idProduct=product,
            )
            devices = [d for d in found if serial is None or self._serial(d) == serial]
            if not devices:
                raise DeviceError(f"{address} is not plugged in")
            if len(devices) > 1:
                raise InputError(f"{len(devices)} devices match {address}; add /SERIAL to pick one")
            self._device = devices[0]
            try:
                self._device.set_configuration()
                usb.util.claim_interface(self._device, 0)
            except OSError:
                self.close()
                raise

    def control_in(self, request: int, length: int, value: int = 0, index: int = 0) -> bytes:
        """A vendor request that must give exactly `length` bytes."""
        with self._link():
            data = self._device.ctrl_transfer(VENDOR_IN, request, value, index, length, TIMEOUT_MS)
        if len(data) != length:
            raise DeviceError(f"{self._address} gave a short answer to request {request:#04x}")
        return bytes(data)

    def control_out(self, request: int, data: bytes = b"", value: int = 0, index: int = 0) -> None:
        with self._link():
            self._device.ctrl_transfer(VENDOR_OUT, request, value, index, data, TIMEOUT_MS)

    def bulk_in(self, endpoint: int, length: int, timeout_s: float) -> bytes:
        """Empty after a timeout. `length` must be a whole number of packets."""
        with self._link():
            try:
                # To libusb, 0 ms means for ever.
                return bytes(self._device.read(endpoint, length, max(round(timeout_s * 1000), 1)))
            except OSError as error:
                if error.errno == errno.ETIMEDOUT:
                    return b""
                raise

    def bulk_out(self, endpoint: int, data: bytes) -> None:
        with self._link():
            if self._device.write(endpoint, data, TIMEOUT_MS) != len(data):
                raise DeviceError(f"{self._address} stopped taking data")

    def clear_halt(self, endpoint: int) -> None:
        with self._link():
            self._device.clear_halt(endpoint)

    def close(self) -> None:
        with suppress(OSError):
            self._dispose(self._device)

    def _serial(self, device: Any) -> str | None:
        try:
            serial: str | None = device.serial_number
            return serial
        finally:
            self._dispose(device)

    @contextmanager
    def _link(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, ValueError) as error:  # pyusb: no backend, or unreadable descriptors
            denied = getattr(error, "errno", None) == errno.EACCES
            hint = "; give this user access with a udev rule" if denied else ""
            raise DeviceError(f"{self._address}: {error}{hint}") from None


class UsbTransport:
    """A byte stream on bulk endpoints 0x01 and 0x81, emptied on opening by vendor request 1."""

    OUT, IN, FLUSH = 0x01, 0x81, 0x01

    def __init__(self, address: str) -> None:
        self._device = UsbDevice(address)
        try:
            self._device.control_out(self.FLUSH)
            self._device.clear_halt(self.IN)
        except DeviceError:
            self.close()
            raise

    def read(self, timeout_s: float) -> bytes:
        return self._device.bulk_in(self.IN, 1 << 16, timeout_s)

    def write(self, data: bytes) -> None:
        self._device.bulk_out(self.OUT, data)

    def close(self) -> None:
        self._device.close()
