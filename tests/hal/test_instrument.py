"""The instrument around scripted devices, on a clock that never sleeps."""

import threading
from fractions import Fraction
from itertools import pairwise
from typing import ClassVar

import numpy as np
import pytest

from acqd import hal
from acqd.hal import BandSetup, ChannelSettings, Chunk, DeviceError, InputError, Notice, Response
from acqd.hal.instrument import POLL_S
from tests.hal.fake_clock import NOW, FakeClock

BAND = {"main": BandSetup(rate_hz=10, settle_s=0)}
UNIT_1 = {"device": "filter", "input": 1}


class Digitiser(hal.Converter):
    """Gives one step of its script for each read."""

    made: ClassVar = []

    def __init__(self, address, options, clock):
        super().__init__(address, options, clock)
        self.script, self.opened, self.present = [], [], True
        self.absolute, self.unit = True, "mV"
        self.made.append(self)

    def open(self):
        self.opened.append(self.clock.monotonic())
        if not self.present:
            raise DeviceError("unplugged")

    def close(self):
        pass

    def stop(self):
        pass

    def inputs(self):
        return [hal.Input("hx", self.unit), hal.Input("ex")]

    def check_scan(self, rate_hz, path, inputs):
        if rate_hz and rate_hz * inputs > 20_000:
            raise InputError("too many samples")

    def start(self, scans):
        if scans[0].rate_hz > 1000:
            raise InputError("too fast")
        coding = hal.Coding(3.0, (-30_000, 30_000))
        return [hal.Scanning(s.rate_hz, (coding,) * len(s.inputs), self.absolute) for s in scans]

    def read(self, timeout_s):
        self.clock.now += timeout_s
        step = self.script.pop(0) if self.script else []
        if isinstance(step, Exception):
            raise step
        return step


class Amplifier(hal.Filter):
    """Cannot be read back, and forgets its settings when closed."""

    made: ClassVar = []

    def open(self):
        self.setups = {}
        self.made.append(self)

    def close(self):
        self.setups = {}

    def set_filter(self, input, path, setup):
        self.setups[input] = setup
        response = setup.gain * Response.low_pass(setup.knee_hz)
        return hal.Stage(response, setup.gain, limit_mv=5000, confirmed=False)


@pytest.fixture(autouse=True)
def _drivers(monkeypatch):
    monkeypatch.setattr("acqd.hal.registry.load_driver", {"a": Digitiser, "f": Amplifier}.get)


def build(channels=None, clock=None, **keywords):
    devices = {n: hal.DeviceSettings(driver=n[0], address="x") for n in ("adc", "filter")}
    tables = channels or {"hx": {"sensor": "fluxgate"}, "ex": {"length_m": 50}}
    settings = {name: ChannelSettings(**table) for name, table in tables.items()}
    instrument = hal.Instrument(devices, settings, clock=clock or FakeClock(), **keywords)
    return instrument, Digitiser.made[-1]


def chunk(first, count=10):
    return Chunk(first, np.tile(np.arange(first, first + count), (2, 1)))


def only(kind, events):
    return [event for event in events if isinstance(event, kind)]


def spans(events):
    return [(block.start, block.stop) for block in only(hal.SampleBlock, events)]


def notices(events):
    return [(n.kind, n.sample, n.samples) for n in only(Notice, events)]


def test_chunks_join_into_blocks_and_a_jump_is_a_gap_of_known_length():
    instrument, adc = build()
    adc.script = [[chunk(100)], [chunk(110), chunk(127)]]
    instrument.start(BAND)
    events = instrument.read(1)
    assert isinstance(events[0], hal.Layout)
    assert spans(events) == [(100, 120), (127, 137)]
    assert notices(events) == [("gap", 120, 7)]


def test_repeated_time_is_left_out_and_reported_once():
    instrument, adc = build()
    adc.script = [[chunk(100, 40), chunk(105), chunk(115), chunk(125, 20)]]
    instrument.start(BAND)
    events = instrument.read(1)
    assert np.hstack([b.data[0] for b in only(hal.SampleBlock, events)]).tolist() == [
        *range(100, 145)
    ]
    assert notices(events) == [("clock_step", 140, 35)]


def test_one_stamp_far_in_the_future_does_not_silence_the_stream():
    instrument, adc = build()
    adc.script = [[chunk(100), chunk(10**9), chunk(120)]]
    instrument.start(BAND)
    events = instrument.read(1)
    assert spans(events)[-1] == (120, 130)
    assert len(only(hal.Layout, events)) == 2


def test_a_device_without_time_is_placed_by_the_host_and_again_after_an_overrun():
    instrument, adc = build()
    adc.absolute, polls_a_second = False, round(1 / POLL_S)
    adc.script = [
        *[[]] * (polls_a_second - 1),
        [chunk(0)],
        *[[]] * (2 * polls_a_second - 2),
        DeviceError("overrun"),
        *[[]] * polls_a_second,
        [chunk(0)],
    ]
    instrument.start(BAND)
    events = instrument.read(5)
    first = NOW * 10 + 1  # the tenth sample arrived after one second
    assert spans(events) == [(first, first + 10), (first + 30, first + 40)]
    assert notices(events) == [
        ("fault", None, None),
        ("reopened", None, None),
        ("gap", first + 10, 20),
    ]


def test_time_marks_come_from_pulses_if_there_are_any_and_else_from_arrival():
    instrument, adc = build()
    first = NOW * 10 - 10
    adc.script = [[chunk(first)]]
    instrument.start(BAND)
    (mark,) = only(hal.TimeMark, instrument.read(0.05))
    assert (mark.source, mark.sample, mark.late_s) == ("arrival", first + 9, pytest.approx(0.15))
    adc.script = [[chunk(first + 10), hal.Pulse(NOW * 10**9, NOW * 10**9 + 2000)]]
    assert only(hal.TimeMark, instrument.read(0.05)) == [
        hal.TimeMark("main", NOW * 10, 2e-6, "pps")
    ]
    adc.script = [[chunk(first + 20)]]
    assert not only(hal.TimeMark, instrument.read(0.05))


def test_an_absent_device_is_tried_with_back_off_and_reported_once():
    instrument, adc = build()
    adc.present = False
    instrument.start(BAND)
    events = instrument.read(60)
    pauses = [later - earlier for earlier, later in pairwise(adc.opened)]
    assert pauses[:9] == [0, 0.25, 0.5, 1, 2, 4, 8, 10, 10]
    assert [notice.message for notice in events] == ["adc: unplugged"]
    adc.present, adc.script = True, [[chunk(5)]]
    events = instrument.read(9)
    assert (notices(events)[0][0], spans(events)) == ("reopened", [(5, 15)])


def test_a_device_that_opens_but_stays_silent_is_a_stall_and_backs_off_too():
    instrument, adc = build()
    instrument.start(BAND)
    (fault,) = only(Notice, instrument.read(120))
    assert "sent no samples for 5.2 s" in fault.message
    assert adc.opened[-1] - adc.opened[-2] == pytest.approx(15.2, abs=0.1)


def test_a_separate_filter_joins_the_chain_and_is_set_again_after_a_fault():
    filter = {"device": "filter", "input": 3, "gain": 20}
    instrument, adc = build({"ex": {"length_m": 50, "invert": True, "filter": filter}})
    adc.script = [DeviceError("cable")]
    instrument.start(BAND)
    (channel,) = only(hal.Layout, instrument.read(1))[-1].channels
    assert channel.response(2.5) == pytest.approx(-0.05 * 20 * 3 / (1 + 1j))
    assert channel.rails == (-15_000, 15_000)  # the amplifier saturates before the converter
    assert len(adc.opened) == 2
    assert Amplifier.made[-1].setups == {3: hal.FilterSetup(gain=20, knee_hz=2.5)}


def test_samples_are_left_out_while_a_filter_settles():
    instrument, adc = build({"ex": {"length_m": 50, "filter": {"device": "filter"}}})
    adc.script = [[chunk(100), chunk(110)]]
    instrument.start({"main": BandSetup(rate_hz=10)})
    assert spans(instrument.read(1)) == [(116, 120)]


def test_a_calibration_replaces_the_sensor_and_a_correction_multiplies_the_chain():
    def corrections(chain):
        return Response(1.1 if (chain.channel.name, chain.path) == ("ex", 1) else 1)

    instrument, _ = build(sensors={"hx": Response(7.0)}, corrections=corrections)
    instrument.start(BAND)
    hx, ex = instrument.read(0)[0].channels
    assert (hx.response(1), ex.response(1)) == pytest.approx((21, 0.05 * 3 * 1.1))
    assert instrument.chains["main"]["ex"].electronics(1) == 3


def test_a_device_with_its_own_sensors_needs_none_named():
    instrument, adc = build({"hx": {}})
    with pytest.raises(InputError, match=r"channels\.hx: name its sensor"):
        instrument.start(BAND)
    adc.unit = "nT"
    instrument.start(BAND)
    assert instrument.read(0)[0].channels[0].response(1) == 3


def test_a_refused_setting_leaves_the_old_ones_running():
    instrument, adc = build()
    instrument.start(BAND)
    with pytest.raises(InputError, match="too fast"):
        instrument.start({"main": BandSetup(rate_hz=5000)})
    adc.script = [[chunk(100)]]
    events = instrument.read(1)
    assert only(hal.Layout, events)[-1].rate_hz == 10
    assert spans(events) == [(100, 110)]


def test_a_change_of_rate_is_no_gap():
    instrument, adc = build()
    instrument.start(BAND)
    adc.script = [[chunk(100)]]
    instrument.read(0)
    instrument.start({"main": BandSetup(rate_hz=1 / 3)})
    adc.script = [[chunk(9)]]
    events = instrument.read(0)
    assert (events[0].rate_hz, spans(events), notices(events)) == (Fraction(1, 3), [(9, 19)], [])


def test_another_thread_can_interrupt_a_read():
    instrument, _ = build(clock=hal.Clock())
    reader = threading.Thread(target=instrument.read, args=(1000,), daemon=True)
    reader.start()
    instrument.interrupt()
    reader.join(60)
    assert not reader.is_alive()


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ({"ex": {}}, r"channels\.ex: give the dipole's length_m"),
        ({"ex": {"length_m": 1, "sensor": "coil"}}, "not a magnetometer"),
        ({"hy": {}}, r"channels\.hy: set input to one of 0 \(hx\), 1 \(ex\)"),
        ({"hx": {}, "hy": {"input": 0}}, "already uses input 0"),
        ({"hx": {"filter": UNIT_1}, "ex": {"length_m": 1, "filter": UNIT_1}}, "hx already uses"),
        (
            {"hx": {"filter": UNIT_1}, "ex": {"length_m": 1, "filter": {"device": "filter"}}},
            r"channels\.ex\.filter: hx already uses input 1 of filter",
        ),
        ({"hx": {"filter": {"gain": 2}}}, "the converter has no filter"),
        ({"hx": {"filter": {"device": "amp"}}}, "no device is called 'amp'"),
        ({"hx": {"conditioner": {"device": "filter"}}}, "filter has no conditioner"),
    ],
)
def test_wrong_wiring_is_named(channels, message):
    with pytest.raises(InputError, match=message):
        build(channels)[0].start(BAND)


def test_a_converter_can_refuse_a_rate_before_it_is_opened():
    instrument, adc = build()
    with pytest.raises(InputError, match="band fast: too many samples"):
        instrument.check({"fast": BandSetup(rate_hz=10_001)})
    assert not adc.opened


def test_streams_that_run_at_once_need_a_path_each():
    with pytest.raises(InputError, match="each needs its own path"):
        build()[0].check({"mid": BandSetup(), "low": BandSetup()})
