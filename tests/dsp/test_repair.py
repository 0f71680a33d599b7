"""Flaws are taken out, and signal is not."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from acqd.dsp.analyzer import Analyzer
from acqd.dsp.cleaning.gaps import LONGEST_GAP, Bridger
from acqd.dsp.cleaning.repair import Repairer
from acqd.dsp.cleaning.segment import CLIPPED, MISSING, REPAIRED, Segment, joined
from acqd.dsp.cleaning.transients import SPAN
from acqd.dsp.response import Response, Table
from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from benchmarks.noise import impulses
from benchmarks.noise.score import Score
from benchmarks.sites import NAMES, Maker
from tests.estimate.helpers import recording

COUNT, AT = 6000, 5000
SINCE = np.arange(COUNT) - AT
SHAPES = {
    "spike": 1.0 * (SINCE == 0),
    "step": 1.0 * (SINCE >= 0),
    "decay": (SINCE >= 0) * np.exp(-np.abs(SINCE) / 7),
    "square": 1.0 * ((SINCE >= 0) & (SINCE < 9)),
}


@cache
def _clean():
    return Maker(1, COUNT).site().local


def clean():
    return _clean().copy()


def usual(data):
    return np.diff(data).std(axis=1, keepdims=True)


def segment(data, start=0):
    return Segment(start, np.nan_to_num(data), (MISSING * np.isnan(data)).astype(np.uint8))


def through(stage, whole, cuts=(), pickled=False):
    out = []
    for a, b in pairwise([whole.start, *cuts, whole.stop]):
        out += stage.push(joined([whole.between(a, b)]))
        stage = pickle.loads(pickle.dumps(stage)) if pickled else stage
    out += stage.flush()
    assert [each.start for each in out] == [whole.start, *(each.stop for each in out[:-1])]
    assert out[-1].stop == whole.stop
    return joined(out)


def repaired(data, **options):
    names = NAMES[: len(data)]
    return through(Repairer(names, names), segment(data), **options)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("strength", [30, 3000])
@pytest.mark.parametrize("coupling", [[0, 0, 0, 1, 0], [0, 1, 0, 0, 0], [0.05, -0.1, 0.1, 1, 0.5]])
def test_a_transient_is_taken_out(shape, strength, coupling):
    true = clean()
    out = repaired(true + strength * usual(true) * np.outer(coupling, SHAPES[shape]))
    assert np.abs((out.samples - true) / usual(true)).max() < 5
    assert out.flags[np.argmax(coupling), AT] == REPAIRED
    np.testing.assert_array_equal(out.samples[:, : AT - 3], true[:, : AT - 3])


def measured(response):
    frequency_hz = np.logspace(-7, 0, 50)
    values = response(frequency_hz)
    rows = frequency_hz, np.abs(values), np.angle(values, deg=True)
    return Response(tables=(Table(*map(tuple, rows)),))


@pytest.mark.parametrize("describe", [Response.without_nominal, measured], ids=["poles", "table"])
@pytest.mark.parametrize("lasts", [(150,), (400,), (200, 5000)])
def test_a_step_behind_a_high_pass_leaves_no_offset(lasts, describe):
    """It lasts for the time constants of the high-passes, in samples."""
    true, coil = clean(), Response()
    for each in lasts:
        coil *= Response.high_pass(1 / (2 * np.pi * each))
    step = np.zeros(COUNT)
    step[3000:] = signal.step((coil.zeros, coil.poles, coil.gain), T=np.arange(COUNT - 3000))[1]
    data = true + 1000 * usual(true) * np.outer([0, 1, 0, 0, 0], step)
    responses = [Response(), describe(coil), *[Response()] * 3]
    whole, cut = (
        through(Repairer(NAMES, NAMES, 1, responses), segment(data), cuts, pickled=True)
        for cuts in ((), range(2900, COUNT, 70))
    )
    left = np.abs((whole.samples - true) / usual(true))
    assert left.max() < 0.05 * 1000
    assert left[:, -100:].max() < 2
    np.testing.assert_allclose(cut.samples, whole.samples, atol=1e-7)


def test_steps_in_the_field_leave_a_coils_long_periods_sound():
    site, coil = Maker(0, 1 << 18).site(), Response.high_pass(1 / (2 * np.pi * 300))
    jumps = np.zeros((2, 1 << 18))
    jumps[0, 1000::3001] = jumps[1, 2000::3301] = 100
    jumps *= usual(site.local[:2]) * np.random.default_rng(0).standard_normal(jumps.shape)
    field = site.local[:2] + jumps.cumsum(axis=1)
    spectra = np.fft.rfft(np.hstack([field, field[:, ::-1]])) * coil(np.fft.rfftfreq(1 << 19))
    site.local[:2] = np.fft.irfft(spectra)[:, : 1 << 18]
    (layout, block), remote = site.recordings()
    coils = tuple(replace(channel, response=coil) for channel in layout.channels[:2])
    layout = replace(layout, channels=coils + layout.channels[2:])
    sounding = process([layout, block], remote).sounding()
    sounding = sounding.take((sounding.period_s > 1000) & (sounding.period_s < 5000))
    true = site.true_z(sounding.period_s)
    assert len(sounding) == 5
    errors = np.linalg.norm(sounding.z - true, axis=(1, 2)) / np.linalg.norm(true, axis=(1, 2))
    assert errors.max() < 0.1


@pytest.mark.parametrize("kind", impulses.KINDS)
def test_long_periods_come_back(kind):
    site = impulses.KINDS[kind](3, 32_768)
    raw = site.local.copy()
    with_repair, without = Score(), Score()
    with_repair.add(site, process(*site.recordings()).sounding())
    without.add(site, process(*site.recordings(), Processing(repair=False)).sounding())
    assert with_repair.octaves[0] >= 5
    assert with_repair.wrong == 0
    assert np.sum(np.minimum(with_repair.errors, 1)) < np.sum(np.minimum(without.errors, 1))
    np.testing.assert_array_equal(site.local, raw)


def test_clean_samples_pass_at_once_and_unchanged():
    data = Maker(2, 60_000).site().local
    stage, out, late = Repairer(NAMES, NAMES), [], []
    for start in range(0, 60_000, 200):
        out += stage.push(segment(data[:, start : start + 200], start))
        late.append(start + 200 - out[-1].stop)
    assert max(late) <= 3
    assert np.mean(late) < 0.1
    np.testing.assert_array_equal(joined([*out, *stage.flush()]).samples, data)


@pytest.mark.parametrize("channels", [2, 5])
@pytest.mark.parametrize("background", [0.03, 1])
@pytest.mark.parametrize("event", ["sferics", "storm"])
def test_signal_is_spared(event, background, channels):
    maker = Maker(3, 16_384, slope=0 if event == "sferics" else -1)
    activity = np.full(32_768, float(background))
    if event == "sferics":
        activity[maker.rng.choice(16_384, 40)] = 100
    else:
        activity[9000:10_000] = 30
    data = maker.site(activity=activity).local[:channels]
    lost = repaired(data).samples - data
    assert np.sum(np.diff(lost) ** 2) < 1e-3 * np.sum(np.diff(data) ** 2)


def test_a_railways_steps_are_taken_out_however_closely_they_follow():
    true, current = clean(), np.zeros(COUNT)
    current[[*range(1500, 4500, 250), AT, AT + 3, AT + 8]] = np.resize([1, -0.7, 1.3, -1.6], 15)
    noise = 100 * usual(true) * np.outer([0.05, -0.1, 0.1, 1, 0.5], current.cumsum())
    left = np.diff(repaired(true + noise).samples - true) / usual(true)
    assert np.abs(left[:, AT - 10 :]).max() < 5


def test_a_fence_is_known_by_its_beat_where_e_does_not_follow_h():
    true = np.random.default_rng(4).standard_normal((5, COUNT))
    out = repaired(true + 100 * np.exp(-(np.arange(COUNT) % 401 / 3)))
    assert np.abs(out.samples - true)[:, 3500:].max() < 6


@pytest.mark.parametrize(("interval", "taken"), [(40, 0), (200, 1)])
def test_a_fast_beat_of_spikes_is_spared_and_a_slow_one_is_not(interval, taken):
    data, places = clean(), np.arange(3000, COUNT - SPAN, interval)
    data[3, places] += 100 * usual(data)[3]
    assert (repaired(data).flags[3, places[10:]] == REPAIRED).mean() == taken


@pytest.mark.parametrize("kind", ["fence", "steps", "gaps"])
def test_neither_block_size_nor_a_checkpoint_changes_a_sample(kind):
    data = impulses.KINDS[kind](1, COUNT).local
    cuts = sorted({*np.random.default_rng(5).integers(1, COUNT, 200).tolist(), *range(2000, 2700)})
    for make in (Bridger, lambda: Repairer(NAMES, NAMES)):
        whole, cut = through(make(), segment(data)), through(make(), segment(data), cuts, True)
        np.testing.assert_array_equal(whole.flags, cut.flags)
        np.testing.assert_allclose(whole.samples, cut.samples, atol=1e-7)


def test_memory_and_delay_are_bounded():
    data = impulses.steps(1, 40_000).local
    stage, sizes = Repairer(NAMES, NAMES), []
    for start in range(0, 40_000, 1000):
        (out,) = stage.push(segment(data[:, start : start + 1000], start))
        assert start + 1000 - out.stop < SPAN
        sizes.append(len(pickle.dumps(stage)))
    assert max(sizes) < 1.1 * sizes[6]


def test_a_clipped_spike_is_left_to_the_windows():
    whole = segment(clean())
    whole.samples[3, AT], whole.flags[3, AT] = 1e5, CLIPPED
    out = through(Repairer(NAMES, NAMES), whole)
    np.testing.assert_array_equal(out.samples, whole.samples)


@pytest.mark.parametrize("flaw", ["dead", "coarse", "missing", "dies", "twin", "tone"])
def test_a_poor_channel_is_not_repaired(flaw):
    data = clean()
    data[1] = {
        "dead": 1234.5,
        "coarse": np.round(data[1] / 20),
        "missing": np.where(np.arange(COUNT) % 5, np.nan, data[1]),
        "dies": np.where(SINCE < 0, data[1], data[1, AT]),
        "twin": 0.7 * data[0],
        "tone": np.sin(0.3 * SINCE),
    }[flaw]
    assert not (repaired(data).flags & REPAIRED).any()


@pytest.mark.parametrize("count", [1, 255, 257, 300])
def test_a_record_may_end_in_a_spike(count):
    data = clean()[:, :count]
    data[3, -1] = 1e6
    np.testing.assert_array_equal(repaired(data).samples, data)


@pytest.mark.parametrize(("length", "bridged"), [(1, True), (LONGEST_GAP, True), (33, False)])
def test_only_short_gaps_between_samples_are_bridged(length, bridged):
    line = np.arange(100.0)[None].repeat(2, axis=0)
    data = line.copy()
    data[0, 20 : 20 + length] = data[1, :2] = data[1, -2:] = np.nan
    out = through(Bridger(), segment(data), range(1, 100))
    np.testing.assert_allclose(out.samples[0], line[0] if bridged else np.nan_to_num(data[0]))
    assert (out.flags & REPAIRED > 0).sum(axis=1).tolist() == [length * bridged, 0]


def test_the_share_repaired_is_counted_and_a_wired_reference_fills_nothing():
    data = np.vstack([clean(), clean()[:2]])
    data[5, AT] += 1000
    data[3, 100:103] = np.nan
    analyzer = Analyzer()
    for item in recording(data, names=[*NAMES, "rx", "ry"]):
        analyzer.push(item)
    analyzer.flush()
    assert analyzer.health.repaired_shares() == {"ex": 3 / COUNT, "rx": 1 / COUNT}
    assert "3 samples are bridged" in analyzer.health.warnings()[0]
