"""The USB-1608FS-Plus driver, through real pyusb calls."""

import random
from fractions import Fraction

import numpy as np
import pytest

from acqd.hal import BandSetup, DeviceError, InputError, Layout
from drivers.mcc1608fs_plus.port import Port
from drivers.mcc1608fs_plus.protocol import Unpacker, start_payload
from tests.drivers.helpers import NOW, USB, assert_gaps_are_recorded, fields, said, steady
from tests.drivers.mt_boards.helpers import blocks, count, notices, samples

VOLTS = np.array([0.9, -0.7, 0.5, -0.3, 0.1, 0.8, -0.6, 0.0])
FIVE = (4, 0, 7, 2, 5)


def ramp(times):
    """Input 0 tells the time, at 0.1 V a second."""
    volts = steady(VOLTS)(times)
    volts[0] = (times - NOW) / 10
    return volts


def adc(world, inputs=FIVE, **options):
    device = {"driver": "mcc1608fs_plus", "address": USB} | options
    return world.instrument({"adc": device}, {f"in{n}": {"input": n} for n in inputs})


def started(world, rate_hz=1000, inputs=FIVE, **options):
    instrument = adc(world, inputs, **options)
    instrument.start({"main": BandSetup(rate_hz=rate_hz)})
    return instrument


def volts(instrument, events):
    chains = instrument.chains["main"].values()
    rows = zip(samples(events), chains, strict=True)
    return np.array([(row - chain.zero) / chain.per_unit / 1000 for row, chain in rows])


def assert_true(instrument, events, late_s):
    """Every scan of `ramp` has its inputs in their places, and the right time."""
    values = volts(instrument, events)
    assert abs(np.delete(values - VOLTS[list(FIVE), None], 1, axis=0)).max() < 2e-4
    assert abs(fields(events)[0] - NOW - 10 * values[1]).max() < late_s + 0.002


def test_the_start_payload_is_the_documented_one():
    options = {"external": False, "sync_out": False, "triggered": True}
    payload = start_payload((0, 1, 2, 3, 4), Fraction(1000), **options)
    assert payload == bytes.fromhex("00 00 00 00 3F 9C 00 00 1F 84")


def test_every_input_and_range_uses_its_own_calibration(world):
    world.mcc(steady(VOLTS))
    for turn in range(4):
        ranges_v = np.roll([10, 5, 2, 1] * 2, turn)
        instrument = started(world, inputs=range(8), range_v=ranges_v.tolist())
        values = volts(instrument, world.run(instrument, 0.1))
        assert (abs(values.T - VOLTS) < 0.56 * ranges_v / 32_768).all()
        instrument.close()


def test_clipping_lands_on_the_rails(world):
    world.mcc(steady(10 * VOLTS))
    instrument = started(world, inputs=(1, 0), range_v=1)
    data = samples(world.run(instrument, 0.1))
    assert tuple(data[:, 0]) == instrument.chains["main"]["in0"].channel.rails


def test_damaged_calibration_gives_the_nominal_scale_and_a_warning(world):
    world.mcc(steady(VOLTS)).memory[:8] = b"\xff" * 8
    instrument = started(world)
    (warning,) = said(world.run(instrument, 1))
    assert "input 0 at ±10 V" in warning
    assert instrument.chains["main"]["in0"].per_unit == 3.2768


@pytest.mark.parametrize(
    ("asked", "true"),
    [(0.5, 0.5), (20, 20), (512, 512), (1024, Fraction(40_000_000, 39_062)), (80_000, 80_000)],
)
def test_scans_keep_their_order_and_true_rate(world, asked, true):
    world.mcc(ramp)
    instrument = started(world, asked)
    seconds = min(6, 10_000 / asked) + 0.2
    events = world.run(instrument, seconds)
    assert [event.rate_hz for event in events if isinstance(event, Layout)] == [true]
    assert (notices(events), assert_gaps_are_recorded(events)) == ([], [])
    assert abs(count(events) / true - seconds) < 0.06 + 1 / true
    assert_true(instrument, events, 0.02 + 0.5 / true)


@pytest.mark.parametrize("seed", range(8))
def test_scans_survive_any_cutting_of_the_stream(seed):
    rng = random.Random(seed)
    inputs = tuple(rng.sample(range(8), seed + 1))
    codes = np.random.default_rng(seed).integers(0, 65_536, (8, 500))
    data, unpacker, parts = codes[sorted(inputs)].T.astype("<u2").tobytes(), Unpacker(inputs), []
    while data:
        cut = rng.randrange(130)
        parts.append(unpacker.feed(data[:cut]))
        data = data[cut:]
    assert np.array_equal(np.hstack(parts), codes[list(inputs)])


def test_an_overrun_becomes_a_gap_and_never_shifts_channels(world):
    world.mcc(ramp)
    instrument = started(world, 2000)
    events = world.run(instrument, 1)
    world.sleep(2)  # the buffer holds 3.3 s
    events += world.run(instrument, 1)
    assert notices(events) == []
    world.sleep(4)
    events += world.run(instrument, 1)
    assert "overran" in said(events, "fault")[0]
    (lost,) = assert_gaps_are_recorded(events)
    assert 4 <= lost / 2000 < 4.1
    assert_true(instrument, events, 0.02)


def test_what_another_program_left_is_cleared(world):
    device = world.mcc(ramp)
    device.control(0x40, 0x11, 0, 0, bytes.fromhex("00000000 3F9C0000 07 00"))
    world.sleep(30)
    assert device.control(0xC0, 0x44, 0, 0, 2) == b"\x06\0"
    assert device.halted
    instrument = started(world)
    assert_true(instrument, events := world.run(instrument, 1), 0.02)
    assert notices(events) == []


@pytest.mark.parametrize("unplugged", [True, False])
def test_after_a_power_loss_the_ranges_are_restored(world, unplugged):
    device = world.mcc(ramp)
    instrument = started(world, range_v=2)
    events = world.run(instrument, 1)
    device.power_on()
    device.plugged = not unplugged
    events += world.run(instrument, 3)
    device.plugged = True
    events += world.run(instrument, 4)
    assert len(assert_gaps_are_recorded(events)) == len(notices(events, "reopened")) == 1
    assert_true(instrument, events, 0.02)


def test_ranges_are_read_back(world, monkeypatch):
    device = world.mcc(ramp)
    stuck = property(lambda _: bytes(8), lambda *_: None)
    monkeypatch.setattr(type(device), "ranges", stuck, raising=False)
    assert "other ranges" in said(world.run(started(world, range_v=1), 1), "fault")[0]


def test_an_external_clock_and_a_pulse_put_every_scan_on_utc(world):
    device = world.mcc(ramp)
    device.sync_hz = 1024
    instrument = started(world, 1024, sync="in", trigger="pps")
    events = world.run(instrument, 4)
    (payload,) = [data for _, request, data in device.requests if request == 0x11]
    assert payload == bytes.fromhex("00000000 00000000 B5 84")
    assert (blocks(events)[0].start, notices(events)) == ((NOW + 1) * 1024, [])
    assert_true(instrument, events, 0)


@pytest.mark.parametrize("host_ahead_s", [-0.3, 0.3, 0.5])
def test_the_computer_only_names_the_pulses_second(world, host_ahead_s):
    world.mcc(ramp).pulse_late_s = host_ahead_s
    events = world.run(started(world, trigger="pps"), 2)
    if host_ahead_s == 0.5:
        assert "cannot be named" in said(events, "fault")[0]
    else:
        assert blocks(events)[0].start == (NOW + (host_ahead_s < 0)) * 1000


@pytest.mark.parametrize(("sync_hz", "word"), [(0, "pauses"), (900, "slower"), (1100, "faster")])
def test_a_wrong_external_clock_is_caught(world, sync_hz, word):
    device = world.mcc(steady(VOLTS))
    device.sync_hz = 1000
    instrument = started(world, sync="in")
    events = world.run(instrument, 1)
    world.sleep(3)  # a busy computer is no fault of the clock's
    assert notices(events + world.run(instrument, 1)) == []
    device.sync_hz = sync_hz
    assert word in said(world.run(instrument, 7), "fault")[0]


def test_a_stall_is_noticed(world):
    world.mcc(ramp)
    assert "sent no samples" in said(world.run(started(world, sync="in"), 6), "fault")[0]


def test_the_pacer_can_drive_another_device(world):
    device = world.mcc(ramp)
    started(world, sync="out")
    assert device.requests[-1][2][-1] == 0x82


def test_it_cannot_send_the_destructive_requests(world):
    device = world.mcc(ramp)
    port = Port(USB)
    for request in set(range(256)) - {0x11, 0x12, 0x14, 0x15}:
        with pytest.raises(ValueError, match="not a valid Order"):
            port.order(request)
    port.close()
    assert device.requests == []
    instrument = started(world)
    world.run(instrument, 1)
    instrument.close()
    assert {number for kind, number, _ in device.requests if kind == 0x40} == {17, 18, 20, 21}
    assert not device.scanning


def test_a_serial_number_picks_one_of_several(world):
    first, second = world.mcc(ramp), world.mcc(ramp, serial="0000BEEF")
    with pytest.raises(InputError, match="add /SERIAL"):
        adc(world).open()
    instrument = started(world, address=f"{USB}/0000BEEF")
    assert_true(instrument, world.run(instrument, 0.2), 0.02)
    assert (first.scanning, second.scanning) == (False, True)
    with pytest.raises(DeviceError, match="not plugged in"):
        adc(world, address=f"{USB}/1").open()


@pytest.mark.parametrize(
    ("options", "rate_hz", "words"),
    [
        ({"address": "usb://09db:007d"}, 100, "is at usb://09db:00ea"),
        ({"address": "/dev/ttyUSB0"}, 100, "is at usb://09db:00ea"),
        ({"range_v": 2.5}, 100, "ranges are 10, 5, 2, 1 V"),
        ({"range_v": [10, 5]}, 100, "a list of 8"),
        ({}, 80_001, "0.01 to 80000"),
        ({}, 0.005, "0.01 to 80000"),
        ({"sync": "in"}, None, "must state the rate"),
        ({"trigger": "pps"}, 1024, "whole number of scans"),
    ],
)
def test_mistakes_are_named_without_the_hardware(world, options, rate_hz, words):
    with pytest.raises(InputError, match=words):
        adc(world, **options).check({"main": BandSetup(rate_hz=rate_hz)})
