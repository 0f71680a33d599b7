"""The only way from the driver to the USB device. It passes none but the listed requests."""

from acqd.hal import DeviceError, UsbDevice
from drivers.mcc1608fs_plus import protocol
from drivers.mcc1608fs_plus.protocol import ENDPOINT, FIFO_BYTES, Order, Query

MOST_READS = 64
"""Bounds one call, however fast the data come."""


class Port:
    def __init__(self, address: str) -> None:
        self._address = address
        self._usb = UsbDevice(address)

    def order(self, request: Order, data: bytes = b"") -> None:
        self._usb.control_out(Order(request), data)  # Order() raises for any other number

    def query(self, request: Query, length: int, value: int = 0) -> bytes:
        return self._usb.control_in(Query(request), length, value)

    def status(self) -> int:
        return int.from_bytes(self.query(Query.STATUS, 2), "little")

    def calibration(self) -> bytes:
        step = protocol.CALIBRATION_READ_BYTES
        addresses = range(0, protocol.CALIBRATION_BYTES, step)
        return b"".join(self.query(Query.CALIBRATION, step, address) for address in addresses)

    def read(self, timeout_s: float, *, single_scans: bool) -> tuple[bytes, bool]:
        """What has come, and whether that is all that the device had."""
        data = b""
        for _ in range(MOST_READS):
            part = self._usb.bulk_in(ENDPOINT, FIFO_BYTES, 0 if data else timeout_s)
            data += part
            # A short packet ends a read, so single scans come one at a time.
            if not part or (len(part) < FIFO_BYTES and not single_scans):
                return data, True
        return data, False

    def empty(self) -> None:
        """Stops any scan and drops its samples, which would shift the next one's channels."""
        self.order(Order.STOP)
        self.order(Order.EMPTY_FIFO)
        self._usb.clear_halt(ENDPOINT)  # another program may have left it stalled
        if not self.read(0, single_scans=True)[1]:
            raise DeviceError(f"{self._address} goes on sending after it was stopped")

    def close(self) -> None:
        self._usb.close()
