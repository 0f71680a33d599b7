import numpy as np
import pytest
import tomli_w

from acqd.errors import InputError
from acqd.hal import load_simulation
from acqd.modelling.synthetic import Model

SECTION = {
    "layers": "100",
    "refine": 0.3,
    "blocks": [{"resistivity": 5, "distance_m": [0, 2000], "depth_m": [500, 1500]}],
}


def site(folder, **earth):
    (folder / "site.toml").write_text(tomli_w.dumps({"earth": {"section": SECTION, **earth}}))
    return load_simulation(folder / "site.toml")


def test_a_station_on_a_section_has_its_response(tmp_path):
    model = Model(**SECTION, sites_m=[2500], periods_s=[0.07, 3], strike_deg=30)
    ((expected, _),) = model.soundings(model.transfer(lambda share: None))
    simulation = site(tmp_path, distance_m=2500, strike_deg=30)
    z, tipper = simulation.truth(model.period_s)
    np.testing.assert_allclose(z, expected.z, rtol=0.03)
    np.testing.assert_allclose(tipper, expected.tipper, atol=0.005)


def test_layers_beside_a_section_are_refused(tmp_path):
    with pytest.raises(InputError, match="remove layers"):
        site(tmp_path, layers="10")
