"""With the simulator's fields in place of empymod's, which `test_fields` shows to be the same."""

import numpy as np
import pytest

from acqd.analysis.layered import Layers
from acqd.csamt.inversion import invert
from acqd.errors import InputError
from benchmarks.csamt import MODELS, NOISE, deviations, simulated, trial
from tests.csamt.helpers import OCTAVES_HZ, half_space_sounding, loop, wire


@pytest.mark.parametrize(("model", "kind"), list(zip(MODELS, ["vmd", "hed"] * 3, strict=True)))
def test_exact_data_give_every_resolved_parameter(model, kind):
    found, offs = trial(model, kind, 0, np.random.default_rng(0), simulated)
    resolved = [each.resolved for each in found.parameters]
    assert 0 < sum(resolved) < len(resolved), "a thin layer is never resolved"
    assert np.abs(offs[resolved]).max() < 0.02
    assert found.misfit < 0.05


def test_the_truth_lies_inside_the_errors_as_often_as_they_claim(monkeypatch):
    monkeypatch.setitem(MODELS, "thick", ("100:300,10", 2000))
    rng = np.random.default_rng(0)
    found = deviations([trial("thick", "vmd", NOISE, rng, simulated) for _ in range(25)])
    assert len(found) == 75
    assert 0.55 < np.mean(found < 1) < 0.82
    assert np.mean(found < 2) > 0.88


def test_a_thin_conductor_is_known_only_by_its_conductance(monkeypatch):
    monkeypatch.setitem(MODELS, "sheet", ("300:200,2:10,300", 3000))
    found, _ = trial("sheet", "vmd", 0.02, np.random.default_rng(0), simulated)
    unresolved = [each.name for each in found.parameters if not each.resolved]
    assert unresolved == ["resistivity 2", "thickness 2"]
    (conductance,) = found.combinations
    assert conductance.name == "conductance 2"
    assert conductance.value == pytest.approx(5, rel=0.05)


def test_both_curves_of_a_tensor_are_fitted_from_far_off():
    sounding = half_space_sounding((wire(2000, 20), wire(2000, 20, 90)), 30, OCTAVES_HZ[::4])
    found = invert(sounding.curves, sounding.sources, Layers((3000,)), earth=simulated)
    assert found.layers.resistivity == pytest.approx([30], rel=1e-4)
    assert found.fits


def test_the_wrong_source_does_not_fit():
    sounding = half_space_sounding((loop(2000),), 30, OCTAVES_HZ[::2])
    found = invert(sounding.curves, [wire(2000)], Layers((30,)), earth=simulated)
    assert not found.fits
    assert found.parameters[0].relative_error > 0.03, "far more than errors of 1 % would give"


def test_too_few_data_are_refused():
    sounding = half_space_sounding((loop(2000),), 30, [1, 10])
    with pytest.raises(InputError, match="2 frequencies cannot determine 5 parameters"):
        invert(sounding.curves, sounding.sources, Layers.parse("1:1,1:1,1"), earth=simulated)
