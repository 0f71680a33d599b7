"""A reference serves a station at any rate."""

from fractions import Fraction

import numpy as np
import pytest

from acqd.dsp.coefficients import concatenate, pair
from acqd.dsp.recording import ClockFix
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne
from acqd.estimate.engine import process
from acqd.estimate.pairing.rates import ReferenceAnalyzer, pairing_rates
from acqd.estimate.settings import Processing
from tests.estimate.helpers import assert_same
from tests.estimate.two_rates import START_S, deviations, fields, recorded


def by_band(recording, station_hz=()):
    bands = {}
    for each in ReferenceAnalyzer(map(Fraction, station_hz)).run(recording):
        bands.setdefault(each.band, []).append(each)
    return {band: concatenate(parts) for band, parts in bands.items()}


@pytest.mark.parametrize(
    ("here_hz", "there_hz", "scheme", "shortest_s"),
    [
        (10, 1, Harmonics(), 64 / 15),
        (150, 1, Harmonics(), 1024 / 225),
        (1, 10, Harmonics(), 4),
        (Fraction(7, 4), 1, Harmonics(), 32 / 7),
        (10, 1, Fft(), 128 / 23 / 1.25),
        (10, 1, Heterodyne(frequencies_hz=(0.04, 0.25, 2)), 4),
    ],
)
def test_it_gives_the_coefficients_of_a_station_at_that_rate(here_hz, there_hz, scheme, shortest_s):
    local, remote = fields(1200, here_hz, there_hz)
    ours = by_band(recorded(local, here_hz, scheme=scheme))
    theirs = by_band(recorded(remote, there_hz, scheme=scheme), [here_hz])
    assert min(band.period_s for band in theirs) == pytest.approx(shortest_s, rel=1e-3)
    for band, coefficients in theirs.items():
        here, there = np.split(pair(ours[band], coefficients).values, 2)
        assert here.shape[1] >= len(ours[band].windows) - 2
        assert np.linalg.norm(there - here) < 2e-3 * np.linalg.norm(here)


def test_the_bias_goes_and_the_errors_are_those_of_a_reference_at_the_same_rate():
    local, remote = fields(32_000, 10, 1, noise=0.5)
    same = fields(32_000, 10, 10, noise=0.5)[1]
    plain = Processing(smooth=False)  # or the faster reference's shorter periods would lend weight
    sounding = process(recorded(local, 10), recorded(remote, 1), plain).sounding()
    best = process(recorded(local, 10), recorded(same, 10), plain).sounding()
    np.testing.assert_array_equal(sounding.referenced, sounding.period_s > 4)
    relative, in_errors = deviations(sounding)
    assert abs(relative[:4].mean()) < 0.01
    assert 0.6 < np.sqrt(np.mean(in_errors**2)) < 1.4
    alone = process(recorded(local, 10)).sounding()
    assert (np.abs(alone.z[7:11, 0, 1]) < 0.9 * np.abs(sounding.z[7:11, 0, 1])).all()
    ample = (sounding.period_s > 4) & (sounding.period_s < 60)
    np.testing.assert_allclose(sounding.z[ample], best.z[ample], atol=0.02)
    assert np.abs((sounding.z_err / best.z_err)[ample].mean(axis=(1, 2)) - 1).max() < 0.03
    (warning,) = sounding.warnings
    assert warning.endswith("are single-site: the reference gives no period below 4.27 s")


@pytest.mark.parametrize(("here_hz", "there_hz"), [(10, 1), (1, 10)])
def test_the_size_of_the_blocks_changes_nothing(here_hz, there_hz):
    local, remote = fields(1500, here_hz, there_hz, noise=0.1)
    local, remote[0, 500:560] = local[:, : 1200 * here_hz], np.nan
    whole = process(recorded(local, here_hz), recorded(remote, there_hz)).sounding()
    assert whole.referenced.sum() >= 5
    for sizes in ((997, 3 * there_hz), (50 * here_hz, 10**9)):
        cut = process(recorded(local, here_hz, sizes[0]), recorded(remote, there_hz, sizes[1]))
        assert_same(cut.sounding(), whole)


def test_a_short_gap_is_bridged_and_a_long_one_spoils_only_its_windows():
    local, remote = fields(8000, 10, 1)
    remote[:, 2000], remote[:, 6000:6300] = np.nan, np.nan
    ours, theirs = by_band(recorded(local, 10)), by_band(recorded(remote, 1), [10])
    for band in (band for band in theirs if 10 < band.period_s < 60):
        both = pair(ours[band], theirs[band])
        middle_s = (both.windows + 1) * float(band.hop_s) - START_S
        usable = np.isfinite(both.values).all(axis=(0, 2))
        assert usable[middle_s < 5000].all()
        assert not usable[(middle_s > 6000) & (middle_s < 6300)].any()
        here, there = np.split(both.values[:, usable], 2)
        assert np.abs(there - here).max() < 0.2 * np.abs(here).mean()


def test_a_station_that_changes_its_rate_goes_on_pairing_with_a_late_clock():
    (slow, remote), later = fields(4000, 10, 1), fields(4000, 3, 10)[0]
    local = recorded(slow[:, :20_000], 10) + recorded(later[:, 6000:], 3, start_s=START_S + 2000)
    head, *blocks = recorded(remote, 1, 50, start_s=START_S - 100)
    sounding = process(local, [head, ClockFix(blocks[0].start, 100.0), *blocks]).sounding()
    np.testing.assert_array_equal(sounding.referenced, sounding.period_s > 4)
    assert np.abs(deviations(sounding)[0][:8]).max() < 0.01


def test_each_stream_is_analyzed_only_at_the_rates_that_are_needed():
    def rates(reference, station):
        return pairing_rates([*map(Fraction, reference)], [*map(Fraction, station)])

    assert rates([24_000, 150], [24_000, 150]) == {24_000: {24_000}, 150: {150}}
    assert rates([2400, 150], [4096, 256]) == {2400: {2048}, 150: {128}}
    assert rates([40, 1], [10]) == {40: {40}, 1: {1.25}}


def test_a_reference_without_a_period_in_common_gives_nothing():
    remote = recorded(fields(1000, 1, 1)[1], 1, scheme=Harmonics(longest_period_s=4))
    assert by_band(remote)
    assert not by_band(remote, [10])
