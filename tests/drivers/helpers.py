"""Emulators on real ptys and behind real pyusb calls, in a time that passes only while waiting."""

from contextlib import ExitStack, contextmanager
from itertools import pairwise

import libusb_package
import numpy as np

from acqd import hal
from acqd.hal.transport import SerialTransport
from firmware_sim.devices.mcc import Usb1608FsPlus
from tests.drivers.mt_boards.helpers import blocks, notices
from tests.hal.usb_backend import Backend

NOW = 1_790_000_000
USB = "usb://09db:00ea"


class UsbBackend(Backend):
    def clear_halt(self, device, endpoint):
        super().clear_halt(device, endpoint)
        device.clear_halt()


class World(hal.Clock, ExitStack):
    def __init__(self, monkeypatch):
        ExitStack.__init__(self)
        self.now, self.lines, self.usb = 0.25, [], UsbBackend([])
        monkeypatch.setattr(SerialTransport, "read", self.in_own_time(SerialTransport.read))
        monkeypatch.setattr(libusb_package, "get_libusb1_backend", lambda: self.usb)

    def in_own_time(self, read):
        def waiting_read(transport, timeout_s):
            self.sleep(1e-4)
            if not (data := read(transport, 0)):
                self.sleep(timeout_s)
            return data or read(transport, 0)

        return waiting_read

    def utc(self):
        return NOW + self.now

    def utc_ns(self):
        return NOW * 10**9 + round(self.now * 1e9)

    def monotonic(self):
        return self.now

    def wait(self, seconds, wake):
        self.sleep(seconds)

    def sleep(self, seconds):
        self.now += seconds
        for line in self.lines:
            line.tick()

    @contextmanager
    def serving(self, line):
        self.lines.append(line)
        try:
            yield line.port.address
        finally:
            self.lines.remove(line)
            line.port.close()

    def connect(self, line, **state):
        vars(line).update(state)
        self.enter_context(self.serving(line))
        return line

    def mcc(self, signal, **options):
        self.usb.devices.append(Usb1608FsPlus(signal, self.utc, self.sleep, **options))
        return self.usb.devices[-1]

    def instrument(self, devices, channels):
        instrument = hal.Instrument(
            {name: hal.DeviceSettings(**table) for name, table in devices.items()},
            {name: hal.ChannelSettings(**table) for name, table in channels.items()},
            clock=self,
        )
        self.callback(instrument.close)
        return instrument

    def run(self, instrument, seconds):
        events, end = [], self.now + seconds
        while self.now < end - 1e-6:
            events += instrument.read(min(1, end - self.now))
        return events


def steady(levels):
    return lambda times: np.outer(levels, np.ones(len(times)))


def fields(events):
    """Unix times, and channels × samples with the stored layouts' gain divided out."""
    times, values = [], []
    for event in events:
        if isinstance(event, hal.Layout):
            rate_hz = float(event.rate_hz)
            gains = [c.response.without_nominal().gain for c in event.channels]
        elif isinstance(event, hal.SampleBlock):
            times.append(np.arange(event.start, event.stop) / rate_hz)
            values.append(event.data / np.array(gains)[:, None])
    return np.concatenate(times), np.hstack(values)


def said(events, kind="warning"):
    return [notice.message for notice in notices(events, kind)]


def assert_gaps_are_recorded(events):
    """Returns their lengths in samples."""
    runs = blocks(events)
    holes = [(a.stop, b.start - a.stop) for a, b in pairwise(runs) if b.start != a.stop]
    assert holes == [(gap.sample, gap.samples) for gap in notices(events, "gap")]
    return [length for _, length in holes]
