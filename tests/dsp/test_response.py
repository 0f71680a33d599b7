import json
from fractions import Fraction

import numpy as np
import pytest
from scipy import signal

from acqd.dsp.recording import Channel, Layout
from acqd.dsp.response import Response, Table
from acqd.dsp.scheme import Fft, Harmonics, Heterodyne
from acqd.errors import InputError

TABLE = Table((0.1, 1.0, 10.0), (1.0, 10.0, 100.0), (170.0, -170.0, -150.0))


def test_a_chain_matches_scipy():
    chain = 3 * Response.low_pass(4) * Response.high_pass(0.1) * Response(delay_s=0.01)
    f = np.geomspace(0.01, 100, 9)
    low, high = 2 * np.pi * 4, 2 * np.pi * 0.1
    _, expected = signal.freqs([3 * low, 0], np.polymul([1, low], [1, high]), 2 * np.pi * f)
    np.testing.assert_allclose(chain(f), expected * np.exp(-2j * np.pi * f * 0.01))


def test_a_table_follows_the_phase_through_180_and_is_not_extrapolated():
    inside, *outside = Response(tables=(TABLE,))([0.1**0.5, 0.09, 11])
    assert inside == pytest.approx(-(10**0.5))
    assert np.isnan(outside).all()


@pytest.mark.parametrize(
    "rows", [((1,), (1,), (0,)), ((2, 1), (1, 1), (0, 0)), ((1, 2), (1, 0), (0, 0))]
)
def test_a_bad_table_is_refused(rows):
    with pytest.raises(InputError, match="response table"):
        Table(*rows)


@pytest.mark.parametrize(
    "scheme", [Harmonics(), Fft(mains_hz=50), Heterodyne(frequencies_hz=(2.0,))]
)
def test_a_layout_survives_json(scheme):
    response = Response.high_pass(1) * Response(tables=(TABLE,))
    layout = Layout(
        Fraction(40_000_000, 39_063), (Channel("ex", response, 12, (-5, 5), 90),), "a", scheme
    )
    assert Layout.from_json(json.loads(json.dumps(layout.to_json()))) == layout
