"""A pyusb backend without hardware, so that real pyusb calls reach an emulated device."""

import errno
from array import array
from types import SimpleNamespace

import libusb_package
import usb.backend
import usb.core


class Descriptor(SimpleNamespace):
    def __getattr__(self, name):
        return 0


class Backend(usb.backend.IBackend):
    """Each device has `vendor`, `product`, `serial` and `plugged`, and the methods

    control(request_type, request, value, index, data or length) -> bytes or None
    bulk_in(length, timeout_ms) -> bytes, empty for a timeout
    bulk_out(data)
    """

    def __init__(self, devices):
        self.devices = devices

    def enumerate_devices(self):
        return [device for device in self.devices if device.plugged]

    def get_device_descriptor(self, device):
        return Descriptor(
            idVendor=device.vendor, idProduct=device.product, bNumConfigurations=1, iSerialNumber=3
        )

    def get_configuration_descriptor(self, device, configuration):
        return Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device, interface, alternative, configuration):
        if interface or alternative:
            raise IndexError
        return Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, device, endpoint, interface, alternative, configuration):
        return Descriptor(
            bEndpointAddress=(0x81, 0x01)[endpoint], bmAttributes=2, wMaxPacketSize=64
        )

    def open_device(self, device):
        return device

    def get_configuration(self, device):
        return 1

    def _accept(self, device, *arguments):
        if not device.plugged:
            raise usb.core.USBError("No such device", -4, errno.ENODEV)

    set_configuration = claim_interface = release_interface = clear_halt = _accept

    def close_device(self, device):
        pass

    def ctrl_transfer(self, device, request_type, request, value, index, data, timeout_ms):
        self._accept(device)
        if request_type == 0x80:  # a string descriptor: the languages, or the serial number
            text = device.serial.encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        if request_type & 0x80:
            return _fill(data, device.control(request_type, request, value, index, len(data)))
        device.control(request_type, request, value, index, bytes(data))
        return len(data)

    def bulk_read(self, device, endpoint, interface, buffer, timeout_ms):
        self._accept(device)
        if data := device.bulk_in(len(buffer), timeout_ms):
            return _fill(buffer, data)
        raise usb.core.USBTimeoutError("Operation timed out", -7, errno.ETIMEDOUT)

    def bulk_write(self, device, endpoint, interface, data, timeout_ms):
        self._accept(device)
        device.bulk_out(bytes(data))
        return len(data)


def _fill(buffer, data):
    buffer[: len(data)] = array("B", data)
    return len(data)


def plug_in(monkeypatch, *devices):
    backend = Backend(devices)
    monkeypatch.setattr(libusb_package, "get_libusb1_backend", lambda: backend)
