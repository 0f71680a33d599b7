"""What a self test, a calibration and a clock need of the boards."""

import time
from fractions import Fraction

import numpy as np
import pytest

from acqd.hal import (
    BandSetup,
    ChannelSettings,
    DeviceSettings,
    InputError,
    Instrument,
    Layout,
    TimeMark,
    Tone,
    load_simulation,
)
from tests.drivers.mt_boards.helpers import (
    EPOCH_S,
    acquire,
    blocks,
    connected,
    notices,
    record,
    samples,
    simulation,
)

BAND = BandSetup(rate_hz=16)


def dipole(**conditioner):
    return {"ex": ChannelSettings(length_m=100, conditioner=conditioner)}


def test_buck_out_removes_the_self_potential(tmp_path):
    simulated = simulation(
        tmp_path, sky={"amplitude_nt": 1e-9}, inputs={"ex": {"self_potential_mv": 20}}
    )
    for buck_out_mv, left_mv in ((0, 20), (19, 1)):
        events = record(simulated, BAND, 100, dipole(gain=100, buck_out_mv=buck_out_mv))
        assert samples(events).mean() / 100 * 5000 / 32768 == pytest.approx(left_mv, abs=0.002)


def test_mains_saturates_the_conditioner_unseen_in_the_counts_unless_notched(tmp_path):
    simulated = simulation(tmp_path, mains={"electric_mv_per_km": 200})
    events = record(simulated, BAND, 300, dipole(gain=1000))
    assert abs(samples(events)).max() < 2000
    assert notices(events, "overload")[0].channel == "ex"
    notched = record(simulated, BAND, 1000, dipole(gain=1000, notch_hz=50))
    assert not notices(notched)
    # Saturated for two thirds of the time, the stage passes about a third of the signal.
    passed = np.polyfit(samples(notched)[0, :300], samples(events)[0, :300], 1)[0]
    assert 0.2 < passed < 0.6


def test_contact_resistance_shows_an_open_electrode(tmp_path):
    simulated = simulation(tmp_path, inputs={"ex": {"contact_ohms": 740}, "ey": {"open": True}})
    with connected(simulated, simulated.channels(BAND)) as instrument:
        assert [instrument.contact_ohms(name) for name in ("ex", "ey", "hx")] == [740, 1e7, None]


def test_an_injected_tone_measures_a_card_against_its_nominal_response(tmp_path):
    inputs = {"ex": {"gain_error": 0.03, "self_potential_mv": 50}}
    simulated = simulation(tmp_path, inputs=inputs, clock={"drift_ppm": 80, "offset_s": 0.123})
    with connected(simulated, dipole(gain=100, high_pass_hz=1)) as instrument:
        instrument.inject({"ex": Tone(Fraction(3), 10)})
        instrument.start({"main": BAND})
        events = acquire(instrument, 320)
        nominal = instrument.chains["main"]["ex"].electronics(3)
    turns = (blocks(events)[0].start + np.arange(160, 320)) * 3 % 16 / 16
    measured = 2 * np.mean(samples(events)[0, 160:320] * np.exp(-2j * np.pi * turns)) / 10
    assert measured / nominal == pytest.approx(1.03, abs=5e-4)


def test_pulses_show_a_fast_crystal_as_early_samples(tmp_path):
    simulated = simulation(tmp_path, clock={"drift_ppm": 50, "offset_s": 0.25})
    mark = [e for e in record(simulated, BAND, 5000) if isinstance(e, TimeMark)][-1]
    assert mark.source == "pps"
    true_s = mark.sample / 16 + mark.late_s
    assert mark.late_s == pytest.approx(-0.25 - 50e-6 * (true_s - EPOCH_S), abs=3e-6)


def test_boards_without_gps_take_the_host_s_time(tmp_path):
    before = time.time()
    events = record(
        simulation(tmp_path, clock={"gps": False}), BandSetup(rate_hz=16, settle_s=0), 9
    )
    assert before <= blocks(events)[0].start / 16 <= time.time() + 1 / 16
    assert {e.source for e in events if isinstance(e, TimeMark)} == {"arrival"}


def test_bursts_step_the_rate_with_no_stale_samples():
    simulated = load_simulation("ten")
    with connected(simulated, simulated.channels(BandSetup(rate_hz=500))) as instrument:
        reached_s = EPOCH_S
        for rate_hz in (500, 125, 31.25):
            instrument.start({"main": BandSetup(rate_hz=rate_hz)})
            events = acquire(instrument, 128)
            assert isinstance(events[0], Layout)
            assert (events[0].rate_hz, len(events[0].channels)) == (rate_hz, 10)
            assert reached_s < blocks(events)[0].start / rate_hz < reached_s + 3600
            reached_s = blocks(events)[-1].stop / rate_hz
            assert not notices(events)


def test_channels_may_be_a_subset_in_any_order(tmp_path):
    simulated = simulation(tmp_path)
    channels = simulated.channels(BAND)
    whole = samples(record(simulated, BAND, 100))
    part = samples(record(simulated, BAND, 100, {name: channels[name] for name in ("ey", "hx")}))
    assert np.array_equal(part[:, :100], whole[[4, 0], :100])


@pytest.mark.parametrize(
    ("channels", "band", "message"),
    [
        (dipole(gain=30), {}, r"channels\.ex: the dipole conditioner takes a gain of 1, 2, 5"),
        (dipole(notch_hz=55), {}, "within 5 % of 50 or 60"),
        (dipole(input=2), {}, "own conditioner lies on the channel's input"),
        (dipole(boost=True), {}, "has no boost"),
        (dipole(buck_out_mv=1500), {}, "within ±1000"),
        ({"ex": ChannelSettings()}, {}, "length_m"),
        ({"hx": ChannelSettings(conditioner={"gain": 1600})}, {}, "coil conditioner takes a gain"),
        (dipole(), {"high_pass_hz": 1}, "high_pass_hz of 0.1, 0.3"),
        (dipole(), {"rate_hz": 200_000}, "knee_hz from"),
    ],
)
def test_settings_that_the_boards_lack_are_refused_without_them(channels, band, message):
    device = DeviceSettings(driver="mt_boards", address="/dev/absent")
    with pytest.raises(InputError, match=message):
        Instrument({"boards": device}, channels).check({"main": BandSetup(**band)})
