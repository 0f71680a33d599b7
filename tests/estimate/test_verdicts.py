"""A period that is wrong is not `good`, and says why."""

import re

import numpy as np
import pytest

from acqd.estimate.engine import process
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import REASONS, Sounding
from benchmarks.noise import sources
from benchmarks.noise.score import Score, score
from benchmarks.sites import Maker, Site
from tests.estimate.helpers import misfit, quiet_data, recording

SAMPLES = 32768


def sounding_of(site, referenced=True, **settings):
    local, remote = site.recordings()
    return process(local, remote if referenced else None, Processing(**settings)).sounding()


def warning(sounding, words):
    (found,) = [each for each in sounding.warnings if words in each]
    return found


def wrong_and_good(site, sounding):
    total = Score()
    total.add(site, sounding)
    return total.wrong


@pytest.mark.parametrize("referenced", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_clean_site_draws_no_warning(seed, referenced):
    sounding = sounding_of(sources.clean(seed, SAMPLES), referenced)
    assert sounding.warnings == ()
    assert set(sounding.cause) == {""}
    assert sounding.quality[:8] == ["good"] * 8
    assert sounding.reason[:8] == [""] * 8
    assert sounding.reason[-1] == "few windows"


@pytest.mark.parametrize("referenced", [True, False])
@pytest.mark.parametrize("kind", sources.KINDS)
def test_no_good_period_is_wrong(kind, referenced):
    site = sources.KINDS[kind](3, SAMPLES)
    sounding = sounding_of(site, referenced)
    assert wrong_and_good(site, sounding) == 0
    assert all(
        reason in REASONS if quality != "good" else reason == ""
        for quality, reason in zip(sounding.quality, sounding.reason, strict=True)
    )


@pytest.mark.parametrize("kind", ["cathodic", "mostly_on"])
def test_a_local_source_is_named_and_the_reference_kept(kind):
    sounding = sounding_of(sources.KINDS[kind](0, SAMPLES), repair=False)
    assert sounding.referenced.all()
    assert "disagrees with the referenced one" in warning(sounding, "a local source is present")
    assert "local source" in sounding.reason
    assert not [each for each in sounding.warnings if "clocks" in each or "too few" in each]


def test_noise_in_the_coils_is_no_local_source():
    assert sounding_of(Maker(0, SAMPLES).site(h_noise=1.0)).warnings == ()


@pytest.mark.parametrize("kind", ["storm", "sferics"])
def test_strong_signal_is_not_an_outlier(kind):
    site = sources.KINDS[kind](0, 2 * SAMPLES)
    engine = process(*site.recordings())
    robust, mean = Score(), Score()
    robust.add(site, engine.sounding())
    mean.add(site, engine.sounding("mean"))
    assert np.median(robust.errors) < min(0.03, 1.2 * np.median(mean.errors))
    assert engine.sounding().warnings == ()


def test_smoothing_leaves_a_sharp_bend_within_its_errors():
    assert 0.92 < np.mean(score(sources.three_d, range(8), SAMPLES).inside) < 0.99


def test_errors_take_in_the_scatter_between_stretches():
    inside = []
    for seed in range(24):
        maker = Maker(seed, SAMPLES)
        site = maker.site(0.05, 0.05, 0.05)
        site.local[3:] *= 1 + 0.03 * maker.rng.standard_normal((2, 16)).repeat(SAMPLES // 16, 1)
        sounding = sounding_of(site, repair=False).take(slice(4))
        off = np.abs(sounding.z - site.true_z(sounding.period_s)) / sounding.z_err
        inside.append(off[:, [0, 1], [1, 0]] < 1.73)
    assert np.mean(inside) > 0.75  # the residuals alone give far under half


@pytest.mark.parametrize("strength_at_reference", [1, 0.3])
def test_a_line_that_reaches_the_reference_is_never_good(strength_at_reference):
    site = Maker(0, SAMPLES).site()
    line = 0.15 * np.sin(2 * np.pi * np.arange(SAMPLES) / 8.02)
    site.local += np.array([[1], [1], [0], [20], [20]]) * line
    site.remote += strength_at_reference * line
    sounding = sounding_of(site)
    assert wrong_and_good(site, sounding) == 0
    assert (sounding.period_s[2], sounding.reason[2]) == (8, "local source")
    assert sounding.quality[6] == "good"


def test_mains_that_is_not_removed_is_never_good():
    site = Maker(0, SAMPLES).site().at_rate(512)
    site.local[3:] += 100 * np.sin(2 * np.pi * 50.02 * np.arange(SAMPLES) / 512)
    sounding = sounding_of(site, remove_mains=False)
    assert sounding.reason[int(np.argmin(np.abs(1 / sounding.period_s - 48)))] == "mains"


@pytest.mark.parametrize("referenced", [True, False])
@pytest.mark.parametrize("at", [0.25, 0.5, 0.8])
@pytest.mark.parametrize("slip", ["length", "swap"])
def test_a_change_is_named_with_its_time(slip, at, referenced):
    site = Maker(1, SAMPLES).site(0.1, 0.1)
    later = site.local[3:, int(at * SAMPLES) :]
    later[:] = later[::-1].copy() if slip == "swap" else later * [[0.8], [1]]
    sounding = sounding_of(site, referenced)
    hours, minutes = re.search(r"near 1970-01-01 (..):(..)", warning(sounding, "changes")).groups()
    assert 3600 * int(hours) + 60 * int(minutes) == pytest.approx(at * SAMPLES, abs=2048)
    assert set(sounding.reason) == {"changing response"}


def test_a_brief_upset_is_named_but_spoils_nothing():
    site = Maker(1, SAMPLES).site(0.1, 0.1)
    site.local[3, 8192:10240] *= -1
    sounding = sounding_of(site)
    assert "between 1970-01-01 02:16:32 UTC" in warning(sounding, "is different")
    assert sounding.quality[:4] == ["good"] * 4
    assert misfit(sounding, 11) < 0.02


def test_a_near_field_is_named_at_a_single_site():
    maker = Maker(0, SAMPLES)
    site = maker.site()
    source = maker.noise(20 * maker.h_level)
    site.local += np.array([[1, 0], [0, 1], [0.8, 0.3], [1.5, 8], [-6, 1]]) @ source
    sounding = sounding_of(site, referenced=False)
    assert warning(sounding, "in phase with H")
    assert set(sounding.reason) == {"near field"}


@pytest.mark.parametrize(
    ("rows", "factor", "unit"),
    [
        (slice(3, 5), 1e-6, "V/m"),
        (slice(3), 1e3, "pT"),
        (slice(3), 1e-3, "µT"),
        (slice(3), 1e-9, "in T"),
    ],
)
def test_an_impossible_resistivity_names_the_likely_unit(rows, factor, unit):
    local, _ = quiet_data()
    local[rows] *= factor
    sounding = process(recording(local)).sounding()
    assert unit in warning(sounding, "ex gives")
    assert set(zip(sounding.quality, sounding.reason, strict=True)) == {
        ("poor", "impossible resistivity")
    }


def test_a_station_that_is_its_own_reference_is_judged_as_a_single_site():
    local = Maker(0, SAMPLES).site(h_noise=0.55).local
    site = Site(local, local[:2].astype(np.float32))
    sounding = sounding_of(site)
    assert warning(sounding, "the reference is this station itself")
    assert set(sounding.reason) == {"own reference"}


def test_a_useless_reference_leaves_nothing_good():
    local, remote = quiet_data()
    sounding = process(recording(local), recording(np.roll(remote, 5000, axis=1))).sounding()
    assert warning(sounding, "clocks")
    assert set(sounding.reason) == {"no reference"}


def test_a_verdict_survives_its_rows():
    local, _ = quiet_data()
    sounding = process(recording(local * [[1], [1], [1], [1e-6], [1e-6]])).sounding()
    again = Sounding.from_rows(sounding.rows())
    assert (again.quality, again.reason) == (sounding.quality, sounding.reason)


def test_a_single_site_leaves_out_the_times_of_a_source_that_hides_in_noisy_e():
    maker = Maker(0, 4 * SAMPLES)
    site = maker.site(h_noise=0.05, e_noise=2.0)
    source = maker.noise(3 * maker.h_level, envelope=maker.episodes(0.2, 1))
    site.local += np.array([[1, 0], [0, 1], [0, 0], [0, 5], [-5, 0]]) @ source
    engine = process(site.recordings()[0])
    assert misfit(engine.sounding("mean"), 11) > 0.3
    assert misfit(engine.sounding(), 11) < 0.07
    assert warning(engine.sounding(), "which are left out")


def test_a_spell_without_signal_or_noise_takes_no_weight_from_the_rest():
    site = Maker(0, SAMPLES).site()
    for data in (site.local, site.remote):
        data[:, 8000:10_500] *= 1e-3
    sounding = sounding_of(site, repair=False)
    assert sounding.windows[0] > 0.85 * SAMPLES / 16
    assert misfit(sounding, 6) < 0.015
