"""The LEMI drivers in an instrument, against emulators on a pty."""

import termios

import numpy as np
import pytest

from acqd.hal import BandSetup, DeviceError, InputError, TimeMark
from acqd.hal.clock import ROLLOVER_S
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.settings import ClockSettings
from firmware_sim.devices.lemi import Lemi025, Lemi417
from tests.drivers.helpers import NOW, assert_gaps_are_recorded, fields, said
from tests.drivers.mt_boards.helpers import count, notices

GET_STATE, START = b"\x3d\x34", b"\x3d\x39"
NAMES = ("hx", "hy", "hz", "ex", "ey", "e3", "e4")
LEVELS = np.array([21_000, -1_300, 44_000, 500, -700, 9_000, -11_000])
MAIN = {"main": BandSetup()}


class Site:
    """A unit whose every value tells its input and its time."""

    def __init__(self, world, model, options=None, channels=None, **state):
        self.world, self.inputs = world, 7 if model is Lemi417 else 3
        self.began_s = world.utc()
        self.rate = 1 if model is Lemi417 else 10
        self.unit = world.connect(model(self.signal, world.utc), filters=None, **state)
        device = {"driver": model.__name__.lower(), "address": self.unit.port.address}
        channels = channels or {name: {} for name in NAMES[: self.inputs]}
        self.instrument = world.instrument({"lemi": device | (options or {})}, channels)
        self.events = []

    def signal(self, time_s):
        return LEVELS[: self.inputs] + 2 * (time_s - self.began_s)

    def run(self, seconds):
        if not self.instrument.bands:
            self.instrument.start(MAIN)
        self.events += (new := self.world.run(self.instrument, seconds))
        return new

    def gaps_s(self, clock_error_s=0):
        """Once every sample is shown to have the right value at the right time."""
        times, values = fields(self.events)
        truth = np.array([self.signal(time_s - clock_error_s) for time_s in times]).T
        np.testing.assert_allclose(values, truth, atol=0.006, rtol=0)
        return [samples / self.rate for samples in assert_gaps_are_recorded(self.events)]


@pytest.fixture(params=[Lemi417, Lemi025])
def model(request):
    return request.param


def test_a_recording_unit_is_only_listened_to(world, model):
    site = Site(world, model)
    site.run(10)
    baud = termios.B115200 if model is Lemi417 else termios.B57600
    assert termios.tcgetattr(site.unit.port.fd)[5] == baud
    site.instrument.start(MAIN)
    site.run(10)
    site.instrument.close()
    world.sleep(1)
    assert (site.unit.received, site.unit.recording) == (b"", True)
    assert (site.gaps_s(), notices(site.events)) == ([], [])
    assert count(site.events) >= 20 * site.rate


@pytest.mark.parametrize(
    ("model", "state", "sent"),
    [
        (Lemi417, {"mode": 3}, "3D34 3D36 3D39"),
        (Lemi417, {"mode": 2, "averaging": 1}, "3D34 3D36 3D330402 3D39"),
        (Lemi025, {"mode": 2}, "3D34 3D39"),
        (Lemi025, {"mode": 1}, "3D34 3D330003 3D39"),
    ],
)
def test_an_idle_unit_is_started(world, model, state, sent):
    site = Site(world, model, recording=False, **state)
    site.run(10)
    assert site.unit.received == bytes.fromhex(sent)
    assert (site.gaps_s(), site.unit.interruptions) == ([], 0)
    assert not [text for text in said(site.events) if "dipoles" not in text]


def test_a_unit_may_wait_for_the_full_minute(world):
    world.now += 60 - NOW % 60
    site = Site(world, Lemi417, recording=False, waits_for_minute=True)
    site.run(65)
    assert fields(site.events)[0][0] % 60 == 0
    assert (site.unit.received.count(START), said(site.events, "fault")) == (1, [])


UNHEARD = [
    (Lemi417, {"mode": 1, "shows_recording": False}, "to its card alone"),
    (Lemi417, {"averaging": 240, "shows_recording": False}, "slowly"),
    (Lemi417, {"averaging": 1}, "records at 4 Hz"),
    (Lemi025, {"mode": 1}, "is recording, but sends nothing"),
]


@pytest.mark.parametrize(("model", "state", "reason"), UNHEARD)
def test_a_recording_that_cannot_be_used_is_left_running(world, model, state, reason):
    site = Site(world, model, **state)
    site.run(20)
    assert reason in said(site.events, "fault")[0]
    assert site.unit.received.replace(GET_STATE, b"") == b""
    assert (site.unit.interruptions, count(site.events)) == (0, 0)


@pytest.mark.parametrize(("model", "state", "reason"), UNHEARD)
def test_it_is_taken_over_only_when_that_is_allowed(world, model, state, reason):
    site = Site(world, model, {"control": "take_over"}, **state)
    site.run(10)
    assert (site.gaps_s(), site.unit.interruptions, site.unit.mode) == ([], 1, 3)
    assert [text for text in said(site.events) if "dipoles" not in text] == [
        f"{site.unit.port.address}: the unit was stopped and started again, as `control` allows"
    ]


def test_listen_never_sends(world, model):
    site = Site(world, model, {"control": "listen"}, recording=False)
    assert "is silent" in said(site.run(10), "fault")[0]
    site.unit.recording = True
    site.run(15)
    assert (site.unit.received, site.gaps_s()) == (b"", [])


def test_another_instrument_on_the_port_is_not_sent_anything(world):
    site = Site(world, Lemi025, {"driver": "lemi417"})
    with pytest.raises(DeviceError, match="not this instrument's frames"):
        site.instrument.open()
    assert site.unit.received == b""


def test_a_dead_line_is_named(world, model):
    site = Site(world, model)
    site.unit.send = lambda data: None
    with pytest.raises(DeviceError, match="neither sends nor answers"):
        site.instrument.open()
    assert site.unit.received == 2 * GET_STATE


def test_damage_costs_only_its_own_seconds(world, model):
    def tamper(second, frame):
        minute = 11 if model is Lemi417 else 9
        return {
            5: frame[:20] + frame[21:],
            10: frame[:20] + b"\0" + frame[20:],
            15: b"\x3f\x34noise" + frame[:4] + frame,
            20: frame[:minute] + bytes([frame[minute] ^ 1]) + frame[minute + 1 :],
            25: frame[:30],
            26: unit.frame(NOW + 25)[30:] + frame,
        }.get(second - NOW, frame)

    site = Site(world, model, tamper=tamper)
    unit = site.unit
    site.run(30)
    assert site.gaps_s() == [1, 1, 1]
    assert "damaged bytes were skipped" in said(site.events)[0]
    assert {notice.kind for notice in notices(site.events)} == {"warning", "gap"}


def test_a_stall_becomes_a_gap_and_the_recording_goes_on(world, model):
    site = Site(world, model, tamper=lambda s, frame: b"" if 5 <= s - NOW < 25 else frame)
    site.run(35)
    assert 20 <= site.gaps_s()[0] <= 28
    assert "sent no samples" in said(site.events, "fault")[0]
    assert (len(notices(site.events, "reopened")), site.unit.interruptions) == (1, 0)


@pytest.mark.parametrize("power_lost", [False, True])
def test_replugging(world, model, power_lost):
    site = Site(world, model)
    site.run(5)
    site.unit.port.unplug()
    site.run(12)
    site.unit.recording = not power_lost
    site.unit.port.plug()
    site.run(20)
    (gap_s,) = site.gaps_s()
    assert 12 <= gap_s <= 26
    assert (site.unit.received.count(START), site.unit.interruptions) == (power_lost, 0)


def test_losing_gps_is_reported_once_and_ends_the_pulses(world, model):
    def pulses(events):
        return [e.late_s for e in events if isinstance(e, TimeMark) and e.source == "pps"]

    site = Site(world, model)
    assert set(pulses(site.run(5))) == {0}
    for seconds in (1, 10):
        site.unit.gps = "P"
        assert pulses(site.run(seconds)) == []
        site.unit.gps = "A"
        assert pulses(site.run(6))
    assert [text.split(": ")[1] for text in said(site.events)] == [
        "GPS is not locked; the unit's clock runs free",
        "GPS is locked again",
    ]
    assert site.gaps_s() == []


def test_the_stations_clock_follows_the_units_lock(world, model):
    site, keeper = Site(world, model), Timekeeper(ClockSettings(), world)
    for gps, seconds, quality in [("A", 5, "locked"), ("P", 65, "holdover"), ("A", 5, "locked")]:
        site.unit.gps = gps
        for _ in range(seconds):
            keeper.correct(site.run(1))
        assert (keeper.health.quality, keeper.health.offset_s) == (quality, 0)


def test_a_rolled_over_date_is_put_right(world, model):
    site = Site(world, model, clock_error_s=-ROLLOVER_S)
    site.run(15)
    assert site.gaps_s() == []
    (warning,) = said(site.events)
    assert "rolled over" in warning


def test_an_old_date_that_is_no_rollover_is_kept_and_queried(world):
    site = Site(world, Lemi417, clock_error_s=-(10**8))
    site.run(20)
    assert site.gaps_s(-(10**8)) == []
    (warning,) = said(site.events)
    assert "1000000" in warning
    assert "behind the computer's" in warning


@pytest.mark.parametrize(("error_s", "kind"), [(-14, "gap"), (14, "clock_step")])
def test_a_cold_receiver_steps(world, model, error_s, kind):
    site = Site(world, model, clock_error_s=error_s)
    assert "the computer's" in said(site.run(15))[0]
    site.unit.clock_error_s = 0
    site.run(20)
    (step,) = notices(site.events, kind)
    assert step.samples == 14 * site.rate
    times, values = fields(site.events)
    assert (np.diff(times) > 0).all()
    np.testing.assert_allclose(values[:, -1], site.signal(times[-1]), atol=0.006, rtol=0)


def test_no_window_spans_a_leap_second(world, model):
    midnight = NOW + 86_400 - NOW % 86_400
    world.now = midnight - NOW - 5.5
    site = Site(world, model, leap_before=midnight)
    site.run(10)
    assert assert_gaps_are_recorded(site.events) == [site.rate]
    (warning,) = said(site.events)
    assert "leap second" in warning


def test_supply_and_card_warn_once(world, model):
    site = Site(world, model)
    for supply_v in (11.2, 10.9, 11.1, 10.9):
        site.unit.supply_v = supply_v
        site.run(3)
    site.unit.free_percent = 1
    site.run(3)
    assert [text.split(": ")[1] for text in said(site.events)] == [
        "the supply is down to 10.9 V; change the battery",
        "the unit's card has only 1 % free",
    ]
    assert site.gaps_s() == []


def test_the_lemi_025_reports_a_new_bias_and_saturation(world):
    site = Site(world, Lemi025)
    site.run(5)
    site.unit.bias_ut[0] += 1
    assert "bias field" in said(site.run(5))[0]
    assert site.gaps_s() == [1]
    site.unit.bias_ut[2] += 5
    assert [notice.channel for notice in notices(site.run(5), "overload")] == ["hz"]


def test_stored_lengths_are_undone_and_the_true_ones_applied(world):
    channels = {"ey": {"length_m": 80}, "ex": {"length_m": 47.5}}
    options = {"stored_lengths_m": "1,50,1,1"}
    site = Site(world, Lemi417, options, channels, lengths_m=[1, 50, 1, 1], recording=False)
    times, values = fields(site.run(5))
    microvolts = site.signal(times[0])
    np.testing.assert_allclose(values[:, 0], [microvolts[4] / 80, microvolts[3] / 47.5], rtol=1e-3)
    assert notices(site.events) == []


def test_the_lengths_in_an_idle_unit_are_checked(world):
    site = Site(world, Lemi417, {"stored_lengths_m": 1}, lengths_m=[90, 80, 1, 1], recording=False)
    with pytest.raises(InputError, match=r"must be \[90, 80, 1, 1\]"):
        site.instrument.open()
    assert "dipoles to be 1 and 1 m" in said(Site(world, Lemi417, recording=False).run(3))[0]


def test_another_rate_is_refused_without_the_hardware(world, model):
    with pytest.raises(InputError, match="needs rate_hz = 1"):
        Site(world, model).instrument.check({"main": BandSetup(rate_hz=4)})
