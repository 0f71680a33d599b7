"""Each compiled loop gives what its NumPy twin gives, in every build that this processor runs."""

import ctypes
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import acqd.estimate.engine  # noqa: F401 - declares all the twins
from acqd.compiled import TWINS, library, sources
from acqd.dsp.cascade import HALF_BAND, Level
from acqd.dsp.cleaning import autoregression
from acqd.dsp.cleaning.mains_fit import shape_of
from acqd.dsp.cleaning.mains_lines import LineFinder
from acqd.dsp.cleaning.search import LOCAL, Lone
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, Segment
from acqd.estimate.archive import Archive
from acqd.estimate.solve import Sums, transfer
from acqd.estimate.stretches import Stretches
from benchmarks.sites import NAMES

# tests/compiled/test_build.py points this at builds with the sanitizers.
BUILDS = library.usable(Path(os.environ.get("ACQD_TEST_LOOPS", sources.FOLDER)))
SEEDS = range(25)
START = 24_000 * 1_700_000_000


@pytest.fixture(autouse=True, params=BUILDS, ids=lambda path: path.stem.rpartition(".")[2])
def _build(request, monkeypatch):
    monkeypatch.setattr(library, "LIBRARY", ctypes.PyDLL(str(request.param)))


def generators():
    return map(np.random.default_rng, SEEDS)


def length(rng, least=1, most=3000):
    """Short ones are as likely as long ones, since the loops' ends are where they go wrong."""
    return int(np.exp(rng.uniform(np.log(least), np.log(most))))


def cut_out(rng, array):
    """The same values as a part of longer rows."""
    lead = rng.integers(3)
    padded = np.pad(array, [(0, 0), (lead, lead)] + [(0, 0)] * (array.ndim - 2))
    return padded[:, lead : lead + array.shape[1]]


def frames(rng, step, span):
    level, count = Level(rng.integers(1, 8), span), span + step * length(rng)
    samples = level.extend(0, count)
    samples[:] = rng.standard_normal(samples.shape)
    return level.frames(step, 0, span)[1]


def windows(rng, count):
    """Coefficients of a site with bursts, spikes, a local source and unusable outputs."""
    rows, lines = rng.choice([7, 9]), rng.choice([1, 1, 2, 5])

    def noise(*shape):
        return rng.standard_normal((*shape, count, lines, 2)).view(complex)[..., 0]

    h = noise(2) * np.exp(rng.standard_normal(count).cumsum() / np.sqrt(count))[:, None]
    mix = rng.standard_normal((3, 2, 2)).view(complex)[..., 0]
    values = np.concatenate([h, 0.1 * noise(2), np.tensordot(mix, h, 1), h]) + 0.2 * noise(9)
    values += 30 * noise(9) * (rng.random((9, count, 1)) < rng.choice([0, 0.02]))
    on = np.arange(count)[:, None] < rng.choice([0, 0.3]) * count
    values[:7] += np.array([1, 0.5, 0, 0, 3, -2, 1])[:, None, None] * noise() * on
    usable = rng.random((3, count)) < rng.choice([0, 0.8, 1, 1], (3, 1))
    values[4:7][~usable] = 0
    values *= 10 ** rng.uniform(-6, 6, (9, 1, 1))
    return cut_out(rng, values[:rows].astype(np.complex64)), usable


def close(found, expected, share):
    """Cross-powers, each within this share of the most that its two rows allow."""
    sizes = np.sqrt(np.abs(np.diagonal(expected, axis1=-2, axis2=-1)))
    return (np.abs(found - expected) <= share * sizes[..., None] * sizes[..., None, :]).all()


def test_every_twin_is_tested_here():
    assert {f"test_{name}" for name in TWINS} <= globals().keys()


def test_with_extremes():
    for rng in generators():
        samples = 1000 * rng.standard_normal((4, length(rng)))
        if (kind := rng.choice([float, np.float32, np.int16])) is not np.int16:
            samples[range(3), rng.integers(samples.shape[1], size=3)] = np.nan, np.inf, -np.inf
        given = cut_out(rng, samples.astype(kind, order=rng.choice(["C", "F"])))
        copies = [cut_out(rng, np.zeros(given.shape)) for _ in range(2)]
        plain, compiled = (
            (copy, *each(given, copy))
            for each, copy in zip(TWINS["with_extremes"], copies, strict=True)
        )
        for pair in zip(compiled, plain, strict=True):
            assert_array_equal(*pair)


def test_decimate():
    for rng in generators():
        given = frames(rng, 2, len(HALF_BAND))
        results = [cut_out(rng, np.zeros(given.shape[:2])) for _ in range(2)]
        for function, out in zip(TWINS["decimate"], results, strict=True):
            function(given, HALF_BAND, out)
        assert_allclose(*results, atol=1e-14)


def test_correlate():
    for rng in generators():
        step = length(rng, 1, 70)
        given = frames(rng, step, 2 * step + 1)
        shape = len(given) + rng.integers(2), 2 * step + 1, rng.integers(1, 5), 2
        kernel = rng.standard_normal(shape).view(complex)[..., 0]
        assert_allclose(*(each(given, kernel) for each in TWINS["correlate"]), rtol=2e-7)


def test_filtered():
    for rng in generators():
        lags, rows = rng.integers(1, 15), rng.permutation(7)[: rng.integers(1, 6)]
        taps = rng.standard_normal((lags, len(rows), len(rows)))
        samples = cut_out(rng, rng.standard_normal((7, lags - 2 + length(rng))))
        assert_allclose(*(each(taps, samples, rows) for each in TWINS["filtered"]), atol=1e-12)


def test_robust_scale():
    for rng in generators():
        values = rng.standard_normal((3, length(rng))) * 10 ** rng.uniform(-12, 15)
        values[0], values[1] = 0, np.round(values[1])
        values = cut_out(rng, values)
        assert_allclose(*(each(values) for each in TWINS["robust_scale"]), rtol=1e-7)


def test_lagged_products():
    for rng in generators():
        lags, usable = rng.integers(1, 14), rng.random(length(rng)) < rng.choice([0.5, 0.99, 1])
        values = cut_out(rng, rng.standard_normal((rng.integers(1, 6), len(usable) + lags - 1)))
        results = (each(values, lags, usable) for each in TWINS["lagged_products"])
        assert_allclose(*results, atol=1e-10)


def test_search():
    ends, taken = set(), 0
    for rng in generators():
        channels, count = rng.integers(1, 6), 1000 + length(rng, 1, 200) ** 2
        samples = rng.standard_normal((6, count)).cumsum(axis=1) + 5e4
        rows = rng.permutation(6)[:channels]
        taps = autoregression.fit(
            samples[rows, :1000], np.zeros((channels, 1000), bool), NAMES
        ).taps
        samples += rng.standard_normal(samples.shape) * np.linspace(0, rng.choice([0, 4]), count)
        samples += 10 ** rng.uniform(1, 4, count) * (rng.random(samples.shape) < 0.001)
        flags = rng.choice(8, samples.shape, p=[1 - 7e-4, *[1e-4] * 7]).astype(np.uint8)
        span, scale = (START + 1000, START + count - rng.integers(2)), rng.uniform(1, 3, channels)
        until = span[0] + int(rng.integers(-LOCAL, LOCAL))
        lone = Lone(rng.random(channels) < 0.9, *sorted(span[0] + rng.integers(100, size=2)))
        results = []
        for each in TWINS["search"]:
            held = Segment(START, cut_out(rng, samples), cut_out(rng, flags))
            found = each(taps, rows, held, span, own := scale.copy(), until, lone)
            results.append((found, held, own))
        (plain, expected, plain_scale), (compiled, held, compiled_scale) = results
        assert plain == compiled
        assert_array_equal(held.flags, expected.flags)
        assert_allclose(held.samples - samples, expected.samples - samples, rtol=1e-5)
        assert_allclose(compiled_scale, plain_scale, rtol=1e-5)
        ends.add(plain[0] == span[1])
        taken += len(plain[3])
    assert ends == {True, False}
    assert taken > len(SEEDS)


def test_best_fit():
    kinds = set()
    for rng in generators():
        channels, count = rng.integers(1, 6), length(rng, 2, 193)
        samples = rng.standard_normal((channels, 1000 + count)).cumsum(axis=1)
        model = autoregression.fit(samples[:, :1000], np.zeros((channels, 1000), bool), NAMES)
        hit = rng.permutation(channels)[: rng.integers(1, channels + 1)]
        burst = np.exp(-np.arange(count) / rng.choice([0.01, 4, np.inf]))
        free = min(count, length(rng, 1, 40))
        burst[:free] += rng.standard_normal(free)
        samples[hit, 1000:] += np.outer(10 ** rng.uniform(1, 4, len(hit)), burst)
        innovations = autoregression.filtered(model.taps, samples[:, 987:], model.rows)
        lengths = np.array([each for each in (0, 1, 2, 4, 16, 64) if each < count / 2])
        given = innovations, model.taps[:, :, hit], lengths, np.array([1, 4, 30, np.inf])
        for plain, compiled in zip(*(each(*given) for each in TWINS["best_fit"]), strict=True):
            assert_allclose(compiled, plain, rtol=1e-5, atol=1e-3, strict=True)
        kinds.add(TWINS["best_fit"][1](*given)[2])
    assert kinds >= {0, 4, np.inf}


def humming(rng, size, frames):
    """Red noise of growing strength with wandering lines and spikes. A channel may be constant."""
    time = np.arange(size + (frames - 1) * size // 4) * 4 / size
    noise = rng.standard_normal((rng.integers(1, 8), len(time)))
    samples = (noise + 0.1 * noise.cumsum(axis=1)) * np.geomspace(1, rng.choice([1, 30]), len(time))
    for line_hz in rng.uniform(4, size / 8, 3):
        wave = np.sin(2 * np.pi * line_hz * time + np.sin(time))
        samples += np.outer(10 ** rng.uniform(-1, 2, len(samples)), wave)
    samples += 300 * (rng.random(samples.shape) < 0.2 / size)
    samples[1:][rng.random(len(samples) - 1) < 0.1] = 0.1
    return samples + 5e4


def fitted_frames(function, rng, samples, flags, size):
    finder, lines = LineFinder(size / 4, size, len(samples)), np.zeros((len(samples), size), "f")
    frames = Segment(START, cut_out(rng, samples), cut_out(rng, flags))
    notched = np.zeros(len(finder.bins), dtype=np.int64)
    return function(frames, finder, shape_of(size), lines, notched), frames.samples, finder, notched


def test_fit_frames():
    """In single precision, a bin at the very threshold may fall on the other side."""
    alike = 0
    for rng in generators():
        size, count = rng.choice([1, 3, 5]) << rng.integers(8, 12), length(rng, 1, 80)
        unit = 10 ** rng.uniform(-12, 9)
        samples = unit * humming(rng, size, count)
        given = rng, samples, np.zeros(samples.shape, np.uint8), int(size)
        plain, compiled = (fitted_frames(each, *given) for each in TWINS["fit_frames"])
        assert plain[0] == compiled[0] == count
        assert plain[3].any()
        assert np.abs(compiled[3] - plain[3]).sum() <= 0.002 * plain[3].sum()
        for name in ("frames", "whole", "review_in"):
            assert_array_equal(getattr(compiled[2], name), getattr(plain[2], name))
        if (compiled[3] == plain[3]).all():
            alike += 1
            assert_allclose(compiled[1] / unit, plain[1] / unit, rtol=0, atol=0.01)
            assert_allclose(compiled[2].by_bin[:3], plain[2].by_bin[:3], rtol=0.01)
    assert alike >= 0.8 * len(SEEDS)


@pytest.mark.parametrize("flaw", ["gap", "clipping", "a fill value", "a thousand spikes"])
def test_a_frame_that_the_loops_cannot_serve_is_left_untouched(flaw):
    rng, size = np.random.default_rng(0), 16384
    samples = humming(rng, size, 8)
    flags, at = np.zeros(samples.shape, np.uint8), size + size // 4 * 3 - 100
    flags[0, at] = {"gap": MISSING, "clipping": CLIPPED}.get(flaw, 0)
    samples[0, at] += 1e12 * (flaw == "a fill value")
    samples[0, at : at + 4000 : 4] += 3000 * (flaw == "a thousand spikes")
    done, cleaned, finder, _ = fitted_frames(TWINS["fit_frames"][1], rng, samples, flags, size)
    assert done == finder.frames[0] <= 4
    assert_array_equal(cleaned[:, done * size // 4 :], samples[:, done * size // 4 :])


def test_inverse():
    for rng in generators():
        matrices = rng.standard_normal((4, length(rng), 3, 4)).view(complex)[:, :, 1:]
        matrices *= 10 ** rng.uniform(-40, 40)
        matrices[0], matrices[1, :, 0], matrices[2, 0, 0] = 0, 3 * matrices[1, :, 1], np.nan
        with np.errstate(invalid="ignore"):
            plain, compiled = (each(matrices) for each in TWINS["inverse"])
        assert not plain[:2].any()
        assert_allclose(compiled, plain, rtol=1e-9)


def test_weighted_sums():
    """The compiled fit is in single precision, which shows in the fourth digit."""
    for rng in generators():
        values, usable = windows(rng, length(rng, 12, 1500))
        at = np.unique([0, *rng.integers(values.shape[1], size=rng.integers(4))])
        plain, compiled = (each(values, usable, at) for each in TWINS["weighted_sums"])
        whole = Sums(plain[0].sum(axis=0), *plain[2:])
        off = np.abs(transfer(compiled[0].sum(axis=0)) - transfer(whole.power))
        assert (off <= 0.01 * np.sqrt(whole.variance)).all()
        assert close(compiled[0], plain[0], 2e-3)
        assert close(compiled[2], plain[2], 2e-3)
        for k in (1, 3, 4):
            assert_allclose(compiled[k], plain[k], rtol=2e-3, atol=1e-6)


def test_file_sets():
    for rng in generators():
        size, sets = length(rng, 4, 200), length(rng, 1, 40)
        values, usable = windows(rng, size * sets)
        rows, _, lines = values.shape
        firsts, places, results = size * np.arange(sets), np.sort(rng.integers(3, size=sets)), []
        for each in TWINS["file_sets"]:
            filed, in_time = Archive(rows, lines).filed, Stretches.empty(3, rows)
            whole = np.zeros((rows, rows), dtype=complex)
            arguments = filed, places, (in_time.power, in_time.count), whole
            each(2 * values, usable, firsts - 1, *arguments)
            coherence = each(values, usable, firsts, *arguments)
            results.append([*filed, in_time.power, in_time.count, whole, coherence])
        for plain, compiled in zip(*results, strict=True):
            if plain.dtype == complex:
                assert close(compiled, plain, 1e-12)
            elif plain.dtype == float:
                assert_allclose(compiled, plain, atol=1e-9)
            else:
                assert_array_equal(compiled, plain)


def test_steady_sums():
    for rng in generators():
        values, _ = windows(rng, length(rng))
        numbers = (1 + (rng.random(values.shape[1]) < 0.1)).cumsum()
        plain, compiled = (each(values, numbers) for each in TWINS["steady_sums"])
        assert_allclose(compiled[0], plain[0], rtol=1e-9)
        assert_allclose(compiled[1], plain[1], rtol=1e-12)


def test_arrays_that_do_not_fit_never_reach_the_loops():
    _, filtered = TWINS["filtered"]
    with pytest.raises(ValueError, match="do not fit"):
        filtered(np.ones((2, 1, 1)), np.ones((3, 50)), np.array([3]))
    with pytest.raises(ValueError, match="do not fit"):
        filtered(np.ones((2, 2, 2)), np.ones((3, 50)), np.array([0]))
