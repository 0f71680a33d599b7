from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from acqd.dsp.analyzer import Analyzer, Cleaning
from acqd.dsp.bands import plan
from acqd.dsp.cascade import HALF_BAND, PASS_BAND, Level
from acqd.dsp.coefficients import Band, concatenate, pair
from acqd.dsp.recording import Channel, ClockFix, SampleBlock
from acqd.dsp.response import Response
from acqd.dsp.retime import resample
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne
from acqd.errors import InputError
from tests.estimate.helpers import layout, recording

NOW = 1_800_000_000


def analyze(items, **cleaning):
    analyzer, parts = Analyzer(), {}
    analyzer.cleaning = Cleaning(**cleaning)
    for found in [each for item in items for each in analyzer.push(item)] + analyzer.flush():
        parts.setdefault(found.band, []).append(found)
    return {band: concatenate(found) for band, found in parts.items()}


def band(rate, harmonic):
    return Band(Fraction(rate), 32, (float(harmonic),))


def tones(seconds, frequencies_hz=(0.25, 3 / 64)):
    return np.tile(sum(np.cos(2 * np.pi * f * seconds) for f in frequencies_hz), (2, 1))


def test_the_half_band_filter_is_flat_and_stops_aliases_by_96_db():
    f, gain = signal.freqz(HALF_BAND, worN=4096, fs=1)
    assert np.abs(np.abs(gain[f <= PASS_BAND / 2]) - 1).max() < 2e-5
    assert 20 * np.log10(np.abs(gain[f >= 0.5 - PASS_BAND / 2]).max()) < -96


@pytest.mark.parametrize("start", [0, 1, -37, NOW * 24_000 + 3])
def test_decimation_is_a_centred_convolution_at_even_sample_numbers(start):
    samples = np.random.default_rng(0).standard_normal((1, 500))
    top, below = Level(1, 1), Level(1, 1)
    top.extend(start, 500)[:] = samples
    top.decimate(below)
    first, decimated = below.frames(step=1, lead=0, span=1)
    expected = np.convolve(samples[0], HALF_BAND, "valid")[2 * first - start - 15 :: 2]
    np.testing.assert_allclose(decimated[0, :, 0], expected, atol=1e-12)


@pytest.mark.parametrize("harmonic", [6, 8])
def test_a_tone_gives_the_plain_hann_correlation_after_calibration(harmonic):
    response = 50 * Response.high_pass(4) * Response(delay_s=0.3)
    f, n = harmonic / 32, np.arange(200)
    field = 2 * np.exp(2j * np.pi * f * n + 0.4j)
    items = recording((response(f) * field).real[None], names=[Channel("hx", response)])
    found = analyze(items)[band(1, harmonic)]
    hann = signal.get_window("hann", 32)
    expected = [
        np.fft.rfft(hann * field.real[16 * w : 16 * w + 32])[harmonic] for w in found.windows
    ]
    np.testing.assert_allclose(
        found.values[0, :, 0], np.array(expected) * (2 / 12) ** 0.5, rtol=1e-5
    )


@pytest.mark.parametrize(
    "scheme", [Harmonics(levels=2), Fft(levels=2), Heterodyne(frequencies_hz=(7.0, 19.0))]
)
def test_white_noise_has_its_one_sided_density(scheme):
    noise = 3 * np.random.default_rng(1).standard_normal((1, 200_000))
    for found in analyze(recording(noise, rate=100, scheme=scheme)).values():
        assert np.mean(np.abs(found.values[0]) ** 2) == pytest.approx(9 / 50, rel=0.07)


def test_stations_with_other_starts_and_rates_form_the_same_windows():
    slow = analyze(recording(tones(np.arange(5, 3000)), start=NOW + 5))
    fast = analyze(recording(tones(np.arange(803, 24_000) / 8), start=8 * NOW + 803, rate=8))
    for key in (band(1, 8), band("1/4", 6)):
        paired = pair(slow[key], fast[key])
        assert len(paired.windows) > 30
        np.testing.assert_allclose(
            paired.select("hx").values, paired.select("rx").values, rtol=1e-3
        )


@pytest.mark.parametrize(
    ("breaker", "length", "repair"),
    [
        ("gap", 1, False),
        ("nan", 1, False),
        ("gap", 17, True),
        ("nan", 33, True),
        ("layout", 0, True),
    ],
)
def test_no_window_spans_a_break(breaker, length, repair):
    data = np.random.default_rng(2).standard_normal((2, 4000))
    whole = analyze(recording(data))
    head, before, after = recording(data, cuts=[2000])
    if breaker == "gap":
        items = [head, before, SampleBlock(2000 + length, data[:, 2000 + length :])]
    elif breaker == "layout":
        items = [head, before, head, SampleBlock(2000, data[:, 2000:])]
    else:
        after.data[:, :length] = np.nan
        items = [head, before, after]
    for key, found in analyze(items, repair=repair).items():
        usable = found.take(np.isfinite(found.values).all(axis=(0, 2)))
        begins = usable.windows * int(key.hop_s)
        assert not ((begins < 2000) & (begins + 2 * int(key.hop_s) > 2000)).any()
        same = whole[key].take(np.isin(whole[key].windows, usable.windows))
        np.testing.assert_allclose(usable.values, same.values, rtol=1e-5)


@pytest.mark.parametrize("fixes", [[], [ClockFix(0, 0.3)]])
@pytest.mark.parametrize("breaker", ["jump", "nan"])
def test_a_short_gap_spoils_short_windows_only(breaker, fixes):
    data = np.random.default_rng(2).standard_normal((2, 8000)).cumsum(axis=1)
    head, before, after = recording(data, cuts=[4000])
    whole = analyze([head, *fixes, before, after])
    after.data[:, :3] = np.nan
    if breaker == "jump":
        after = SampleBlock(4003, data[:, 4003:])
    found = analyze([head, *fixes, before, after])
    assert np.isnan(found[band(1, 8)].values).any()
    long, true = found[band("1/32", 8)].values, whole[band("1/32", 8)].values
    # Resampling widens the gap from 3 samples to 18.
    assert np.abs(long - true).max() < (0.1 if fixes else 0.01) * np.abs(true).mean()


def test_one_clipped_sample_spoils_short_windows_of_its_channel_only():
    data = np.random.default_rng(3).standard_normal((2, 20_000))
    data[1, 10_000] = 9
    found = analyze(recording(data, names=[Channel(n, rails=(-9, 9)) for n in ("ex", "ey")]))
    assert np.isnan(found[band(1, 8)].values).sum(axis=(1, 2)).tolist() == [0, 2]
    assert np.isfinite(found[band("1/32", 8)].values).all()


def test_a_band_on_a_notch_is_left_out():
    centre = 2 * np.pi * 50
    notch = Response(
        zeros=(1j * centre, -1j * centre), poles=tuple(np.roots([1, centre / 5, centre**2]))
    )
    noise = np.random.default_rng(4).standard_normal((1, 3000))
    found = analyze(recording(noise, names=[Channel("ex", notch)], rate=256))
    assert np.isnan(found[band(256, 6)].values).all()
    assert np.isfinite(found[band(128, 6)].values).all()


def test_fft_bands_leave_out_mains_lines():
    grids = plan(Fft(points=512, levels=1, mains_hz=50), Fraction(1024))
    hertz = {2 * line for b in grids[0].bands for line in b.harmonics}
    assert hertz == {f for f in range(130, 257, 2) if min(f % 50, -f % 50) >= 6}


@pytest.mark.parametrize(("frequency_hz", "q"), [(2, 1), (20_000, 2000), (317, 40)])
def test_heterodyne_falls_by_6_db_at_half_its_width(frequency_hz, q):
    rate = 4 * frequency_hz
    seconds = np.arange(40 * q + 2000) / rate
    data = np.cos(2 * np.pi * frequency_hz * np.array([[1], [1 + 0.5 / q]]) * seconds)
    scheme = Heterodyne(frequencies_hz=(frequency_hz,), q=q)
    (found,) = analyze(recording(data, names=["ex", "ey"], rate=rate, scheme=scheme)).values()
    on, off = np.abs(found.values).mean(axis=(1, 2))
    assert found.band.frequency_hz == pytest.approx(frequency_hz)
    assert off / on / (1 + 0.5 / q) ** 0.5 == pytest.approx(0.5, abs=0.01)


def test_a_frequency_beyond_the_rate_is_refused():
    with pytest.raises(InputError, match="needs a rate of at least 45000 Hz"):
        plan(Heterodyne(frequencies_hz=(20_000,)), Fraction(24_000))


def test_the_cascade_reaches_from_24_ks_to_10000_s():
    periods = [b.period_s for grid in plan(Harmonics(), Fraction(24_000)) for b in grid.bands]
    assert periods[0] == pytest.approx(1 / 6000)
    assert max(periods) > 10_000


@pytest.mark.parametrize("cuts", [[], [1, 700, 1499, 1501, 1509]])
def test_clock_fixes_put_a_drifting_converter_back_on_utc(cuts):
    n = np.arange(4000)
    late = np.where(n < 1500, 0.3 + 2e-3 * n, 3.3 - 1e-3 * (n - 1500))
    head, *blocks = recording(50_000 + tones(n + late), start=NOW, cuts=cuts)
    fixes = [ClockFix(NOW, 0.3, 2e-3), ClockFix(NOW + 1500, 3.3, -1e-3)]
    found, true = analyze([head, *fixes, *blocks]), analyze(recording(tones(n), start=NOW))
    for key in (band(1, 8), band("1/4", 6)):
        assert (np.diff(found[key].windows) == 1).all()
        paired = pair(found[key], true[key])
        np.testing.assert_allclose(
            paired.select("hx").values, paired.select("rx").values, rtol=2e-3
        )


@pytest.mark.parametrize("step_s", [-40.0, 40.0])
def test_a_clock_step_breaks_the_windows_and_repeats_none(step_s):
    n = np.arange(2000)
    head, before, after = recording(tones(n + step_s * (n >= 1000)), cuts=[1000])
    found = analyze([head, before, ClockFix(1000, step_s), after])[band(1, 8)]
    assert np.diff(found.windows).min() == 1
    assert np.diff(found.windows).max() > 2
    np.testing.assert_allclose(found.values[0], found.values[0, 0, 0], rtol=2e-2)


def test_resampling_keeps_time_and_stops_aliases():
    seconds = np.arange(30_000) / 10
    data = tones(seconds, (0.25, 3.75))
    head, *blocks = resample(recording(data, start=10 * NOW, cuts=[7, 9000], rate=10), Fraction(4))
    assert head == replace(layout(["hx", "hy"]), rate_hz=Fraction(4))
    out = np.hstack([block.data for block in blocks])
    expected = tones((blocks[0].start - 4 * NOW + np.arange(out.shape[1])) / 4, (0.25,))
    np.testing.assert_allclose(out, expected, atol=1e-3)
