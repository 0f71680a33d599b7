"""One Earth, recovered through every kind of setting."""

import numpy as np
import pytest

from acqd.hal import BandSetup, load_simulation
from tests.drivers.mt_boards.helpers import (
    acquire,
    connected,
    notices,
    record,
    simulation,
    sounding,
    with_stages,
)

EARTH = {"layers": "100:2000,10:5000,1000", "layers_across": "400", "strike_deg": 30, "tipper": 0.4}
SKY = {"amplitude_nt": 0.02}
COILS, DIPOLES = ("hx", "hy", "hz"), ("ex", "ey")
OLD = {"bits": 14, "inl_lsb": 1, "dnl_lsb": 0.5, "offset_lsb": 5, "gain_error": 0.01}
SQUIDS = {name: {"sensor": "squid"} for name in COILS}
CASES = {
    "low band": {"band": {"rate_hz": 1}},
    "mid band": {"band": {"rate_hz": 10, "high_pass_hz": 0.3}},
    "prewhitened": {"band": {"rate_hz": 10, "high_pass_hz": 0.1, "prewhiten": True}},
    "low knee": {"band": {"rate_hz": 12.5, "knee_hz": 2}},
    "14 bits": {"converter": OLD},
    "14 bits, left": {"converter": OLD | {"justify": "left", "coding": "offset_binary"}},
    "offset binary": {"converter": {"coding": "offset_binary"}},
    "multiplexed": {"band": {"rate_hz": 24_000}, "converter": {"skew_us": 8}},
    "top rate": {"band": {"rate_hz": 100_000}},
    "gain at the back": {"e": ({"gain": 2}, {"gain": 50}), "h": ({"gain": 5}, {"gain": 200})},
    "gain at the front": {"e": ({"gain": 100}, {"gain": 1}), "h": ({"gain": 1000}, {"gain": 1})},
    "64 dB": {"e": ({"gain": 1600, "high_pass_hz": 1}, {"gain": 1})},
    "boost": {"h": ({"boost": True, "gain": 100}, {})},
    "notches": {
        "band": {"rate_hz": 1000},
        "e": ({"notch_hz": 57.5, "high_pass_hz": 0.01}, {}),
        "h": ({}, {"notch_hz": 52}),
    },
    "squids": {
        "inputs": SQUIDS,
        # Without the high-pass, the long periods fill the range and 25 Hz stays under one step.
        # They also leak through a window of 32 points, because a SQUID leaves the spectrum red.
        "band": {"rate_hz": 100, "high_pass_hz": 0.3, "scheme": {"kind": "fft", "points": 256}},
        "h": ({"low_pass_hz": 10}, {}),
    },
    "fluxgates": {
        "inputs": {name: {"sensor": "fluxgate"} for name in COILS},
        "sky": {"amplitude_nt": 2, "slope": 0.5},
        "band": {"rate_hz": 1},
    },
    "skewed dipoles": {"inputs": {"ex": {"azimuth_deg": 20}, "ey": {"length_m": 37}}},
}


def assert_recovered(found, simulation, periods=6):
    z, tipper = simulation.truth(found.period_s[:periods])
    assert len(z) == periods
    ratio = (found.z[:periods] / z)[:, [0, 1], [1, 0]]
    assert abs(ratio) ** 2 == pytest.approx(1, abs=0.01)
    assert np.angle(ratio, deg=True) == pytest.approx(0, abs=0.3)
    assert abs(found.z[:periods] - z).max(axis=(1, 2)) / abs(z).max(axis=(1, 2)) == pytest.approx(
        0, abs=0.005
    )
    assert found.tipper[:periods] == pytest.approx(tipper, abs=0.005)


@pytest.mark.parametrize("name", CASES)
def test_every_setting_gives_the_same_earth_within_one_percent(name, tmp_path):
    case = dict(CASES[name])
    band = BandSetup(**case.pop("band", {"rate_hz": 16}))
    electric, magnetic = case.pop("e", ()), case.pop("h", ())
    simulated = simulation(tmp_path, **{"earth": EARTH, "sky": SKY} | case)
    channels = with_stages(simulated.channels(band), DIPOLES, *electric)
    events = record(simulated, band, 10_000, with_stages(channels, COILS, *magnetic))
    assert not notices(events)
    assert_recovered(sounding(events), simulated)


def test_two_paths_at_different_rates_see_the_same_earth():
    simulated = load_simulation("tensor")
    mid = BandSetup(rate_hz=10, high_pass_hz=0.3)
    low = BandSetup(rate_hz=2, path=2, gains={"hz": 100})
    with connected(simulated, simulated.channels(mid), port=0) as instrument:
        instrument.start({"mid": mid, "low": low})
        events = acquire(instrument, 4000, "low")
    assert_recovered(sounding(events, "mid"), simulated)
    assert_recovered(sounding(events, "low"), simulated, periods=4)


def test_a_knee_above_the_rate_really_aliases():
    simulated = load_simulation("tensor")
    events = record(simulated, BandSetup(rate_hz=16, knee_hz=32), 10_000)
    assert "12 Hz passes the filters at 100% and is mistaken for 4 Hz" in notices(events)[0].message
    found = sounding(events)
    z, _ = simulated.truth(found.period_s)
    assert abs(found.z[0, 0, 1] / z[0, 0, 1] - 1) > 0.1


@pytest.mark.parametrize(("rate_hz", "sound"), [(50_000, False), (80_000, True)])
def test_20_khz_needs_a_rate_that_keeps_its_image_far_beyond_the_knee(rate_hz, sound, tmp_path):
    simulated = simulation(tmp_path)
    scheme = {"kind": "heterodyne", "frequencies_hz": [20_000], "q": 4}
    events = record(simulated, BandSetup(rate_hz=rate_hz, knee_hz=20_000, scheme=scheme), 10_000)
    assert bool(notices(events, "warning")) != sound
    phase_deg = np.angle(sounding(events).z[0, 0, 1], deg=True)
    assert abs(phase_deg - 45) < 0.3 if sound else abs(phase_deg - 45) > 2


def test_a_reversed_coil_turns_the_phase_until_it_is_inverted(tmp_path):
    simulated = simulation(tmp_path, inputs={"hy": {"reversed": True}})
    band = BandSetup(rate_hz=16)
    channels = simulated.channels(band)
    for invert, phase_deg in ((False, -135), (True, 45)):
        channels["hy"] = channels["hy"].model_copy(update={"invert": invert})
        found = sounding(record(simulated, band, 2000, channels))
        assert np.angle(found.z[0, 0, 1], deg=True) == pytest.approx(phase_deg, abs=1)
