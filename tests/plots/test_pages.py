"""What is drawn, read back from the figures."""

from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.collections import EllipseCollection
from matplotlib.quiver import Quiver
from numpy.testing import assert_allclose

from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.estimate.sounding import Site, Sounding
from acqd.plots import csamt, kinds
from acqd.plots.page import sheet, svg
from tests.analysis.earths import ALONG, PERIODS, SITE, apart, earth, measured
from tests.csamt.helpers import half_space_sounding
from tests.plots.surveys import STRIKE, across, with_reference


def alone(sounding, site=SITE):
    return Profile([SiteAnalysis(sounding, site)])


def drawn(profile, kind, **options):
    (page,) = kinds.pages(profile, [kind], **options)
    return sheet([page]).subfigs[0]


def series(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xydata().T


def of_type(axes, kind):
    return [each for each in axes.collections if isinstance(each, kind)]


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.texts)


def titles(profile):
    return [page.title for page in kinds.pages(profile, list(kinds.KINDS))]


def test_curves_with_their_errors_and_a_reversed_dipole_that_shows():
    z = earth("100", "25") * [[1], [-1]]
    error = 0.02 * np.abs(z)
    error[-1] *= 10
    rho, phase = drawn(alone(Sounding.of(PERIODS, z=z, z_err=error)), "sounding").axes
    assert_allclose(series(rho, "xy"), [PERIODS[:-1], np.full(25, 100)])
    assert_allclose(series(rho, "yx")[1], 25)
    assert_allclose(series(phase, "xy")[1], 45)
    assert_allclose(series(phase, "yx + 180°")[1], -135)
    assert phase.get_ylim()[0] < -135
    # One part of Z has 1/√2 of the complex error, and ρ has twice that.
    assert_allclose(rho.collections[0].get_segments()[0][:, 1], [97.21, 102.87], atol=0.01)
    assert_allclose(phase.collections[0].get_segments()[0][:, 1], [44.19, 45.81], atol=0.01)


def test_the_caution_stands_beside_the_model_only_where_it_is_due():
    assert "may mislead here: the phase tensor" in words(drawn(alone(measured(earth())), "model"))
    page = drawn(alone(measured(earth(across=ALONG))), "model")
    assert "mislead" not in words(page)
    rho, depth_km, _ = page.axes[0].patches[0].get_data()
    assert 1 < depth_km[rho.argmin()] < 3
    assert page.axes[0].yaxis_inverted()


def test_arrows_point_at_the_conductor_with_north_up():
    west, east = of_type(drawn(across([3, -3]), "arrows").axes[0], Quiver)[1::2]
    assert_allclose([west.X[0], east.X[0]], [0, 6], atol=0.01)
    for arrows, azimuth in (west, STRIKE + 90), (east, STRIKE + 270):
        assert apart(np.degrees(np.arctan2(arrows.U.sum(), arrows.V.sum())), azimuth, 360) < 2


def test_ellipses_lie_as_on_a_map():
    z = earth("100", "100", strike=30) + earth("100", "100", strike=30, gains=(1, 0)).imag * 1j
    (ellipses,) = of_type(
        drawn(alone(Sounding.of(PERIODS, z=z)), "dimensionality").axes[1], EllipseCollection
    )
    # The doubled phase belongs to H towards 120°, which is 30° below the page's x axis.
    assert apart(ellipses.get_angles(), -30).max() < 1e-6
    assert_allclose(ellipses.get_heights() / ellipses.get_widths(), 0.5)


def test_the_rose_runs_clockwise_from_north():
    tensors, arrows = drawn(across([-2, 2]), "strike").axes[:2]
    for rose, turn in (tensors, 90), (arrows, 180):
        longest = max(rose.patches, key=lambda bar: bar.get_height())
        tip, middle = rose.transData.transform([(longest.get_center()[0], 1), (0, 0)])
        assert apart(np.degrees(np.arctan2(*(tip - middle))), STRIKE, turn) < 1e-6


@pytest.mark.parametrize(("azimuth", "sign"), [(None, 1), (280, -1)])
def test_the_event_changes_sign_above_the_conductor(azimuth, sign):
    axes = drawn(across([-6, -3, 3, 6], electrodes=False), "events", event_deg=azimuth).axes[0]
    filled = axes.collections[0]
    for x_km, expected in (3, -0.4), (9, 0.4):
        bands = zip(filled.layers, filled.get_paths(), strict=True)
        found = [level for level, path in bands if path.contains_point((x_km, 10**0.5))]
        assert_allclose(np.clip(max(found, key=abs), -0.4, 0.4), sign * expected, atol=0.05)


def test_pseudosections_put_every_site_in_the_same_axes():
    def site(x_deg):
        z = earth("10", "1000", strike=-x_deg)
        return SiteAnalysis(Sounding.of(PERIODS, z=z), Site(name="s", declination_deg=x_deg))

    page = drawn(Profile([site(0), site(90)]), "pseudosections")
    xy, yx = (page.axes[k].collections[0].get_facecolors() for k in (0, 2))
    assert len(np.unique(xy, axis=0)) == len(np.unique(yx, axis=0)) == 1
    assert xy[0, 0] > xy[0, 2], "conductors are red"
    assert yx[0, 0] < yx[0, 2]
    assert page.axes[3].get_xlabel() == "Sites, not to scale"


def test_the_arrows_choose_between_the_two_strikes():
    profile = across([-2, 2])
    assert apart(kinds.strike_deg(profile), STRIKE) < 1
    for one in profile.sites:
        one.sounding.tipper[:] = one.sounding.tipper[:, ::-1] * [1, -1]
    assert apart(kinds.strike_deg(Profile([replace(s) for s in profile.sites])), STRIKE + 90) < 1


def test_magnetometers_alone():
    profile = across([-3, 3], electrodes=False)
    shared = ["Induction arrows", "Hypothetical event", "Strike", "Maps"]
    assert titles(profile) == shared + 2 * ["Sounding", "Dimensionality"]
    one = Profile([with_reference(across([3], electrodes=False).sites[0])])
    assert_allclose(series(drawn(one, "sounding").axes[-1], "Mxx − 1")[1], 0.2)
    assert "Conductor: about" in words(drawn(one, "dimensionality"))


def test_cagniard_and_corrected_curves_stand_together():
    xy, _ = csamt.pages("hill", half_space_sounding())
    rho = sheet([xy]).axes[0]
    assert series(rho, "Cagniard")[1, 0] > 10_000
    assert_allclose(series(rho, "corrected for the source")[1], 100, rtol=0.01)
    assert [text.get_text() for text in rho.texts] == ["near", "transition", "far"]


def test_a_name_stays_text():
    name = "$x^$ <b>&\x00测点 _1"
    (page,) = kinds.pages(alone(measured(earth()), Site(name=name)), ["sounding"])
    assert name.replace("\x00", " ") in ElementTree.fromstring(svg(page)).itertext()


def test_broken_sites_do_not_spoil_a_profile():
    good, lone, scalar, wild = (one for one in across([-3, 0, 3, 3]).sites)
    scalar.sounding.z[:, [0, 1, 1], [0, 0, 1]] = scalar.sounding.tipper[:] = np.nan
    for values in wild.sounding.z, wild.sounding.z_err, wild.sounding.tipper:
        values.reshape(26, -1)[:5] = np.array([[0], [np.inf], [np.nan], [1e300], [1e-300]])
    lone = replace(lone, sounding=lone.sounding.take(slice(9, 10)))
    pages = kinds.pages(Profile([good, lone, scalar, wild]), list(kinds.OF_A_PROFILE))
    assert len(pages) == 6
    pages += kinds.pages(Profile([wild]), ["sounding"])
    figure = sheet(pages)
    assert np.isfinite([(*axes.get_xlim(), *axes.get_ylim()) for axes in figure.axes]).all()
    cells = figure.axes[0].collections[0].get_facecolors()
    assert (cells[:, 3] > 0).sum() >= 26 + 1 + 26 + 21
