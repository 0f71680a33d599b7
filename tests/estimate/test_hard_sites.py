import numpy as np
import pytest

from acqd.dsp.scheme import Fft, Harmonics
from acqd.estimate import robust
from acqd.estimate.engine import Engine, process
from benchmarks import accuracy, sites
from benchmarks.sites import KINDS, Maker, truth
from tests.estimate.helpers import misfit, recording


def both(site):
    engine = Engine()
    list(engine.run(*site.recordings()))
    return engine


@pytest.mark.parametrize("kind", KINDS)
def test_the_default_estimate_survives(kind):
    assert misfit(process(*KINDS[kind](0, 32768).recordings()).sounding(), 22) < 0.05


def test_the_reference_removes_the_bias_that_the_verdict_warns_of():
    engine = both(sites.noisy_magnetics(1, 32768))
    alone, referenced = engine.sounding(single_site=True), engine.sounding()
    true = 0.2 * 4 * np.abs(truth(np.array([0.25]))[0, 0, 1]) ** 2
    assert alone.rho[0, 0, 1] < 0.8 * true
    assert referenced.rho[0, 0, 1] == pytest.approx(true, rel=0.06)
    assert (alone.quality[0], referenced.quality[0]) == ("fair", "good")


@pytest.mark.parametrize(
    ("single_site", "episodes", "share", "page"),
    [
        *((alone, 8, 1 / 3, 4096) for alone in (False, True)),
        *((alone, 1, 1 / 3, 128) for alone in (False, True)),
        (False, 1, 0.6, 4096),  # only a reference can tell that the majority is wrong
    ],
)
def test_a_coherent_local_source_is_left_out(monkeypatch, single_site, episodes, share, page):
    monkeypatch.setattr(robust, "PAGE", page)
    monkeypatch.setattr(robust, "RECORDS", 6)
    engine = both(sites.coherent_source(2, 32768, episodes, share))
    assert misfit(engine.sounding("mean", single_site=True), 6) > 0.1
    assert misfit(engine.sounding(single_site=single_site), 11) < 0.06


@pytest.mark.parametrize("page", [4096, 128])
@pytest.mark.parametrize("size", [0.01, 100])
def test_a_first_tenth_of_pure_noise_is_survived(monkeypatch, page, size):
    monkeypatch.setattr(robust, "PAGE", page)
    site = Maker(3, 32768).site(0.05, 0.1, 0.05)
    for data in (site.local, site.remote):
        data[:, :3277] = size * np.random.default_rng(len(data)).standard_normal((len(data), 3277))
    engine = both(site)
    assert misfit(engine.sounding(), 22) < 0.02
    assert misfit(engine.sounding(single_site=True), 22) < 0.02


@pytest.mark.parametrize("slope", [0, -1, -2])
def test_noise_free_data_are_unbiased(slope):
    rho_percent, phase_deg = accuracy.bias(slope, seeds=3)
    assert rho_percent < 0.3
    assert phase_deg < 0.1


@pytest.mark.parametrize("scheme", [Harmonics(levels=3), Fft(levels=2)])
def test_error_bars_cover_the_truth(scheme):
    inside = {"robust": [], "mean": []}
    for seed in range(25):
        site = Maker(seed, 8192).site()
        engine = process(*(recording(data, scheme=scheme) for data in (site.local, site.remote)))
        for estimator, found in inside.items():
            sounding = engine.sounding(estimator)
            miss = np.abs(sounding.z - truth(1 / sounding.period_s)[:, :2]) / sounding.z_err
            found.append(miss**2 < -np.log(0.05))
    for found in inside.values():
        assert 0.92 < np.mean(found) < 0.98
