import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.analysis.strike import groom_bailey
from acqd.estimate.sounding import Site, Sounding
from tests.analysis.earths import ALONG, PERIODS, SITE, apart, earth, measured


@pytest.mark.parametrize(
    ("strike", "twist", "shear"), [(30, 12, 25), (3, -40, -35), (87, 55, 10), (45, 0, 0)]
)
def test_a_distorted_2d_earth_gives_its_strike_twist_and_shear(strike, twist, shear):
    z = earth(strike=strike, twist=twist, shear=shear, gains=(1.4, 0.8))
    for sounding, within in [(Sounding.of(PERIODS, z=z), 0.01), (measured(z), 2)]:
        found = groom_bailey([(sounding, SITE)], error_floor=0.01)
        angles = found.azimuth_deg, found.sites[0].twist_deg, found.sites[0].shear_deg
        assert_allclose(angles, [strike, twist, shear], atol=within)
    assert 0.8 < found.misfit < 1.2


def test_the_strike_across_has_the_opposite_shear():
    found = groom_bailey([(Sounding.of(PERIODS, z=earth(strike=120, twist=12, shear=25)), SITE)])
    assert_allclose(
        [found.azimuth_deg, *vars(found.sites[0]).values()], [30, 12, -25, 0], atol=1e-4
    )


def test_the_error_of_the_strike_matches_its_scatter():
    z = earth(strike=30, twist=12, shear=25)
    found = [groom_bailey([(measured(z, error=0.05, seed=k), SITE)]) for k in range(100)]
    scatter = np.sqrt(np.mean([(one.azimuth_deg - 30) ** 2 for one in found]))
    assert_allclose(np.mean([one.error_deg for one in found]), scatter, rtol=0.25)


@pytest.mark.parametrize("periods", [1, 3, 26])
def test_a_1d_earth_has_no_strike_however_distorted(periods):
    z = earth(across=ALONG, strike=30, twist=12, shear=25, gains=(2, 1))
    soundings = [Sounding.of(PERIODS, z=z), *(measured(z, error=0.05, seed=k) for k in range(40))]
    assert not any(groom_bailey([(s.take(slice(periods)), SITE)]) for s in soundings)


def test_two_strikes_show_as_a_misfit_and_part_by_band():
    upper, lower = (earth("100:100,3:300,100", "100", strike=20), earth(strike=60))
    sounding = measured(np.where((PERIODS < 1)[:, None, None], upper, lower))
    assert groom_bailey([(sounding, SITE)]).misfit > 2
    for band, strike in [(PERIODS < 1, 20), (PERIODS >= 1, 60)]:
        assert apart(groom_bailey([(sounding.take(band), SITE)]).azimuth_deg, strike) < 2


def test_sites_share_a_strike_and_keep_their_own_distortion():
    truths = [(12, 25, 0), (-20, 5, 14), (0, -30, -9), (8, 15, 100)]
    sites = [
        SiteAnalysis(
            measured(earth(strike=40 - x, twist=twist, shear=shear), error=0.05, seed=k),
            Site(name="s", declination_deg=x),
        )
        for k, (twist, shear, x) in enumerate(truths)
    ]
    sites[0].sounding.z[3:6, 0, 0] = np.nan
    strike = Profile([*sites, SiteAnalysis(Sounding.of(PERIODS), SITE)]).strike
    assert apart(strike.azimuth_deg, 40) < 2
    assert strike.error_deg < min(one.strike.error_deg for one in sites)
    found = [(one.twist_deg, one.shear_deg) for one in strike.sites[:-1]]
    assert_allclose(found, np.array(truths)[:, :2], atol=2)
    assert strike.sites[-1] is None


def profile(*places):
    sites = (Site(name="s", latitude_deg=lat, longitude_deg=lon) for lat, lon in places)
    return Profile([SiteAnalysis(Sounding.of(PERIODS), site) for site in sites])


def test_distances_follow_the_lengths_of_a_degree():
    # At 45°, a degree is 111,132 m of latitude and 78,847 m of longitude.
    north = profile((45.05, 7), (None, None), (44.95, 7), (45, 7))
    assert_allclose(north.distance_m, [11113.2, np.nan, 0, 5556.6], atol=0.2)
    east = profile((45, -179.95), (45, 179.95))
    assert_allclose(east.distance_m, [7884.7, 0], atol=0.2)
    assert_allclose([north.azimuth_deg, east.azimuth_deg], [0, 90], atol=1e-6)
    assert_allclose(profile((44.95, 7), (45.05, 7.1)).azimuth_deg, 35.355, atol=0.01)


@pytest.mark.parametrize(
    "places", [[(None, None)] * 2, [(45.1, 7.3)] * 3, [(45, 7), (None, 7)], [(45, 7), (38, -121)]]
)
def test_a_line_needs_two_places_on_one_plane(places):
    assert profile(*places).azimuth_deg is None
    assert np.isnan(profile(*places).distance_m).all()


def test_errors_that_periods_share_give_a_layered_earth_no_strike():
    period_s = np.logspace(-1, 2, 24)
    half_space = np.sqrt(500j / period_s)[:, None, None]
    z = half_space * np.array([[0, 1], [-1, 0]])
    z[-6:] += 0.04j * half_space[-6:] * np.array([[1, 0], [0, -1]])
    sounding = Sounding.of(period_s, z=z, z_err=0.04 * np.abs(half_space) * np.ones((2, 2)))
    one = SiteAnalysis(sounding, Site(name="flat"))
    assert groom_bailey([(sounding, one.site)]) is not None
    assert one.strike is None
    assert Profile([one, one]).strike is None
