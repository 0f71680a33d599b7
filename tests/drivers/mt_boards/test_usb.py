"""The boards behind real pyusb calls, on a clock that never sleeps, so outages can be long."""

import random
from fractions import Fraction

import numpy as np
import pytest

from acqd.hal import BandSetup, DeviceError, DeviceSettings, InputError, Instrument, load_simulation
from drivers.mt_boards.messages import Kind
from firmware_sim.firmware import Firmware
from tests.drivers.mt_boards.helpers import (
    EPOCH_S,
    assert_only_lost,
    blocks,
    count,
    notices,
    record,
    samples,
)
from tests.hal.fake_clock import FakeClock
from tests.hal.usb_backend import plug_in

BAND = BandSetup(rate_hz=16)
SITE = load_simulation("tensor")
CHANNELS = SITE.channels(BAND)


class UsbBoards:
    """Cuts its bytes anywhere. `damage` may change whatever passes, in either direction."""

    vendor, product, plugged, stalled = 0x1209, 0x0001, True, False

    def __init__(self, serial="B1", seed=0):
        self.serial, self.clock, self.random = serial, FakeClock(), random.Random(seed)
        self.firmware = Firmware(SITE.scenario, Fraction(EPOCH_S))
        self.waiting = b"left over from an earlier host"
        self.damage = bytes
        self.flushes = 0

    @property
    def now_s(self):
        return EPOCH_S + Fraction(self.clock.now)

    def control(self, request_type, request, value, index, data):
        assert (request_type, request) == (0x40, 0x01)
        self.waiting, self.flushes = b"", self.flushes + 1

    def bulk_out(self, data):
        if not self.stalled:
            self.waiting += self.damage(self.firmware.receive(self.damage(data), self.now_s))

    def bulk_in(self, length, timeout_ms):
        if self.stalled or not self.waiting:
            self.clock.now += timeout_ms / 1000
            if self.stalled:
                return b""
            self.waiting = self.damage(self.firmware.transmit(self.now_s))
        cut = self.random.choice((1, 3, 7, 64, 4096))
        data, self.waiting = self.waiting[:cut], self.waiting[cut:]
        return data

    def instrument(self, address="usb://1209:0001"):
        device = DeviceSettings(driver="mt_boards", address=address)
        return Instrument({"boards": device}, CHANNELS, clock=self.clock)


@pytest.fixture
def boards(monkeypatch):
    plug_in(monkeypatch, boards := UsbBoards())
    return boards


@pytest.fixture(scope="module")
def over_serial():
    events = record(SITE, BAND, 3000)
    return blocks(events)[0].start, samples(events)


def kinds(events):
    return [notice.kind for notice in notices(events)]


def test_usb_in_any_pieces_gives_the_same_codes_as_a_serial_port(boards, over_serial):
    with boards.instrument() as instrument:
        instrument.start({"main": BAND})
        events = instrument.read(20)
    assert not notices(events)
    assert (blocks(events)[0].start, count(events) > 280) == (over_serial[0], True)
    assert np.array_equal(samples(events), over_serial[1][:, : count(events)])


def test_a_serial_number_picks_one_of_two(monkeypatch):
    first, second = UsbBoards("B1"), UsbBoards("B2")
    plug_in(monkeypatch, first, second)
    with pytest.raises(InputError, match="add /SERIAL"):
        second.instrument().open()
    with second.instrument("usb://1209:0001/B2"):
        assert (first.flushes, second.flushes) == (0, 1)


@pytest.mark.parametrize(
    ("switch", "fault"), [("plugged", "No such device"), ("stalled", "sent no samples")]
)
def test_a_long_outage_is_one_gap_and_the_settings_return(switch, fault, boards, over_serial):
    with boards.instrument() as instrument:
        instrument.start({"main": BAND})
        events = instrument.read(5)
        setattr(boards, switch, not getattr(boards, switch))
        events += instrument.read(60)
        assert boards.flushes < 12
        boards.firmware.boot()
        setattr(boards, switch, not getattr(boards, switch))
        events += instrument.read(20)
    assert fault in notices(events)[0].message
    assert kinds(events)[-2:] == ["reopened", "gap"]
    assert 60 <= notices(events, "gap")[0].samples / 16 < 60 + 10 + 7
    assert_only_lost(events, over_serial, tolerance=1)


@pytest.mark.parametrize("seed", range(4))
def test_a_cable_that_damages_both_directions_never_shifts_a_sample(seed, monkeypatch, over_serial):
    plug_in(monkeypatch, boards := UsbBoards(seed=seed))
    chance = boards.random

    def damage(data):
        if not data or chance.random() > 0.1:
            return data
        at, lost = chance.randrange(len(data)), chance.randrange(4)
        return (
            data[:at] + chance.choice((b"", b"\xa5\x5a", chance.randbytes(9))) + data[at + lost :]
        )

    boards.damage = damage
    instrument = boards.instrument()
    instrument.start({"main": BAND})
    events = instrument.read(30)
    instrument.close()
    assert count(events) > 200
    assert_only_lost(events, over_serial, tolerance=1)


@pytest.mark.parametrize("heard", [True, False])
def test_a_restart_while_running_is_noticed_even_if_its_frame_is_lost(heard, boards, over_serial):
    with boards.instrument() as instrument:
        instrument.start({"main": BAND})
        events = instrument.read(5)
        boards.waiting += boards.firmware.boot() * heard
        events += instrument.read(10)
    assert ("restarted" if heard else "no samples") in notices(events)[0].message
    assert_only_lost(events, over_serial, tolerance=1)


def test_a_restart_between_the_settings_and_the_start_never_runs_on_defaults(boards, over_serial):
    def brown_out(data):
        if data[2:3] == bytes([Kind.START]):
            boards.firmware.boot()
            boards.damage = bytes
        return data

    boards.damage = brown_out
    with boards.instrument() as instrument:
        instrument.start({"main": BAND})
        events = instrument.read(5)
    assert kinds(events) == ["fault", "reopened"]
    assert "restarted" in notices(events)[0].message
    assert np.array_equal(samples(events), over_serial[1][:, : count(events)])


def test_a_contact_measurement_works_again_after_a_restart(boards):
    with boards.instrument() as instrument:
        boards.firmware.boot()
        with pytest.raises(DeviceError, match="restarted"):
            instrument.contact_ohms("ex")
        assert instrument.contact_ohms("ex") == 1000


def test_a_setting_that_reads_back_differently_names_the_card(monkeypatch):
    def stuck(self, payload):
        return payload[:2] + b"\x01\x00" + payload[4:]

    monkeypatch.setattr(Firmware, "_set_filter", stuck)
    plug_in(monkeypatch, boards := UsbBoards())
    with boards.instrument() as instrument:
        instrument.start({"main": BAND})
        (fault,) = notices(instrument.read(0))
    assert "filter of input 0: gain reads back as 1, not 20" in fault.message


def test_another_version_of_the_protocol_is_refused(monkeypatch):
    monkeypatch.setattr(Firmware, "_identify", lambda self, payload: b"\x02")
    plug_in(monkeypatch, boards := UsbBoards())
    with pytest.raises(DeviceError, match="does not speak version 1"):
        boards.instrument().open()
