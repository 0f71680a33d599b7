"""Re-ranging and the drift watch over hours, on the real cards' ranges with made-up samples."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

from acqd.hal import (
    BandSetup,
    Chain,
    Channel,
    ChannelSettings,
    Layout,
    Notice,
    Response,
    SampleBlock,
    Stage,
)
from acqd.station.checkout.drift import Drift
from acqd.station.checkout.intervals import Slicer
from acqd.station.checkout.rerange import OriginalGains, Reranger, settings_after
from drivers.mt_boards.cards import GAINS
from tests.station.checkout.test_symptoms import natural

COUNTS_PER_MV = 3.2768


class Dipole:
    """One channel at 1 Hz. `millivolts` is in the band; `hidden_mv` only the conditioner sees."""

    def __init__(self, millivolts, hidden_mv=0, first=100, second=10):
        self.millivolts, self.hidden_mv = millivolts, hidden_mv
        self.channels = {"ex": ChannelSettings(conditioner={"gain": first})}
        self.bands = {
            "low": BandSetup(gains={"ex": second}),
            "other": BandSetup(gains={"ex": 2}),
        }
        self.instrument = SimpleNamespace()
        self.slicer, self.reranger, self.drift = Slicer(self.instrument), Reranger(), Drift()
        self.now, self.changes = 0, []
        self.start()

    @property
    def setting(self):
        conditioner = self.channels["ex"].conditioner
        return conditioner.gain, self.bands["low"].gains["ex"], conditioner.buck_out_mv

    def start(self):
        first, second, _ = self.setting
        self.per_mv = COUNTS_PER_MV * first * second
        channel = Channel("ex", Response(self.per_mv / 10), rails=(-32768, 32767))
        chain = Chain(
            channel=channel,
            input=0,
            path=1,
            unit="mV",
            per_unit=self.per_mv,
            zero=0,
            electronics=Response(self.per_mv),
            conditioner=Stage(gains=GAINS, buck_out_range_mv=1000),
            filter=Stage(gains=GAINS),
        )
        vars(self.instrument).update(
            chains={"low": {"ex": chain}}, bands=self.bands, channels=self.channels
        )
        self.slicer.take([Layout(Fraction(1), (channel,), "low")])

    def run(self, until_s, step_s=25):
        while self.now < until_s:
            first, _, buck_out_mv = self.setting
            time_s = self.now + np.arange(step_s)
            counts = (self.millivolts(time_s) - buck_out_mv) * self.per_mv
            batch = [SampleBlock(self.now, counts.round().clip(-32768, 32767)[None], "low")]
            if self.hidden_mv * first > 10_000:
                batch += [Notice("overload", "", "low", "ex", int(t)) for t in time_s[::10]]
            self.now += step_s
            fresh = self.slicer.take(batch)
            for slots in fresh:
                self.drift.take(slots)
            if changes := self.reranger.take(fresh, self.bands, self.channels):
                self.bands, self.channels = settings_after(changes, self.bands)
                self.changes.append(self.now)
                self.start()
        return self


def wave(amplitude_mv):
    return lambda time_s: amplitude_mv(time_s) * np.sin(time_s)


def test_spikes_and_a_short_burst_change_nothing():
    loud = lambda t: (t % 100 == 2) | ((t > 500) & (t < 515))  # noqa: E731
    assert Dipole(wave(lambda t: 1 + 99 * loud(t))).run(1000).changes == []


def test_a_drifting_electrode_is_bucked_out_and_keeps_its_gain():
    dipole = Dipole(lambda t: t / 400 + 0.1 * np.sin(t)).run(9000, 200)
    assert len(dipole.changes) == 2
    assert dipole.setting == pytest.approx((100, 10, 20), abs=0.2)
    assert "ex drifts by +9 mV an hour" in dipole.drift.checks["ex"].message


def test_gain_falls_for_a_disturbance_and_returns_after_it_even_across_a_restart():
    dipole = Dipole(wave(lambda t: np.where(t < 300, 150, 1))).run(300)
    assert dipole.changes[0] <= 50
    assert 20 <= dipole.setting[0] * dipole.setting[1] <= 10_000 / 150
    assert dipole.setting[0] * dipole.bands["other"].gains["ex"] == pytest.approx(200, rel=0.25)
    dipole.reranger = Reranger(
        OriginalGains.model_validate_json(dipole.reranger.originals.model_dump_json())
    )
    assert dipole.run(850).setting[:2] != (100, 10)
    assert dipole.run(1500).setting[:2] == (100, 10)
    assert dipole.bands["other"].gains["ex"] == 2


def test_a_disturbance_that_keeps_coming_back_does_not_keep_breaking_the_record():
    dipole = Dipole(wave(lambda t: np.where(t % 1500 < 100, 20, 1))).run(12_000, 100)
    assert len(dipole.changes) == 3  # down, up, and down for good


def test_an_operators_gain_is_not_taken_back():
    dipole = Dipole(wave(lambda t: np.where(t < 100, 20, 1))).run(200)
    dipole.bands = dipole.bands | {"low": BandSetup(gains={"ex": 1})}
    dipole.start()
    assert dipole.run(2000, 100).setting[:2] == (100, 1)


def test_a_saturated_conditioner_hands_its_gain_to_the_filter():
    dipole = Dipole(wave(lambda _: 1), hidden_mv=300).run(2000, 50)
    assert (len(dipole.changes), dipole.setting) == (1, (20, 50, 0))
    assert dipole.bands["other"].gains["ex"] == 10


def test_at_the_lowest_gain_the_record_is_left_whole():
    assert Dipole(wave(lambda _: 1e5), first=1, second=1).run(300).changes == []


@pytest.mark.parametrize("seed", range(3))
def test_a_stormy_day_on_resistive_ground_is_no_drift(seed):
    signal = natural(seed, 30_000)
    dipole = Dipole(lambda t: signal[t])
    for until_s in range(600, 30_000, 600):
        assert not any(dipole.run(until_s, 600).drift.checks.values())
