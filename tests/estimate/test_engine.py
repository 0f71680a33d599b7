import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acqd.dsp.coefficients import pair
from acqd.dsp.recording import Channel, SampleBlock, pieces
from acqd.dsp.response import Response
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne
from acqd.errors import InputError
from acqd.estimate import robust
from acqd.estimate.engine import Engine, process
from acqd.estimate.settings import Cutoffs, Processing
from acqd.estimate.sounding import Sounding
from benchmarks.sites import NAMES, Maker, bursts_and_spikes, truth
from tests.estimate.helpers import assert_same, layout, misfit, quiet_data, recording

ESTIMATORS = ("robust", "bins", "best", "mean")


@pytest.fixture(scope="module")
def engine():
    local, remote = quiet_data()
    return process(recording(local), recording(remote))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_every_estimator_recovers_the_tensor_and_tipper(engine, estimator):
    sounding = engine.sounding(estimator)
    sounding = sounding.take(sounding.period_s < 40)
    assert sounding.period_s == pytest.approx([4, 16 / 3, 8, 32 / 3, 16, 64 / 3, 32])
    assert (sounding.estimator, sounding.reference) == (estimator, "remote")
    assert misfit(sounding) < 0.015
    assert np.abs(sounding.tipper - truth(1 / sounding.period_s)[:, 2]).max() < 0.005
    assert np.abs(sounding.interstation[:, :2] - np.eye(2)).max() < 0.01


def test_a_half_space_lies_in_the_right_quadrants():
    h = np.random.default_rng(0).standard_normal((2, 8192))
    z = np.sqrt(5 * 100 * 1j * np.fft.rfftfreq(8192))
    e = np.fft.irfft(z * np.fft.rfft([h[1], -h[0]]))
    rows = process(recording(np.vstack([h, e]), names=["hx", "hy", "ex", "ey"])).sounding().rows()
    for row in rows[:8]:
        assert [row["rho_xy"], row["rho_yx"]] == pytest.approx([100, 100], rel=0.003)
        assert [row["phase_xy"], row["phase_yx"]] == pytest.approx([45, -135], abs=0.1)
        assert row["tzx_re"] is None


@pytest.mark.parametrize(
    "scheme",
    [
        Harmonics(points=64),
        Harmonics(points=128, levels=1),
        Fft(points=512),
        Fft(points=64, bands_per_octave=8),
        Heterodyne(frequencies_hz=(0.03, 0.1, 0.21), q=5),
    ],
)
def test_every_scheme_gives_the_same_earth(scheme):
    local, remote = quiet_data()
    sounding = process(recording(local, scheme=scheme), recording(remote, scheme=scheme)).sounding()
    assert sounding.referenced[0]
    assert misfit(sounding) < 0.012


def test_unlike_sensors_at_odd_azimuths_give_the_same_earth():
    local, _ = quiet_data(noise=0)
    azimuths = {"hx": 200, "hy": 100, "hz": None, "ex": 20, "ey": 75}
    for x, y in ((0, 1), (3, 4)):
        angles = np.radians([azimuths[NAMES[x]], azimuths[NAMES[y]]])
        local[[x, y]] = np.column_stack([np.cos(angles), np.sin(angles)]) @ local[[x, y]]
    responses = [
        (k + 2) * Response.high_pass(2 / 10**k) * Response(delay_s=0.1 * k) for k in range(5)
    ]
    f = np.fft.rfftfreq(local.shape[1])
    counts = np.fft.irfft(np.fft.rfft(local) * [response(f) for response in responses])
    channels = [Channel(n, r, azimuths[n]) for n, r in zip(NAMES, responses, strict=True)]
    assert misfit(process(recording(counts, names=channels)).sounding()) < 0.002


@pytest.mark.parametrize(("orders", "usable"), [(1, True), (2, False)])
def test_the_widest_heterodyne_band_takes_a_coil_but_no_steeper_response(orders, usable):
    f = np.maximum(np.fft.rfftfreq(16384), 1e-3)
    h = np.fft.rfft(np.random.default_rng(0).standard_normal((2, 16384))) / f
    coil = Response(zeros=(0.0,) * orders)
    counts = np.fft.irfft([*h * coil(f), *np.sqrt(500j * f) * [h[1], -h[0]]])
    names = [Channel("hx", coil), Channel("hy", coil), "ex", "ey"]
    scheme = Heterodyne(frequencies_hz=(0.03,), q=1)
    sounding = process(recording(counts, names=names, scheme=scheme)).sounding()
    assert sounding.rho[:, 0, 1] == pytest.approx([100] * usable, rel=0.025)
    assert sounding.phase_deg[:, 0, 1] == pytest.approx([45] * usable, abs=0.3)
    assert ("needs a higher q" in str(sounding.warnings)) != usable


@pytest.mark.parametrize("tilt", [-0.4, 0.4])
def test_a_wide_band_without_neighbours_allows_for_the_slope_it_cannot_know(tilt):
    f = np.maximum(np.fft.rfftfreq(16384), 1e-3)
    h = np.fft.rfft(np.random.default_rng(0).standard_normal((2, 16384))) / f**0.2
    z = np.sqrt(500j * f) * (1j * f / 0.03) ** tilt
    counts = np.fft.irfft([*h, *z * [h[1], -h[0]]])
    scheme = Heterodyne(frequencies_hz=(0.03,), q=1)
    sounding = process(recording(counts, names=["hx", "hy", "ex", "ey"], scheme=scheme)).sounding()
    miss = abs(sounding.z[0, 0, 1] - np.interp(1 / sounding.period_s[0], f, z))
    assert 0.3 < miss / sounding.z_err[0, 0, 1] < 1.73


def test_parallel_sensors_are_refused():
    with pytest.raises(InputError, match="ex at 85° and ey at 90° are nearly parallel"):
        Engine().push(layout([Channel("ex", azimuth_deg=85), "ey"]))


@settings(max_examples=12)
@given(
    cuts=st.lists(st.integers(0, 5000), max_size=25),
    remote_cuts=st.lists(st.integers(0, 5000), max_size=5),
    start=st.integers(-1000, 10**13),
    scheme=st.sampled_from([Harmonics(levels=4), Fft(points=64, levels=2, bands_per_octave=1)]),
)
def test_block_size_never_changes_a_result(cuts, remote_cuts, start, scheme):
    local, remote = (data[:, :5000] for data in quiet_data())
    local[3, 1234], local[0, 4000:4003], local[4, 2500] = np.nan, np.nan, 1e6
    names = [*NAMES[:4], Channel("ey", rails=(-1e6, 1e6))]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(robust, "PAGE", 64)
        patch.setattr(robust, "RECORDS", 2)
        whole, cut = (
            process(
                recording(local, start, here, names=names, scheme=scheme),
                recording(remote, start, there, scheme=scheme),
            )
            for here, there in (([], []), (cuts, remote_cuts))
        )
        for estimator in ESTIMATORS:  # in here, since the last pages are folded only now
            assert_same(whole.sounding(estimator), cut.sounding(estimator))
    assert whole.sounding().warnings == cut.sounding().warnings


def test_a_whole_record_in_one_block_is_paired_to_its_start():
    data, scheme = np.random.default_rng(0).standard_normal((3, 800_000)), Harmonics(levels=1)
    engine = process(recording(data, scheme=scheme), recording(data[:2], scheme=scheme))
    assert engine.sounding().recorded_s[0] == pytest.approx(800_000, abs=40)


def test_a_late_reference_a_wired_one_and_a_restored_engine_agree(engine):
    local, remote = quiet_data()
    wired = process(recording(np.vstack([local, remote]), names=[*NAMES, "rx", "ry"]))
    assert_same(wired.sounding(), engine.sounding())

    late, there = Engine(reference="remote"), Engine()
    own = [c for item in recording(local) for c in late.push(item).coefficients]
    alone = late.sounding()
    assert alone.reference is None
    assert not alone.referenced.any()
    assert "single-site" in alone.warnings[-1]
    late = pickle.loads(pickle.dumps(late))
    theirs = [c for item in recording(remote) for c in there.push(item).coefficients]
    for ours, other in zip(own, theirs, strict=True):
        late.push_pairs(pair(ours, other))
    assert_same(late.sounding(), engine.sounding())


def test_memory_does_not_grow(monkeypatch):
    monkeypatch.setattr(robust, "PAGE", 64)
    monkeypatch.setattr(robust, "RECORDS", 3)
    local, engine, sizes = quiet_data(noise=0.1)[0][:, :1024], Engine(), []
    engine.push(layout(scheme=Harmonics(levels=1)))
    for k in range(60):
        engine.push(SampleBlock(1024 * k, local))
        sizes.append(len(pickle.dumps(engine)))
    assert sizes[-1] < 1.01 * sizes[5]


def test_a_run_ten_times_as_long_adds_little_for_its_deeper_levels():
    """Each level that opens must cost less than the top ones, whose pages are long."""
    local, engine, sizes = quiet_data(noise=0.1)[0], Engine(), []
    block = np.tile(local, 20)
    engine.push(layout())
    for k in range(10):
        engine.push(SampleBlock(block.shape[1] * k, block))
        sizes.append(len(pickle.dumps(engine)))
    assert sizes[-1] - sizes[0] < 1.5e6


def test_batches_of_any_size_give_the_same_sounding(monkeypatch):
    monkeypatch.setattr(robust, "PAGE", 64)
    (head, block), remote = bursts_and_spikes(0, 16384).recordings()
    soundings = []
    for coefficients in (64, 4096):
        monkeypatch.setattr("acqd.estimate.stack._BATCH", coefficients)
        soundings.append(process([head, *pieces(block, 2000)], remote).sounding())
    np.testing.assert_allclose(soundings[0].z, soundings[1].z, rtol=1e-5)
    np.testing.assert_allclose(soundings[0].z_err, soundings[1].z_err, rtol=1e-4)


def test_samples_may_arrive_while_a_sounding_is_made():
    head, *blocks = recording(quiet_data()[0], cuts=range(2000, 16384, 1000))
    engine = Engine()
    engine.push(head)
    engine.push(blocks.pop(0))
    before, made = engine.sounding(), []

    def make():
        made.append((yield from engine.sounding_in_steps()))

    for _ in make():
        engine.push(blocks.pop(0))
    assert made[0].windows[0] == before.windows[0]
    assert (made[0].windows[1 : len(before)] > before.windows[1:]).all()
    assert misfit(made[0]) < 0.02
    for block in blocks:
        engine.push(block)
    assert_same(engine.sounding(), process(recording(quiet_data()[0])).sounding())


def test_bins_hold_everything_and_the_best_are_the_most_coherent():
    local = Maker(1, 8192).site(e_noise=0.7).local
    engine = Engine(Processing(level_set_windows={0: 5}))
    outputs = list(engine.run(recording(local, cuts=[3000])))
    archive = engine.archives()[0]
    sets = [s for output in outputs for s in output.sets if s.band == archive.band]
    coherence = np.concatenate([s.coherence for s in sets])
    power = np.concatenate([s.cross_power for s in sets])
    assert (len(coherence), sets[0].windows, sets[0].channels) == (102, 5, NAMES)
    for output, row in enumerate((3, 4, 2)):
        cross = power[:, row, None, :2]
        explained = (cross @ np.linalg.inv(power[:, :2, :2]) @ cross.conj().swapaxes(1, 2))[:, 0, 0]
        np.testing.assert_allclose(coherence[:, output], abs(explained / power[:, row, row]), 1e-6)
        counts, _ = np.histogram(coherence[:, output], np.linspace(0, 1, 11))
        assert archive.bin_sets[output].tolist() == counts.tolist()
        assert archive.best_coherence[output].tolist() == sorted(coherence[:, output])[:-11:-1]
        assert archive.bin_power[output, :, 0, 0].sum() == pytest.approx(5 * power[:, 0, 0].sum())
    assert engine.sounding(bins=[8, 9]).windows[0] == archive.bin_windows[:, 8:].sum(axis=1).max()
    with pytest.raises(InputError, match="bins from 0 to 9"):
        engine.sounding(bins=[10])


def test_cutoffs_reject_windows_and_can_change_during_a_run():
    data = np.random.default_rng(0).standard_normal((5, 12_000))
    data[:2, 2000:4000] *= 1000
    data[3:, 4000:6000] /= 1000
    data[3:, 10_000:] /= 1000
    head, first, second = recording(data, cuts=[8000])
    cut = Processing(cutoffs=Cutoffs(h_max=20), level_cutoffs={0: Cutoffs(h_max=20, e_min=0.05)})
    levels = process([head, first, Processing(), second], processing=cut).levels()
    assert [level.kept_share for level in levels[:2]] == pytest.approx([4 / 6, 5 / 6], abs=0.02)


def test_overlapping_streams_merge_into_one_sounding():
    local, _ = quiet_data()
    short = recording(local[:, :2000])
    streams = [*short, replace(short[0], stream="b"), SampleBlock(0, local, "b")]
    merged, long = process(streams).sounding(), process(recording(local)).sounding()
    assert merged.period_s.tolist() == long.period_s.tolist()
    assert merged.windows[:6].tolist() == long.windows[:6].tolist()


def test_the_time_still_needed_predicts_the_error_of_a_longer_run():
    data = np.random.default_rng(5).standard_normal((5, 64_000))
    data[3:] += 3 * data[1::-1]
    early, late = (process(recording(data[:, :n])).sounding("mean") for n in (8000, 64_000))
    assert early.remaining_s(late.relative_error[0])[0] == pytest.approx(56_000, rel=0.2)
    assert early.remaining_s(0.5)[0] == 0


def test_rows_survive_the_round_trip(engine):
    sounding = engine.sounding()
    assert_same(Sounding.from_rows(sounding.rows()), sounding)


def test_a_replay_that_gathers_batches_gives_what_a_live_engine_gives():
    local, remote = quiet_data(40_000)
    cuts = range(700, 20_000, 700)
    first, second = (
        recording(local[:, :20_000], 0, cuts),
        recording(local[:, 20_100:], 20_100, cuts[:-1]),
    )
    strict = Processing(cutoffs=Cutoffs(h_max=float(np.diff(local[0]).std() * 4)))
    history = [*first[:9], strict, *first[9:], *second[1:9], Processing(), *second[9:]]
    results = []
    for engine in (Engine(), Engine(live=False)):
        outputs = engine.run(history, recording(remote, cuts=range(999, 40_000, 999)))
        windows = {(c.band, w) for each in outputs for c in each.coefficients for w in c.windows}
        results.append((windows, engine.sounding(), engine.levels()))
    (windows, sounding, levels), gathered = results
    assert min(level.kept_share for level in levels) < 0.9
    assert (gathered[0], gathered[2]) == (windows, levels)
    assert_same(gathered[1], sounding)


def test_an_engine_knows_how_many_samples_its_next_set_needs():
    data, engine, at, waits = quiet_data()[0], Engine(Processing(repair=False)), 3000, set()
    for item in recording(data[:, :at], start=-77):
        engine.push(item)
    while at + (count := engine.samples_to_next_set()) < data.shape[1]:
        assert not engine.push(SampleBlock(at - 77, data[:, at : at + count - 1])).sets
        at += count
        assert engine.push(SampleBlock(at - 78, data[:, at - 1 : at])).sets
        waits.add(count)
    assert max(waits) == 128
