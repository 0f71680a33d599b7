import numpy as np
import pytest

from acqd.analysis.layered import MU0, OHMS_PER_FIELD_UNIT, Layers
from acqd.errors import InputError

FREQUENCY_HZ = np.geomspace(1e-4, 1e4, 17)


def test_a_half_space_gives_its_resistivity_at_45_degrees():
    z = Layers.parse("250").impedance(FREQUENCY_HZ)
    assert 0.2 / FREQUENCY_HZ * abs(z) ** 2 == pytest.approx(250)
    assert np.angle(z, deg=True) == pytest.approx(45)


def test_a_thin_sheet_on_an_insulator_gives_one_over_its_conductance():
    ohms = Layers.parse("2:100,1e12").impedance(0.01) * OHMS_PER_FIELD_UNIT
    assert ohms == pytest.approx(1 / 50, rel=1e-3)


def test_an_insulator_on_a_conductor_gives_the_inductance_of_its_depth():
    ohms = Layers.parse("1e9:3000,1e-9").impedance(1) * OHMS_PER_FIELD_UNIT
    assert ohms == pytest.approx(2j * np.pi * MU0 * 3000, rel=1e-3)


def test_the_layers_are_taken_from_the_top_down():
    layers = Layers.parse("100:2000,10:5000,1000")
    assert (layers.resistivity, layers.thickness) == ((100, 10, 1000), (2000, 5000))
    assert str(layers) == "100:2000,10:5000,1000"
    ends_hz = np.array([1e5, 1e-9])
    assert 0.2 / ends_hz * abs(layers.impedance(ends_hz)) ** 2 == pytest.approx([100, 1000], 0.01)
    split = Layers.parse("100:500,100:1500,10:5000,1000")
    assert split.impedance(FREQUENCY_HZ) == pytest.approx(layers.impedance(FREQUENCY_HZ))


@pytest.mark.parametrize(
    "text", ["", "x", "0", "-1", "nan", "inf", "1:2", "1,2", "1:0,2", "1:2:3,4"]
)
def test_wrong_layers_are_refused_with_an_example(text):
    with pytest.raises(InputError, match="100:2000,10:5000,1000"):
        Layers.parse(text)
