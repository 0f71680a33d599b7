import numpy as np
import pytest

from acqd.analysis.layered import MU0
from acqd.csamt.correction import correction_for
from acqd.csamt.geometry import coupled, element, impedance
from acqd.csamt.halfspace_fields import HalfSpace
from acqd.csamt.sounding import Point
from tests.csamt.helpers import half_space_sounding, loop, wire

DENSE_HZ = np.geomspace(0.01, 10_000, 150)


def test_the_check_values_of_a_loop_on_1000_ohm_metres_at_1000_metres():
    (curve,) = half_space_sounding((loop(1000),), 1000, [0.5, 1, 5, 10]).curves
    column = lambda name: [getattr(point, name) for point in curve.points]  # noqa: E731
    assert column("rho_cagniard") == pytest.approx([4.06e6, 2.03e6, 4.11e5, 2.08e5], rel=0.003)
    assert column("rho_near") == pytest.approx([1001, 1001, 1007, 1013], abs=1)
    assert column("rho_corrected") == pytest.approx([1000] * 4, rel=1e-4)
    assert column("eta") == pytest.approx(1000 / np.array(column("rho_cagniard")), rel=1e-4)
    assert set(column("zone")) == {"near"}
    assert curve.critical_hz == pytest.approx(9 * 1000 / (np.pi * MU0 * 1000**2), rel=1e-3)


@pytest.mark.parametrize(
    "sources",
    [
        (loop(2000, 30),),
        (wire(2000),),
        (wire(2000, 0),),
        (wire(2000, 60, 170, 1500),),
        (wire(2000, 20), wire(2000, 20, 90)),
        (wire(2000), loop(3000, 10)),
    ],
    ids=str,
)
def test_every_unique_point_is_corrected_to_the_half_space(sources):
    for curve in half_space_sounding(sources, 30, DENSE_HZ).curves:
        unique = [point for point in curve.points if point.unique]
        assert len(unique) > 130
        assert [point.rho_corrected for point in unique] == pytest.approx([30] * len(unique), 1e-3)
        assert {point.zone for point in unique} == {"near", "transition", "far"}
        assert curve.points[0].rho_near == pytest.approx(30, rel=0.03)
        assert curve.points[-1].rho_cagniard == pytest.approx(30, rel=0.002)
        assert curve.points[-1].phase_deg == pytest.approx(45, abs=0.1)
        assert curve.critical_hz == pytest.approx(17.1, rel=0.01)


def test_points_are_marked_where_several_half_spaces_give_the_same_amplitude():
    sources = (wire(3000, 30),)
    resistivity = np.geomspace(1, 1e4, 2000)
    marked = 0
    for point in half_space_sounding(sources, 100, np.geomspace(5, 200, 40)).curves[0].points:
        z = element(impedance(sources, HalfSpace(resistivity, point.frequency_hz)), "xy")
        if np.count_nonzero(np.diff(np.abs(z) > abs(point.z))) > 1:
            marked += 1
            assert not point.unique
        assert point.rho_corrected == pytest.approx(100, rel=0.02), "the phase picks the solution"
    assert marked > 5


@pytest.mark.parametrize("frequency_hz", [0.1, 40, 4000])
def test_the_corrected_error_is_the_scatter(frequency_hz):
    sources, rng = (loop(3000),), np.random.default_rng(0)
    (z,) = element(impedance(sources, HalfSpace(100, frequency_hz)), "xy")
    noisy = z * (1 + 0.02 * (rng.standard_normal((400, 2)) @ [1, 1j]) / np.sqrt(2))
    points = [Point.of(frequency_hz, each, 0.02 * abs(z), sources, "xy") for each in noisy]
    for name in ("rho_corrected", "rho_cagniard"):
        stated = np.mean([getattr(point, f"{name}_err") for point in points])
        assert np.std([getattr(point, name) for point in points]) == pytest.approx(stated, rel=0.12)


def test_what_has_no_answer_gets_none():
    assert coupled([wire(1000)]) == ["xy"]
    assert coupled([loop(1000, 0)]) == ["yx"]
    assert coupled([loop(1000), wire(2000)]) == []
    assert correction_for((wire(1000, 45),), "xy").near_field(1) is None  # Hy vanishes there
    absurd = Point.of(1, 1e9, 0, (loop(1000),), "xy")
    assert (absurd.rho_corrected, absurd.zone, absurd.unique) == (None, None, False)
