from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.analysis import records
from acqd.analysis.layered import Layers
from acqd.analysis.occam import sensitivity
from acqd.analysis.site import SiteAnalysis
from acqd.estimate.sounding import Site, Sounding
from tests.analysis.earths import ALONG, PERIODS, SITE, earth, line_current, measured

LAYERED = earth(across=ALONG)


def at(model, depth_m):
    return model.layers.resistivity[np.searchsorted(model.top_m, depth_m) - 1]


def test_a_half_space_is_itself_down_to_the_skin_depth_over_root_two():
    one = SiteAnalysis(Sounding.of(PERIODS, z=earth("100", "100")), SITE)
    assert_allclose(one.curve.bostick_rho, 100)
    assert_allclose(one.curve.bostick_depth_m, 503.29 * np.sqrt(100 * PERIODS / 2), rtol=1e-4)
    assert_allclose(one.model.layers.resistivity, 100, rtol=1e-3)
    assert (one.dimension, one.caution) == ("1D", None)


def test_bostick_depth_stops_at_a_perfect_conductor():
    z = earth("1000:2000,1e-9", "1000:2000,1e-9")
    assert_allclose(SiteAnalysis(Sounding.of(PERIODS, z=z), SITE).depth_m[1], 2000, rtol=0.001)


def test_the_depth_reached_needs_a_fair_error():
    sounding = measured(earth("100", "100"), error=0.001)
    sounding.z_err[PERIODS > 11] *= 300
    assert_allclose(SiteAnalysis(sounding, SITE).depth_m, [356, 11254], rtol=0.01)


def test_the_error_of_the_determinant_matches_its_scatter():
    z = earth(strike=30, twist=20, shear=25)
    exact = SiteAnalysis(Sounding.of(PERIODS, z=z), SITE).curve.z
    curves = [SiteAnalysis(measured(z, seed=seed), SITE).curve for seed in range(20)]
    scaled = [np.abs(curve.z / exact - 1) / curve.relative_error for curve in curves]
    assert_allclose(np.mean(np.square(scaled)), 1, rtol=0.15)


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_occam_recovers_three_layers_at_a_misfit_near_one(seed):
    one = SiteAnalysis(measured(LAYERED, seed=seed), SITE, error_floor=0.001)
    model = one.model
    assert 0.95 < model.misfit < 1.15
    ratio = np.log(model.response.z / model.data.z) / model.data.relative_error
    assert_allclose(np.sqrt(np.mean(np.abs(ratio) ** 2)), model.misfit)
    assert_allclose([at(model, 300), at(model, 50_000)], [100, 300], rtol=0.3)
    assert_allclose(at(model, 2000), 5, rtol=0.4)
    conductance = np.divide(model.layers.thickness, model.layers.resistivity[:-1])
    assert_allclose(conductance[model.top_m[1:] < 10_000].sum(), 10 + 400 + 23, rtol=0.1)
    assert one.caution is None


def test_the_sensitivities_are_the_forward_models_differences():
    rho, thickness = np.array([100.0, 5, 2000, 30]), (800.0, 2000.0, 9000.0)
    z, slopes = sensitivity(rho, np.array(thickness), PERIODS)
    assert_allclose(z, Layers(tuple(rho), thickness).impedance(1 / PERIODS))
    nudged = [
        Layers(tuple(r), thickness).impedance(1 / PERIODS) for r in rho * np.exp(1e-6 * np.eye(4))
    ]
    assert_allclose(slopes, np.log(nudged / z) / 1e-6, atol=1e-5)


@pytest.mark.parametrize(
    "layers", ["1:50,10000:30000,1", "20000:3000,0.3:500,1000", "3000:500,0.5:200,3000"]
)
def test_occam_fits_strong_contrasts(layers):
    assert SiteAnalysis(measured(earth(layers, layers)), SITE).model.misfit <= 1


def test_a_repeated_period_still_gives_a_model():
    assert SiteAnalysis(measured(LAYERED).take(np.array([9, 9, 9])), SITE).model.misfit <= 1


def test_data_that_no_layers_fit_give_a_calm_model_and_a_caution():
    z = earth("100", "100") * np.where(np.arange(26) % 2, 1.2, 1 / 1.2)[:, None, None]
    one = SiteAnalysis(measured(z), SITE)
    assert_allclose(one.model.layers.resistivity, 100, rtol=0.3)
    assert "no layered Earth fits" in one.caution


@pytest.mark.parametrize(
    ("sounding", "reason"),
    [
        (measured(earth(strike=30)), "phase tensor is not 1-D"),
        (measured(earth(across=ALONG, shear=20)), "amplitudes are distorted"),
        (measured(LAYERED, line_current(0)), "induction arrows"),
        (Sounding.of(PERIODS, z=LAYERED * [[np.nan, 1], [1, np.nan]]), "cannot show"),
    ],
)
def test_a_caution_stands_beside_the_model_where_the_data_are_not_1d(sounding, reason):
    assert reason in SiteAnalysis(sounding.take(slice(0, 26, 3)), SITE).caution


@pytest.mark.parametrize("kept", [[0, 1, 1, 0], [0, 1, 0, 0], [0, 0, 1, 0]])
def test_scalar_data_give_depths(kept):
    z = np.where(np.reshape(kept, (2, 2)), LAYERED, np.nan)
    one = SiteAnalysis(Sounding.of(PERIODS, z=z), Site(name="s", declination_deg=10))
    assert_allclose(one.curve.z, LAYERED[:, 0, 1])


@pytest.mark.parametrize("odd", [np.nan, np.inf, 0, 1e-300, 1e300])
def test_one_absurd_period_leaves_the_others_alone(odd):
    clean = measured(earth(strike=30), line_current(120)).take(slice(0, 26, 3))
    fields = {name: getattr(clean, name).copy() for name in ("z", "z_err", "tipper", "tipper_err")}
    for values in fields.values():
        values[4] = odd
    one, expected = SiteAnalysis(replace(clean, **fields), SITE), SiteAnalysis(clean, SITE)
    assert records.rows(one)[5:] == records.rows(expected)[5:]
    found = records.summary(one)
    assert_allclose([found["strike"]["azimuth_deg"], found["arrow_strike_deg"]], 30, atol=2)
    assert found["model"]["misfit"] < 1.1
