"""Every way of acquiring, along the whole path from simulated boards to an MQTT subscriber."""

import math
import time

import numpy as np
import pytest

from acqd.bus.spectra import Spectra
from acqd.hal.simulation import load_simulation
from tests.bus.helpers import Listener, until
from tests.station.helpers import ended, misfit, rms, site, sounding_of, station

NOISY = {"magnetic": 0.5, "electric": 0.05}


async def final_sounding(listener, daemon):
    """What a subscriber holds once the run has ended."""
    run = await ended(daemon)
    name = daemon.settings.name
    await until(lambda: "has ended" in str(listener.json(f"mt/{name}/events")[-1:]))
    sounding = sounding_of(listener.json(f"mt/{name}/impedance")[-1])
    np.testing.assert_allclose(sounding.z, run.sounding().z, rtol=1e-6)
    return sounding


async def referenced_pair(folder, broker, bands, job, set_windows=None):
    """A noisy site and its reference do the same job. Gives the site, sounding and spectra."""
    noisy = site(folder, "100:300,10:1000,1000", seed=1, noise=NOISY)
    quiet = site(folder, seed=2, noise={"magnetic": 0.02})
    sends, uses = {"send": True, "interval_s": 0.1}, {"station": "remote"}
    both = {"jobs": [job], "processing": {"level_set_windows": set_windows or {}}}
    with Listener(broker.port, "mt/base/#") as listener:
        async with (
            station(folder, "remote", quiet, broker.url, bands, reference=sends, **both),
            station(folder, "base", noisy, broker.url, bands, reference=uses, **both) as base,
        ):
            sounding = await final_sounding(listener, base)
    spectra = [Spectra.decode(payload) for payload in listener.payloads("mt/base/spectra/live")]
    assert [message.number for message in spectra] == list(range(1, len(spectra) + 1))
    assert sounding.reference == "remote"
    archived = {a.band.key for a in base.recorder.latest.writer.run.archives() if a.referenced}
    published = {s.band for message in spectra for s in message.bands if s.referenced}
    assert published <= archived
    assert published
    return noisy, sounding, spectra


def assert_true_within_errors(sounding, simulation, periods):
    good = sounding.take(sounding.referenced & (sounding.relative_error < 0.08))
    assert len(good) >= periods
    deviations = np.abs(misfit(good, simulation) - 1) / good.relative_error[:, None]
    assert rms(deviations) < 1.5
    assert deviations.max() < 3.5
    return good


async def test_asymmetric_rotated_tensor_and_tipper(tmp_path, mosquitto):
    earth = load_simulation("tensor")
    bands, jobs = {"mid": {"rate_hz": 8}}, [{"bands": ["mid"], "duration_s": 5000}]
    with Listener(mosquitto.port) as listener:
        async with station(tmp_path, "hill", earth, mosquitto.url, bands, jobs=jobs) as hill:
            sounding = await final_sounding(listener, hill)
    sounding = sounding.take(sounding.period_s < 25)
    z, tipper = earth.truth(sounding.period_s)
    assert len(sounding) == 12
    assert np.abs(np.diff(np.sort(np.abs(z[0]).ravel())) / np.abs(z[0]).max()).min() > 0.02
    np.testing.assert_allclose(sounding.z, z, rtol=0.03)
    np.testing.assert_allclose(sounding.tipper, tipper, atol=0.005)
    assert np.abs(tipper).max(axis=0).min() > 0.05


async def test_wired_reference(tmp_path, mosquitto):
    earth = site(tmp_path, noise=NOISY | {"reference": 0.02}, inputs={"rx": {}, "ry": {}})
    bands, jobs = {"mid": {"rate_hz": 8}}, [{"bands": ["mid"], "duration_s": 4000}]
    with Listener(mosquitto.port) as listener:
        async with station(tmp_path, "hill", earth, mosquitto.url, bands, jobs=jobs) as hill:
            sounding = await final_sounding(listener, hill)
    assert sounding.reference == "wired"
    assert_true_within_errors(sounding, earth, 8)


async def test_high_band_bursts_step_rate_and_knee(tmp_path, mosquitto):
    bands = {
        f"at{rate}": {"rate_hz": rate, "scheme": {"kind": "harmonics", "levels": 1, "points": n}}
        for rate, n in ((512, 128), (256, 64), (128, 32))
    }
    job = {"bands": list(bands), "dwell_s": 20, "duration_s": 240}
    earth = site(tmp_path, seed=1, noise=NOISY)
    quiet = site(tmp_path, seed=2)
    # Switching bands takes wall time. Much faster, a busy machine would miss most of each burst.
    serve = {"speed": 10, "epoch_s": time.time()}
    sends, uses = {"send": True, "interval_s": 0.1}, {"station": "remote"}
    endless = {key: value for key, value in job.items() if key != "duration_s"}
    url = mosquitto.url
    with Listener(mosquitto.port, "mt/base/#") as listener:
        async with (
            station(
                tmp_path, "remote", quiet, url, bands, serve=serve, jobs=[endless], reference=sends
            ),
            station(
                tmp_path, "base", earth, url, bands, serve=serve, jobs=[job], reference=uses
            ) as base,
        ):
            sounding = await final_sounding(listener, base)
    np.testing.assert_allclose(1 / sounding.period_s, [128, 96, 64, 48, 32, 24])
    assert_true_within_errors(sounding, earth, 6)
    run = base.recorder.latest.writer.run
    assert min(sum(span.stream == name for span in run.spans()) for name in bands) >= 2
    for layout in (item for item in run.recording() if hasattr(item, "scheme")):
        knee, far = np.abs(layout.channels[3].response(float(layout.rate_hz) / np.array([4, 100])))
        assert knee / far == pytest.approx(math.sqrt(0.5), rel=0.02)


async def test_fft_bands(tmp_path, mosquitto):
    bands = {"fft": {"rate_hz": 160, "scheme": {"kind": "fft", "points": 512, "mains_hz": 50}}}
    job = {"bands": ["fft"], "duration_s": 300}
    earth, sounding, _ = await referenced_pair(tmp_path, mosquitto, bands, job)
    assert_true_within_errors(sounding, earth, 10)


@pytest.mark.parametrize(
    ("wanted", "q", "rate_hz", "duration_s", "periods"),
    [
        ([20000, 5000, 1000, 275], 4, 80000, 2, 3),
        ([8, 4, 2], 1, 128, 200, 3),
        ([110], 2000, 400, 1500, 1),
    ],
)
async def test_heterodyne(tmp_path, mosquitto, wanted, q, rate_hz, duration_s, periods):
    scheme = {"kind": "heterodyne", "frequencies_hz": wanted, "q": q}
    bands = {"audio": {"rate_hz": rate_hz, "scheme": scheme}}
    job = {"bands": ["audio"], "duration_s": duration_s}
    earth, sounding, _ = await referenced_pair(tmp_path, mosquitto, bands, job)
    np.testing.assert_allclose(1 / sounding.period_s, wanted, rtol=0.01)
    assert_true_within_errors(sounding, earth, periods)


async def test_two_paths_at_once_agree_where_they_overlap(tmp_path, mosquitto):
    bands = {
        "mid": {"rate_hz": 10, "high_pass_hz": 0.1, "scheme": {"kind": "harmonics", "levels": 7}},
        "low": {"rate_hz": 1, "path": 2},
    }
    job = {"bands": ["mid+low"], "duration_s": 8000}
    few_sets = {0: 128, 1: 64, 2: 32}
    earth, sounding, spectra = await referenced_pair(tmp_path, mosquitto, bands, job, few_sets)
    assert {sets.stream for message in spectra for sets in message.bands} == {"mid", "low"}
    good = assert_true_within_errors(sounding, earth, 14)
    # Periods of 4 × 2ⁿ and 16/3 × 2ⁿ s are the low band's; the mid band's lie between them.
    low = np.isclose(np.log2(3 * good.period_s[:, None] / [3, 1]) % 1, 0, atol=1e-6).any(axis=1)
    shared = (good.period_s > 3.9) & (good.period_s < 35)
    ratios, errors = misfit(good, earth), good.relative_error
    means, variances = [], []
    for band in (low & shared, ~low & shared):
        assert band.sum() >= 3
        weights = errors[band] ** -2
        means.append(np.average(ratios[band], axis=0, weights=weights))
        variances.append(1 / weights.sum())
    assert np.abs(means[0] - means[1]).max() < 2 * math.sqrt(sum(variances))


async def test_one_cascade_from_24_ks(tmp_path, mosquitto):
    bands, job = {"all": {"rate_hz": 24000}}, {"bands": ["all"], "duration_s": 5}
    earth, sounding, _ = await referenced_pair(tmp_path, mosquitto, bands, job)
    good = assert_true_within_errors(sounding, earth, 12)
    assert 1 / sounding.period_s[0] == pytest.approx(6000)
    assert good.period_s[-1] > 0.01
