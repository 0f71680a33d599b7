import numpy as np
import pytest
from numpy.testing import assert_allclose

from acqd.analysis.phase_tensor import phase_tensor
from acqd.analysis.rotation import rotate
from acqd.analysis.site import SiteAnalysis
from acqd.analysis.skews import skews
from acqd.analysis.wal import wal
from acqd.estimate.sounding import Site, Sounding
from tests.analysis.earths import SITE, apart, earth, measured, noisy, tensor, unit

TE, TM = 3 * np.exp(1j * np.radians(65)), 2 * np.exp(1j * np.radians(35))
GENERAL = np.array([[[1 + 2j, 4 + 3j], [-2 - 5j, 0.5 - 1j]]])
UNKNOWN = np.full((1, 2, 2), np.nan)


def test_skews_of_a_tensor_worked_out_by_hand():
    # S1 = 1.5 + i, S2 = 2 − 2i, D1 = 0.5 + 3i, D2 = 6 + 8i; [D1, S2] = −7 and [S1, D2] = 6.
    found = skews(GENERAL)
    assert_allclose([found.swift, found.bahr], [[3.25**0.5 / 10], [13**0.5 / 10]])


def test_twist_raises_swifts_skew_but_no_distortion_raises_bahrs():
    assert_allclose(skews(tensor(TE, TM, 30, twist=20)).swift, np.tan(np.radians(20)))
    assert skews(tensor(TE, TM, 30, twist=20, shear=-25, gains=(2, 0.7))).bahr < 1e-7


def test_principal_axes_and_weights_of_a_2d_earth():
    found = skews(tensor(TE, TM, 70), x_azimuth_deg=35)
    assert_allclose(found.swift_strike_deg, 15)
    weights = np.abs([[TE + TM, TE - TM, 0]])
    assert_allclose(found.kao_orr, weights / weights.sum(), atol=1e-12)


def test_weights_are_those_in_the_axes_that_a_search_finds():
    turns = np.array([[unit(a), unit(a + 90)] for a in np.arange(0, 90, 0.01)])
    turned = turns @ GENERAL @ turns.mT
    (xx, xy), (yx, yy) = turned[(np.abs(turned[:, [0, 1], [0, 1]]) ** 2).sum(axis=1).argmin()]
    gamma = abs(xy - yx) + abs(xy + yx) + (abs(xx + yy) + abs(xx - yy)) / 2
    assert_allclose(skews(GENERAL).kao_orr[0], np.abs([xy - yx, xy + yx, xx + yy]) / gamma, 1e-4)


def test_phase_tensor_of_a_distorted_2d_earth():
    found = phase_tensor(tensor(TE, TM, 30, twist=15, shear=-25, gains=(2, 0.7)), UNKNOWN)
    # The TE phase belongs to the magnetic field across strike.
    assert_allclose([found.max_deg, found.min_deg, found.azimuth_deg], [[65], [35], [120]])
    assert_allclose(found.beta_deg, 0, atol=1e-12)
    assert_allclose(found.ellipticity, np.sin(np.radians(30)) / np.sin(np.radians(100)))
    assert found.dimensions == ["2D"]


@pytest.mark.parametrize(("alpha", "beta", "least"), [(50, 8, 30), (-70, -12, -20)])
def test_phase_tensor_built_from_its_angles(alpha, beta, least):
    before, after = (np.array([unit(a), unit(a + 90)]) for a in (alpha - beta, alpha + beta))
    phi = before.T @ np.diag(np.tan(np.radians([60, least]))) @ after
    found = phase_tensor(GENERAL.real + 1j * GENERAL.real @ phi, UNKNOWN)
    assert_allclose(
        np.ravel([found.max_deg, found.min_deg, found.beta_deg, found.azimuth_deg]),
        [60, least, beta, (alpha - beta) % 180],
    )
    assert found.dimensions == ["3D"]


def test_errors_match_the_scatter_of_noisy_copies():
    copies = noisy(np.repeat(GENERAL, 2000, axis=0), 0.05, seed=1)
    errors = np.full(copies.shape, 0.05)
    found, invariants = phase_tensor(copies, errors), wal(copies, errors)
    assert_allclose(found.beta_err_deg.mean(), found.beta_deg.std(), rtol=0.06)
    # The axis lies at 0.8°, so some copies wrap round to 179°.
    turns = apart(found.azimuth_deg, phase_tensor(GENERAL, UNKNOWN).azimuth_deg)
    assert_allclose(found.azimuth_err_deg.mean(), np.sqrt(np.mean(turns**2)), rtol=0.06)
    assert_allclose(invariants.errors.mean(axis=0), invariants.invariants.std(axis=0), rtol=0.06)


def test_invariants_worked_out_by_hand():
    # ξ = (0.75, 1, 0.25, 3) and η = (0.5, −1, 1.5, 4).
    i1, i2 = np.hypot(0.75, 3), np.hypot(0.5, 4)
    d12, d34, d13, d24, d41, d23 = np.array([-1.25, -3.5, 1, 7, -1.5, 1.75]) / (i1 * i2)
    q = np.hypot(d12 - d34, d13 + d24)
    i3, i4, i5 = np.hypot(1, 0.25) / i1, np.hypot(1, 1.5) / i2, 4.5 / (i1 * i2)
    expected = [i1, i2, i3, i4, i5, d41, (d41 - d23) / q, q]
    assert_allclose(wal(GENERAL, UNKNOWN).invariants[0], expected)


@pytest.mark.parametrize(
    ("name", "z"),
    [
        ("1D", tensor(TE, TE)),
        ("2D", tensor(TE, TM, 30)),
        ("2D", tensor(TE, TE / 2, 30)),
        ("3D/2Dtwist", tensor(TE, TM, 30, twist=20)),
        ("3D/1D2D", tensor(TE, TE, 30, twist=15, shear=20, gains=(1.5, 1))),
        ("3D/1D2D", tensor(TE, TE, twist=15)),
        ("3D/1D2Ddiag", tensor(TE, TM, 30, twist=90)),
        ("3D/2D", tensor(TE, TM, 30, twist=10, shear=30)),
        ("3D", GENERAL),
    ],
)
def test_each_class_has_a_tensor_that_lands_in_it(name, z):
    assert wal(z, UNKNOWN).classes == [name]
    copies = noisy(np.repeat(z, 50, axis=0), 0.03, seed=2)
    assert set(wal(copies, np.full(copies.shape, 0.03)).classes) == {name}


@pytest.mark.parametrize(
    "method", [lambda *z: wal(*z).classes, lambda *z: phase_tensor(*z).dimensions]
)
def test_noise_is_not_taken_for_structure(method):
    def classes(error, stated):
        copies = noisy(np.repeat(tensor(TE, TE), 400, axis=0), error, seed=3)
        return method(copies, np.full(copies.shape, stated))

    assert classes(0.25, stated=np.nan).count("1D") < 200
    assert classes(0.25, stated=0.25).count("1D") + classes(0.25, stated=0.25).count(None) > 340
    assert classes(1.5, stated=1.5).count(None) > 360


def test_an_ellipse_that_the_errors_could_hide_is_not_called_1d():
    z = tensor(TE, TE * np.exp(-0.1j), 30)
    assert phase_tensor(z, np.full(z.shape, 0.01)).dimensions == ["2D"]
    found = phase_tensor(z, np.full(z.shape, 0.3))
    assert 2.5 * found.beta_err_deg < 9
    assert found.dimensions == [None]


def test_azimuths_are_geographic_and_invariants_the_same_in_any_axes():
    north = measured(earth(strike=30, twist=10, shear=20), np.full((26, 2), [0.3 + 0.1j, -0.2]))
    laid_out = Sounding.of(
        north.period_s,
        **{
            name: getattr(rotate(north, 12), name)
            for name in ("z", "z_err", "tipper", "tipper_err")
        },
    )
    a = SiteAnalysis(north, SITE)
    b = SiteAnalysis(rotate(laid_out, 55), Site(name="hill", declination_deg=12))
    assert not np.allclose(a.sounding.z, b.sounding.z)
    assert apart(a.phase_tensor.azimuth_deg, b.phase_tensor.azimuth_deg).max() < 1e-6
    assert apart(a.skews.swift_strike_deg, b.skews.swift_strike_deg, 90).max() < 1e-6
    assert a.strike.azimuth_deg == b.strike.azimuth_deg
    assert_allclose(a.arrows.real, b.arrows.real)
    assert_allclose(a.wal.invariants, b.wal.invariants)
    assert_allclose(a.skews.kao_orr, b.skews.kao_orr)
    assert_allclose(a.curve.z, b.curve.z)
