import io
import pickle
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from acqd.dsp.cleaning.mains import MainsRemover, MainsReport
from acqd.dsp.cleaning.segment import MISSING, Segment, joined
from acqd.dsp.coefficients import Band
from acqd.estimate.engine import process
from acqd.store.checkpoint import _Unpickler
from benchmarks.noise.mains import mains

RATE = 512
START = 1_700_000_000 * RATE + 77


def natural(seconds, rate=RATE, seed=0):
    """A white channel, and a red one on a large offset. Both have unit steps at short lags."""
    white = np.random.default_rng(seed).standard_normal((2, int(seconds * rate)))
    return np.array([white[0], 5e4 + white[1].cumsum()])


def hum(seconds, grid_hz=50, rate=RATE, size=100, harmonics=(1, 3, 5)):
    """At 512 Hz, a size of 100 is 61 dB above the white channel's power in 1 Hz."""
    time = np.arange(int(seconds * rate)) / rate
    phase = 2 * np.pi * grid_hz * np.cumsum(1 + 1e-3 * np.sin(time / 3)) / rate
    wave = sum(np.cos(h * phase + h) / h for h in harmonics) * (1 + 0.2 * np.sin(time))
    return size * np.array([wave, -0.5 * wave])


def segment(samples, flags=None, start=START):
    flags = np.zeros(samples.shape, np.uint8) if flags is None else flags
    return Segment(start, np.where(flags & MISSING, 0, samples), flags.copy())


def remover(rate=RATE):
    report = MainsReport()
    return MainsRemover(Fraction(rate), ("hx", "hy"), report), report


def cleaned(samples, flags=None, rate=RATE, cuts=()):
    stage, report = remover(rate)
    whole = segment(samples, flags)
    edges = [START, *(START + cut for cut in cuts), whole.stop]
    out = [each for a, b in pairwise(edges) for each in stage.push(whole.between(a, b))]
    out += stage.flush()
    assert [each.start for each in out] == [START, *(each.stop for each in out[:-1])]
    assert out[-1].stop == whole.stop
    assert np.array_equal(joined(out).flags, whole.flags)
    return joined(out).samples, report


def rms(values):
    return np.sqrt(np.mean(values**2))


def band(frequency_hz, points=32):
    return Band(Fraction(4 * frequency_hz), points, (points / 4,))


@pytest.mark.parametrize(
    ("rate", "grids_hz", "named"),
    [
        (512, [50], "50"),
        (512, [60], "60"),
        (512, [16.7, 50], "16.7 and 50"),
        (4096, [50], "50"),
        (150, [16.7], "16.7 and 50"),
        (256, [60], "60"),
        (128, [50], "50"),
        (80, [50], "50"),
    ],
)
def test_wandering_lines_and_their_aliases_are_found_and_removed(rate, grids_hz, named):
    signal = natural(20, rate)
    out, report = cleaned(signal + sum(hum(20, hz, rate) for hz in grids_hz), rate=rate)
    # What differs is mostly the natural signal inside the notches.
    assert rms((out - signal)[0]) < (0.4 if rate >= 512 else 0.7)
    assert np.abs(out - signal)[0].max() < 5
    assert report.notes()[0].startswith(f"mains at {named} Hz was removed")
    assert "from 100 % of the samples" in report.notes()[0]


def test_a_line_is_left_80_db_down():
    signal = natural(20)
    out, _ = cleaned(signal + hum(20, size=1e4))
    assert rms((out - signal)[0]) < 1e-4 * rms(hum(20, size=1e4)[0])


def test_every_channel_loses_the_same_natural_signal():
    signal = natural(20)[0]
    out, _ = cleaned(np.array([signal, 3 * signal + hum(20, harmonics=[1])[0]]))
    assert rms(out[0] - signal) > 0.05
    assert rms(out[1] / 3 - out[0]) < 0.01


def test_a_grid_behind_a_notch_filter_is_known_by_its_higher_harmonics():
    _, report = cleaned(natural(8, 1024) + hum(8, 60, 1024, harmonics=(5, 7)), rate=1024)
    assert "at 60 Hz" in report.notes()[0]


def test_a_line_too_weak_for_one_frame_is_found_in_the_mean_of_many():
    _, report = cleaned(natural(120) + hum(120, size=0.13, harmonics=[1]) * [[1], [0]])
    assert "at 50 Hz" in report.notes()[0]


def schumann(seconds):
    frequency_hz = np.fft.rfftfreq(seconds * RATE, 1 / RATE)
    peaks = sum(1 / (1 + (8 * (frequency_hz / f - 1)) ** 2) for f in (7.8, 14.3, 20.8, 27.3, 33.8))
    return np.fft.irfft(np.fft.rfft(natural(seconds)[0]) * np.sqrt(0.05 + peaks)) * [[1], [2]]


def sine(frequency_hz):
    return np.sin(2 * np.pi * frequency_hz * np.arange(20 * RATE) / RATE) * [[1], [2]]


@pytest.mark.parametrize(
    "samples",
    [natural(300), schumann(300), np.zeros((2, 9000)), *map(sine, (8, 16, 48, 64, 100))],
)
def test_samples_without_mains_pass_untouched(samples):
    out, report = cleaned(samples)
    assert np.array_equal(out, samples)
    assert report.notes() == []
    assert not report.dominates(band(16))


@pytest.mark.parametrize(("rate", "held"), [(RATE, 4 * RATE), (16, 0)])
def test_without_mains_only_the_first_frame_waits(rate, held):
    stage, _ = remover(rate)
    whole, sent = segment(natural(20, rate)), 0
    for stop in range(64, len(whole) + 1, 64):
        sent += sum(map(len, stage.push(whole.between(START + stop - 64, START + stop))))
        assert sent == (stop if stop >= held else 0)


def switched(seconds, on_s, off_s):
    time = np.arange(seconds * RATE) / RATE
    return hum(seconds) * ((time > on_s) & (time < off_s))


def test_the_result_does_not_depend_on_the_blocks():
    """The mains comes, goes for long enough to be forgotten, and comes back."""
    signal = natural(360)
    samples = signal + switched(360, 9, 25) + switched(360, 320, 360)
    flags = np.zeros(samples.shape, np.uint8)
    flags[0, 8000:8003] = MISSING
    cuts = np.unique(np.random.default_rng(1).integers(1, samples.shape[1], 300)).tolist()
    whole, report = cleaned(samples, flags)
    untouched = (whole == samples).all(axis=0).reshape(-1, RATE).all(axis=1)
    assert untouched[[5, 20, 315, 350]].tolist() == [True, False, True, False]
    assert rms((whole - signal)[0, 345 * RATE : 355 * RATE]) < 0.4
    assert report.notes()
    assert np.array_equal(cleaned(samples, flags, cuts=cuts)[0], whole)


def test_the_subtraction_begins_and_ends_without_an_edge_that_could_pass_for_a_step():
    samples = natural(340) + switched(340, 9, 25)
    taken = np.abs(samples - cleaned(samples)[0])[0]
    first, last = np.flatnonzero(taken)[[0, -1]]
    assert first > 9 * RATE
    assert last < 330 * RATE
    for edge, inside in ((first, first + 4 * RATE), (last - 20, last - 5 * RATE)):
        assert taken[edge : edge + 20].max() < 1e-3 * taken[inside : inside + RATE].max()


def test_lines_that_come_later_are_removed_and_count_against_the_bands_that_they_spoilt():
    signal = natural(40)
    out, report = cleaned(signal + switched(40, 9, 40))
    assert rms((out - signal)[0, 16 * RATE :]) < 0.4
    assert [report.dominates(band(hz)) for hz in (64, 8, 1)] == [True, False, False]


def test_only_a_band_that_lies_inside_a_notch_is_dominated():
    _, report = cleaned(natural(20) + hum(20))
    assert report.dominates(Band(Fraction(256), 1024, (200.0,)))
    assert not any(report.dominates(band(hz)) for hz in (128, 64, 32, 16, 8))


@pytest.mark.parametrize("length", [1, 20, 700, 3000])
def test_missing_samples_stay_zero_and_spoil_no_others(length):
    signal = natural(30)
    flags = np.zeros(signal.shape, np.uint8)
    flags[0, 5000 : 5000 + length] = flags[:, 11000:11002] = MISSING
    out, _ = cleaned(signal + hum(30), flags)
    assert not out[flags > 0].any()
    assert np.abs(out - signal)[0, flags[0] == 0].max() < 5


def test_a_dead_channel_does_not_hinder_the_others():
    signal = natural(12)
    flags = np.zeros(signal.shape, np.uint8)
    flags[1] = MISSING
    assert rms((cleaned(signal + hum(12), flags)[0] - signal)[0]) < 0.4


def test_pulses_and_steps_come_out_as_they_went_in():
    signal = natural(30)
    signal[0, 300::614] += 3000
    signal[0, 7000:] += 500
    out, _ = cleaned(signal + hum(30))
    assert rms((out - signal)[0]) < 0.5


@pytest.mark.parametrize("seconds", [0.6, 1.5, 3])
def test_bursts_shorter_than_a_frame_are_cleaned(seconds):
    stage, _ = remover(4096)
    for burst in range(2):
        signal = natural(seconds, 4096, burst)
        given = segment(signal + hum(seconds, rate=4096), start=START + burst * 10**6)
        out = joined([*stage.push(given), *stage.flush()])
        assert (out.start, out.stop) == (given.start, given.stop)
        assert rms((out.samples - signal)[0]) < 0.5


def test_the_state_survives_a_checkpoint_and_does_not_grow():
    samples = natural(60) + hum(60)
    whole, (stage, _) = segment(samples), remover()
    out, sizes = [], []
    for at in range(START, whole.stop, 10 * RATE):
        out += stage.push(whole.between(at, at + 10 * RATE))
        saved = pickle.dumps(stage)
        stage = _Unpickler(io.BytesIO(saved)).load()
        sizes.append(len(saved))
    assert np.array_equal(joined([*out, *stage.flush()]).samples, cleaned(samples)[0])
    assert max(sizes) < 1.01 * sizes[0]


def test_a_sounding_is_right_although_two_grids_reach_the_reference():
    site = mains(2, 32_768, 512, shared=True)
    sounding = process(*site.recordings()).sounding()
    fast = sounding.period_s < 0.1
    true = site.true_z(sounding.period_s[fast])
    errors = np.linalg.norm(sounding.z[fast] - true, axis=(1, 2))
    assert fast.sum() == 8
    assert (errors < 0.05 * np.linalg.norm(true, axis=(1, 2))).all()
