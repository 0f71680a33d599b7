"""A converter with a free crystal, against the times at which it really sampled."""

from dataclasses import replace
from datetime import UTC, datetime
from fractions import Fraction

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import resample

from acqd.dsp.recording import Channel, ClockFix, Layout, SampleBlock
from acqd.dsp.scheme import Harmonics
from acqd.estimate.engine import process
from acqd.hal.clock import ROLLOVER_S, Clock
from acqd.hal.events import Notice, TimeMark
from acqd.hal.instrument import Instrument
from acqd.hal.settings import BandSetup, DeviceSettings
from acqd.hal.simulation import load_simulation
from acqd.station.clock.keeper import HOLDOVER, Timekeeper
from acqd.station.clock.receivers import Reading
from acqd.station.config.settings import ClockSettings

START_S = int(datetime(2025, 6, 30, 23, tzinfo=UTC).timestamp())
SCHEME = Harmonics(levels=1)
SETTINGS = {
    "pps": ClockSettings(),
    "chrony": ClockSettings(source="chrony"),
    "nmea": ClockSettings(source="nmea", address="unused"),
}


class Bench(Clock):
    """Plays the instrument, the computer and its time source, one read at a time."""

    def __init__(self, source, rate_hz=1000, ppm=40, late_s=0.3, signal=None):
        self.source, self.rate_hz, self.ppm, self.signal = source, rate_hz, ppm, signal
        self.late_s = late_s  # of the next sample, in truth
        self.sample = START_S * rate_hz
        self.host_ahead_s = self.uptime_s = self.backlog_s = 0.0
        self.has_fix = True
        self.rng = np.random.default_rng(1)
        self.keeper = Timekeeper(SETTINGS[source], self)
        self.layout = Layout(Fraction(rate_hz), (Channel("hx"), Channel("hy")), scheme=SCHEME)
        self.out = self.keeper.correct([self.layout])
        self.fix = ClockFix(0, 0.0)
        self.jumps_s = []

    def utc_ns(self):
        return round((self.sample / self.rate_hz + self.late_s + self.host_ahead_s) * 1e9)

    def monotonic(self):
        return self.uptime_s

    def applied_s(self, sample):
        return self.fix.offset_s + self.fix.drift * (sample - self.fix.sample) / self.rate_hz

    def run(self, seconds, read_s=2):
        """Returns the corrected time's error at the end of each read."""
        errors = []
        for _ in range(seconds // read_s):
            count, drift = read_s * self.rate_hz, self.ppm * 1e-6
            data = np.zeros((2, count))
            if self.signal:
                since_s = self.sample / self.rate_hz - START_S + self.late_s
                data = self.signal(since_s + np.arange(count) / self.rate_hz * (1 + drift))
            events = [SampleBlock(self.sample, data)]
            self.sample += count
            self.late_s += drift * read_s
            self.uptime_s += (1 + drift) * read_s
            for item in self.keeper.correct(events + self.marks()):
                self.out.append(item)
                if isinstance(item, ClockFix):
                    self.jumps_s.append(item.offset_s - self.applied_s(item.sample))
                    self.fix = item
            errors.append(self.applied_s(self.sample) - self.late_s)
        return np.abs(errors)

    def marks(self):
        if self.source == "pps" and self.has_fix:
            return [TimeMark("main", self.sample, self.late_s + self.rng.normal(0, 2e-7), "pps")]
        if self.source == "chrony" and self.has_fix:
            self.keeper.source.add(Reading(-self.host_ahead_s, 1e-4))
        if self.source == "nmea" and self.has_fix:
            delay_s = self.rng.uniform(0.1, 0.3)
            self.keeper.source.add(Reading(-self.host_ahead_s - delay_s, 0.5, delayed=True))
        delay_s = 1e-3 + self.rng.exponential(3e-3) + self.backlog_s
        return [TimeMark("main", self.sample, self.late_s + self.host_ahead_s + delay_s, "arrival")]

    def steps(self):
        """After the first few fixes, those that do not join up."""
        return [jump for jump in self.jumps_s[3:] if abs(jump) > 1e-6]

    def said(self):
        return " | ".join(item.message for item in self.out if isinstance(item, Notice))


@pytest.mark.parametrize(
    ("source", "seconds", "error_s", "error_ppm", "quality"),
    [
        ("pps", 200, 2e-5, 0.05, "locked"),
        ("chrony", 1200, 2.5e-3, 1, "locked"),
        ("nmea", 12_000, 0.15, 3, "coarse"),  # no sentence is less than 0.1 s late
    ],
)
def test_drift_is_measured_and_slewed_out(source, seconds, error_s, error_ppm, quality):
    bench = Bench(source)
    bench.host_ahead_s = -0.7
    errors = bench.run(seconds)
    health = bench.keeper.health
    assert errors[len(errors) // 4 :].max() < error_s
    assert errors[-1] < health.error_s + 1e-5  # the dead band
    assert (health.quality, health.drift_ppm) == (quality, pytest.approx(40, abs=error_ppm))
    assert bench.steps() == []
    assert "step" not in bench.said()


def test_a_crystal_that_warms_up_is_followed():
    bench, errors = Bench("pps", rate_hz=24_000), []
    for ppm in np.linspace(40, 42, 60):
        bench.ppm = ppm
        errors += list(bench.run(10))
        bench.out.clear()
    assert max(errors[10:]) < 0.2 / 24_000
    assert bench.steps() == []


def test_a_perfect_clock_is_left_alone():
    bench = Bench("pps", ppm=0, late_s=0)
    bench.run(100)
    assert (bench.jumps_s, bench.keeper.health.quality) == ([], "locked")


def test_without_a_source_the_computer_is_not_believed():
    bench = Bench("pps")
    bench.has_fix = False
    bench.run(100)
    assert (bench.jumps_s, bench.keeper.health.quality) == ([], "free")


@pytest.mark.parametrize("source", ["pps", "chrony"])
def test_holdover_runs_on_the_measured_drift(source):
    bench = Bench(source)
    bench.run(800)
    bench.has_fix = False
    errors = bench.run(3600, read_s=10)
    assert bench.keeper.health.quality == "holdover"
    assert errors.max() < bench.keeper.health.error_s < 0.02  # uncorrected: 0.144
    bench.has_fix = True
    bench.run(60)
    assert bench.keeper.health.quality == "locked"
    assert bench.steps() == []
    assert bench.said() == f"{HOLDOVER} | the time source is back"


def test_a_band_that_returns_after_a_long_turn_is_corrected_from_its_first_sample():
    bench = Bench("pps")
    bench.run(20)
    bench.sample, bench.late_s = bench.sample + 600_000, bench.late_s + 600 * 40e-6
    other = replace(bench.layout, stream="other")
    bench.keeper.correct([other, TimeMark("other", bench.sample, bench.late_s, "pps")])
    _, fix, _ = bench.keeper.correct([bench.layout, SampleBlock(bench.sample, np.zeros((2, 9)))])
    assert fix.offset_s == pytest.approx(bench.late_s, abs=1e-4)
    assert bench.keeper.health.quality == "locked"


def test_the_simulated_boards_crystal_is_measured_through_their_driver(tmp_path):
    (tmp_path / "site.toml").write_text("[clock]\ndrift_ppm = 30\noffset_s = 0.25\n")
    simulation, band = load_simulation(tmp_path / "site.toml"), BandSetup(rate_hz=16)
    keeper = Timekeeper(ClockSettings())
    with simulation.serve(speed=200) as address:
        devices = {"boards": DeviceSettings(driver=simulation.driver, address=address)}
        with Instrument(devices, simulation.channels(band)) as instrument:
            instrument.start({"main": band})
            items = []
            while sum(isinstance(item, SampleBlock) for item in items) < 10:
                items += keeper.correct(instrument.read(0.1))
    # That clock is ahead and fast, so its samples are earlier than their numbers.
    assert (keeper.health.quality, keeper.health.source) == ("locked", "device")
    assert keeper.health.drift_ppm == pytest.approx(-30, abs=0.1)
    assert next(i for i in items if isinstance(i, ClockFix)).offset_s == pytest.approx(
        -0.25, abs=0.03
    )


def test_a_glitch_or_a_backlog_is_not_a_step():
    pulses, arrivals = Bench("pps"), Bench("chrony")
    pulses.run(100)
    pulses.out += pulses.keeper.correct([TimeMark("main", pulses.sample + 1, 1.3, "pps")])
    assert pulses.run(100).max() < 2e-5
    arrivals.run(600)
    for arrivals.backlog_s in range(40, -1, -1):
        assert arrivals.run(2).max() < 3e-3
    assert pulses.steps() == arrivals.steps() == []


@pytest.mark.parametrize("source", ["pps", "chrony"])
def test_a_leap_second_is_one_step_and_is_named(source):
    bench = Bench(source)
    bench.run(3600, read_s=10)
    bench.late_s -= 1  # Unix time repeats a second
    bench.run(60)
    assert bench.run(60).max() < 4e-3
    assert bench.steps() == [pytest.approx(-1, abs=0.01)]
    assert "a leap second moved the samples of main by -1.00" in bench.said()


def test_setting_the_computers_clock_does_not_move_the_samples():
    bench = Bench("chrony")
    bench.run(600)
    bench.host_ahead_s = 3600
    assert bench.run(100).max() < 3e-3
    assert (
        bench.said()
        == "the computer's clock jumped by +3600.000 s: it was set, or the computer slept"
    )
    assert bench.steps() == []


def test_a_suspension_that_the_converter_did_not_count_is_found():
    bench = Bench("chrony")
    bench.run(600)
    bench.late_s += 900
    bench.run(50)
    assert bench.run(50).max() < 4e-3
    assert bench.steps() == [pytest.approx(900, abs=0.01)]
    assert "the computer slept" in bench.said()
    assert "900 s early" in bench.keeper.health.warnings[0]


def test_a_restart_keeps_the_drift_but_not_the_offset():
    bench = Bench("chrony")
    bench.run(600)
    bench.sample, bench.late_s = bench.sample + 300, bench.late_s - 0.3
    bench.keeper.correct([bench.layout])
    bench.fix = ClockFix(0, 0.0)
    assert bench.run(20).max() < 0.01
    assert bench.keeper.health.drift_ppm == pytest.approx(40, abs=2)


def test_a_device_date_that_has_rolled_over_is_corrected():
    bench = Bench("pps", late_s=0, ppm=0)
    bench.host_ahead_s = ROLLOVER_S + 5
    bench.run(10)
    assert bench.applied_s(bench.sample) == pytest.approx(ROLLOVER_S, abs=1e-5)
    assert "rolled over" in bench.keeper.health.warnings[0]


def test_after_a_long_step_back_processing_starts_afresh_instead_of_waiting():
    rng = np.random.default_rng(2)
    bench = Bench("pps", rate_hz=16, signal=lambda times: rng.normal(size=(2, len(times))))
    bench.run(100, read_s=10)
    bench.late_s -= 86_400
    bench.host_ahead_s += 86_400
    bench.run(100, read_s=10)
    engine = process([])
    outputs = list(engine.run(item for item in bench.out if not isinstance(item, Notice)))
    last = outputs[-1].coefficients[0]
    assert float(int(last.windows[-1]) * last.band.hop_s) == pytest.approx(
        START_S + 200 - 86_400, abs=5
    )


@pytest.mark.parametrize("source", ["pps", "chrony"])
def test_a_free_running_converter_stays_usable_as_a_reference(source):
    rate_hz, seconds, z = 16, 3000, 3.0
    rng = np.random.default_rng(3)
    field = rng.normal(size=(2, (seconds + 10) * rate_hz))
    fine = resample(field, 8 * field.shape[1], axis=1)
    smooth = CubicSpline(np.arange(fine.shape[1]) / (8 * rate_hz), fine, axis=1)
    bench = Bench(source, rate_hz, ppm=150, signal=smooth)
    bench.run(seconds, read_s=10)
    remote = [item for item in bench.out if not isinstance(item, Notice)]
    noisy = field + 0.5 * rng.normal(size=field.shape)
    layout = Layout(Fraction(rate_hz), tuple(map(Channel, ("hx", "hy", "ex", "ey"))), scheme=SCHEME)
    local = [
        layout,
        SampleBlock(START_S * rate_hz, np.vstack([noisy, z * field[1], -z * field[0]])),
    ]

    corrected = process(local, remote).sounding()
    assert list(corrected.referenced) == [True, True]
    assert np.abs(corrected.z[:, 0, 1] / z - 1).max() < 0.04
    assert np.abs(np.angle(corrected.interstation[:, 0, 0], deg=True)).max() < 8
    uncorrected = process(local, [i for i in remote if not isinstance(i, ClockFix)]).sounding()
    assert not (
        uncorrected.referenced & (uncorrected.relative_error < 3 * corrected.relative_error.max())
    ).any()
