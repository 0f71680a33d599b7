"""`python -m tests.devices.usb_station ARGUMENTS`: acqd with the hardware of the preset sr560.

An emulated USB device cannot be reached from another process, so acqd runs in this one.
The SR560s' port is `amplifiers` in the working folder.
"""

from contextlib import closing
from pathlib import Path

import libusb_package

from acqd.cli import main
from firmware_sim.devices.mcc import Usb1608FsPlus
from firmware_sim.devices.sr560 import Sr560Line
from tests.drivers import earth
from tests.drivers.helpers import UsbBackend

RATE_HZ = 1000


class Wired(Usb1608FsPlus):
    """Two MFS-06e coils and two dipoles of 100 m, through the amplifiers as they are set."""

    def _start(self, payload):
        super()._start(payload)
        line.tick()
        frequency_hz, (hx, hy, _, ex, ey) = earth.spectra(RATE_HZ, 0.1)
        jf = 1j * frequency_hz
        coil = 0.8 * jf / (4 + jf) / (1 + jf / 8192) / (1 + jf / 28_300)
        volts = [hx * coil, hy * coil, ex * 1e-4, ey * 1e-4]
        volts = [row * line.response(unit, frequency_hz) for unit, row in enumerate(volts)]
        self.signal = earth.signal(volts, RATE_HZ, 8, self._next_s)


if __name__ == "__main__":
    line, backend = Sr560Line(), UsbBackend([Wired(None)])
    libusb_package.get_libusb1_backend = lambda: backend
    Path("amplifiers").symlink_to(line.port.address)
    with closing(line.port):
        main()
