import numpy as np
import pytest
from scipy.signal import find_peaks, hilbert

from firmware_sim.fields import Fields
from firmware_sim.scenario import Scenario, built_in_names, load_scenario
from tests.drivers.mt_boards.helpers import EPOCH_S
from tests.firmware_sim.test_fields import fields

HX, HY, HZ, EX, EY, RX = range(6)


def added(rate_hz, seconds, seed=1, **tables):
    site = {"inputs": {"rx": {}}, "seed": seed}
    return fields(rate_hz, seconds, **site, **tables) - fields(rate_hz, seconds, **site)


def test_mains_wanders_within_its_bounds_and_alike_at_two_stations():
    mains = {"wander_hz": 0.1, "wander_period_s": 10, "harmonics": [], "reference": 0}
    hum = added(512, 60, mains=mains)
    phase = np.unwrap(np.angle(hilbert(hum[EX])))[1024:-1024:512]
    assert 0.06 < abs(np.diff(phase) / (2 * np.pi) - 50).max() < 0.101
    assert not hum[RX].any()
    assert added(512, 60, seed=2, mains=mains) == pytest.approx(hum, abs=1e-9)


def test_two_grids_have_their_harmonics_and_none_folds_back():
    grids = [{"frequency_hz": 16.7, "harmonics": [0.5]}, {"harmonics": [0, 0.2, 0, 0, 0, 0.4]}]
    lines = abs(np.fft.rfft(added(512, 10, mains=grids)[RX])) / 2560
    found = {n / 10: lines[n] for n in np.flatnonzero(lines > 1e-6)}
    assert found == pytest.approx({16.7: 0.1, 33.4: 0.05, 50: 0.1, 150: 0.02})


def test_cathodic_protection_is_on_for_twelve_seconds_in_fifteen():
    stray = added(64, 150, pipeline={"azimuth_deg": 0})
    assert np.mean(stray[EX] > 2.5) == pytest.approx(0.8, abs=0.002)
    assert np.count_nonzero(np.diff(stray[EX] > 2.4)) == 20
    assert stray[EX] == pytest.approx(100 * stray[HY], abs=1e-9)
    assert abs(stray[[HX, EY, RX]]).max() < 1e-9


def test_a_railways_current_flows_one_way_and_rests():
    stray = added(4, 6000, railway={})
    assert (stray[EX].min(), stray[EX].max()) == pytest.approx((0, 4), abs=0.1)
    assert np.mean(stray[EX] < 1e-9) == pytest.approx(0.4**2, abs=0.05)
    assert stray[EY] == pytest.approx(-100 * stray[HX], abs=1e-9)


def test_spikes_and_steps_come_at_their_rate_on_each_dipole_alone():
    spikes = added(256, 200, spikes={"every_s": 10})
    jumps = np.diff(added(256, 200, steps={"every_s": 10}))
    for signal in (spikes, jumps):
        ex, ey = (find_peaks(abs(signal[row]), 1e-3)[0] for row in (EX, EY))
        assert (len(ex), len(ey)) == (20, 20)
        assert not set(ex) & set(ey)
        assert not signal[[HX, HY, HZ, RX]].any()


def test_a_storm_swells_the_sky_for_its_share_of_the_time():
    start_s = EPOCH_S - EPOCH_S % 400
    stormy = fields(16, 400, start_s, sky={"storm": {"period_s": 400, "duty": 0.25}})
    stormy, calm = (np.diff(each[EX], 4) for each in (stormy, fields(16, 400, start_s)))
    assert stormy[720:880].std() / calm[720:880].std() == pytest.approx(30, rel=0.1)
    assert stormy[1700:6300].std() / calm[1700:6300].std() == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("name", sorted(set(built_in_names()) - {"csamt"}))
def test_a_stretch_is_the_same_however_it_is_cut(name):
    source, start = Fields(load_scenario(name), 512), EPOCH_S * 512
    whole = source.samples(start, start + 40_000)
    parts = [source.samples(start + n, start + n + 5000) for n in range(0, 40_000, 5000)]
    np.testing.assert_allclose(np.hstack(parts), whole, atol=1e-6)


def test_one_mains_table_is_a_list_of_one():
    assert Scenario(mains={"frequency_hz": 60}) == Scenario(mains=[{"frequency_hz": 60}])
