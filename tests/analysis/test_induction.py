import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.analysis import records
from acqd.analysis.site import SiteAnalysis
from acqd.estimate.sounding import Site, Sounding
from tests.analysis.earths import PERIODS, SITE, apart, line_current, measured, unit


def test_the_real_arrow_points_at_a_buried_wire():
    # Biot and Savart, in north, east, down. A current induced by a field to the east flows north
    # and adds to that field above it. The wire lies to the east of the site.
    from_wire = np.array([0, -300, -400])
    anomalous = np.cross([1, 0, 0], from_wire) / 1000
    assert anomalous[1] > 0
    tipper = np.array([[0, anomalous[2] / (1 + anomalous[1])]], dtype=complex)
    (row,) = records.rows(SiteAnalysis(Sounding.of([10], tipper=tipper), SITE))
    assert_allclose([row["arrow_re_azimuth_deg"], row["arrow_re_length"]], [90, 0.3 / 1.4])


def test_magnetometers_alone_give_dimension_strike_events_and_conductance():
    sounding = measured(tipper=line_current(200 - 15, period_s=12), error=0.005)
    one = SiteAnalysis(sounding, Site(name="hill", declination_deg=15))
    assert (one.dimension, one.strike, one.model, one.caution) == ("2D", None, None, None)
    assert apart(one.arrows.strike_deg, 110) < 1
    assert_allclose(one.arrows.event(20), line_current(0, period_s=12)[:, 0] * -1, atol=0.015)
    assert_allclose(one.arrows.event(110), 0, atol=0.015)
    assert_allclose(one.conductor.period_s, 12, rtol=0.15)
    exact = SiteAnalysis(Sounding.of(PERIODS, tipper=line_current(0, period_s=12)), SITE)
    assert_allclose(exact.conductor.conductance_s_m, 5e4 * 12**1.2, rtol=0.01)


@pytest.mark.parametrize(
    ("tipper", "dimension"),
    [
        (np.zeros((26, 2)), "1D"),
        (np.full((26, 2), [0.3, 0.1]), "2D"),
        (np.full((26, 2), [0.3, 0.2j]), "3D"),
        (line_current(0, period_s=1e4), "2D"),
    ],
)
def test_no_conductor_is_made_of_noise_or_of_a_peak_beyond_the_data(tipper, dimension):
    for seed in range(20):
        one = SiteAnalysis(measured(tipper=tipper, error=0.03, seed=seed), SITE)
        assert (one.dimension, one.conductor) == (dimension, None)
        assert (one.arrows.strike_deg is None) == (dimension != "2D") or dimension == "3D"


def test_a_wild_period_without_its_error_does_not_count():
    sounding = measured(tipper=np.full((26, 2), [0.3 + 0.05j, 0]))
    sounding.tipper[20], sounding.tipper_err[20] = [0, 2 - 2j], np.nan
    one = SiteAnalysis(sounding, SITE)
    assert apart(one.arrows.strike_deg, 90) < 2
    assert (one.dimensions[20], one.conductor) == (None, None)


def test_arrows_that_swing_give_no_strike():
    tipper = 0.3 * unit(np.linspace(0, 180, 26)).T
    assert SiteAnalysis(measured(tipper=tipper), SITE).arrows.strike_deg is None


def test_the_anomalous_field_between_two_stations():
    tensor = np.zeros((2, 3, 2), dtype=complex)
    tensor[:, :2] = np.eye(2) + (0.3 + 0.4j) * np.outer(unit(50), unit(50))
    tensor[:, 2] = tensor[1] = np.nan
    one = SiteAnalysis(
        Sounding.of([1, 10], interstation=tensor), Site(name="s", declination_deg=40)
    )
    known, missing = records.rows(one)
    names = "anomaly", "anomaly_azimuth_deg", "mxx_re", "myy_re", "myy_im"
    assert_allclose([known[name] for name in names], [0.5, 90, 1, 1.3, 0.4])
    assert {known["mzx_re"], *(missing[name] for name in names)} == {None}
