"""The forward solvers against closed forms, published values and each other."""

import numpy as np
import pytest

from acqd.analysis.layered import Layers
from acqd.modelling.earth import Earth
from acqd.modelling.forward import KINDS, Forward
from acqd.modelling.rocks import melt_conductivity, melt_fractions, mixing_laws
from acqd.modelling.synthetic import response
from acqd.modelling.thin_sheet import Sheet
from benchmarks import sections


def at(earth, distance_m, period_s):
    return response(Earth(**earth), np.array(distance_m, dtype=float), np.array([period_s]))[0]


@pytest.mark.parametrize("layers", ["100", "100:2000,10:5000,1000"])
@pytest.mark.parametrize("period_s", [1e-3, 1, 1e4])
def test_layers_give_waits_impedance(layers, period_s):
    found = at({"layers": layers}, [0, 3000], period_s)
    ratio = found[:, :2] * [1, -1] / Layers.parse(layers).impedance(1 / period_s)
    assert np.abs(np.abs(ratio) ** 2 - 1).max() < 0.005
    assert np.abs(np.angle(ratio, deg=True)).max() < 0.1
    assert np.abs(found[:, 2]).max() < 1e-6


def test_commemi_2d_1():
    assert np.abs(sections.commemi() - 1).max() < 0.04


def test_modems_block2(reference_data):
    assert np.median(sections.block2(reference_data)) < 0.005


def test_a_polygon_with_square_corners_is_a_block_and_arrows_point_at_it():
    block = {"resistivity": 1, "distance_m": [-500, 500], "depth_m": [200, 900]}
    polygon = {"resistivity": 1, "points_m": [[-500, 200], [-500, 900], [500, 900], [500, 200]]}
    found = at({"layers": 100, "polygons": [polygon]}, [-1000, 1000], 0.1)
    np.testing.assert_allclose(found, at({"layers": 100, "blocks": [block]}, [-1000, 1000], 0.1))
    assert -found[0, 2].real > 0.1 > -0.1 > -found[1, 2].real


def test_a_gentle_ridge_lowers_the_current_across_it_as_potential_theory_says():
    """To first order in h / a, the ridge h a² / (a² + y²) lowers E on its crest by h / a."""
    y_m = 1000 * np.tan(np.linspace(-1.5, 1.5, 41))
    ridge = np.column_stack([y_m, 50 / (1 + (y_m / 1000) ** 2)]).tolist()
    te, tm, _ = at({"layers": 100, "topography_m": ridge, "refine": 0.6}, [0], 1000)[0] / Layers(
        (100,)
    ).impedance(1e-3)
    assert abs(te) == pytest.approx(1, abs=0.003)
    assert abs(tm) == pytest.approx(0.95, abs=0.005)


def test_a_site_on_the_sea_floor_sees_only_what_is_below_it():
    found = at({"layers": 10, "topography_m": [[0, -2000]], "sea": {}}, [0], 100)[0]
    np.testing.assert_allclose(found[:2] * [1, -1], Layers((10,)).impedance(0.01), rtol=0.005)


@pytest.mark.parametrize("sea", [None, {}])
def test_the_derivatives_are_those_of_the_response(sea):
    earth = Earth(layers=100, topography_m=[[-3000, -300], [1000, 100]], sea=sea, refine=0.4)
    sites = np.array([-2000.0, 500])
    mesh, rng = earth.mesh(sites, 1), np.random.default_rng(0)
    forward = Forward(mesh, mesh.nearest_nodes(sites))
    rho, change = 100 * np.exp(0.3 * rng.standard_normal(mesh.shape)), rng.random(mesh.shape)
    more, less = (
        {kind: value for kind, value, _ in forward.solve(rho * np.exp(step * change), 1, KINDS)}
        for step in (3e-3, -3e-3)
    )
    for kind, _, derivatives in forward.solve(rho, 1, KINDS, derivatives=True):
        differences = (more[kind] - less[kind]) / 6e-3
        np.testing.assert_allclose(derivatives @ change.ravel(), differences, rtol=1e-5)


@pytest.mark.parametrize("turned", [False, True])
def test_a_thin_sheet_gives_the_2d_tipper_beside_a_sea(turned):
    y_m = 10_000 * (np.arange(128) - 63.5)
    conductance = np.where(np.abs(y_m) < 200_000, 10_000.0, 100)[None].repeat(2, axis=0)
    sheet = Sheet(conductance.T if turned else conductance, (1e4, 1e4), Layers((100,)))
    tipper = sheet.tipper(1560)[:, 0, ::-1] if turned else sheet.tipper(1560)[0]
    sea = {"resistivity": 0.003, "distance_m": [-2e5, 2e5], "depth_m": [0, 30]}
    inland = [86, 89, 94, 104]
    solid = at({"layers": "0.3:30,100", "blocks": [sea], "refine": 0.5}, y_m[inland], 1560)
    assert np.abs(tipper[inland, 1] - solid[:, 2]).max() < 0.02
    assert np.abs(tipper[:, 0]).max() < 1e-4
    assert sheet.cautions(1560) == []
    assert len(sheet.cautions(10)) == 2


def test_the_melt_laws_give_what_other_programs_do():
    assert melt_conductivity("rhyolite", 1000, 0.2, 2.5) == pytest.approx(2.374, rel=1e-3)
    assert melt_conductivity("obsidian", 1000, 0.2, 2.5) == pytest.approx(1.407, rel=1e-3)
    assert melt_conductivity("basalt", 1300, 2, 1) == pytest.approx(4.291, rel=1e-3)


def test_mixing_laws_lie_between_their_bounds_and_invert():
    laws = mixing_laws(1, 0.001)
    bulk = [law(0.2) for law in laws.values()]
    assert bulk == pytest.approx([0.1438, 0.04096, 0.003981, 0.001747], rel=1e-3)
    for name, each in zip(laws, bulk, strict=True):
        assert melt_fractions(each, 1, 0.001)[name] == pytest.approx(0.2)
