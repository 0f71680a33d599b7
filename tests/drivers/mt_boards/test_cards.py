"""The driver's nominal responses against SciPy's designs and closed forms."""

import numpy as np
import pytest
from scipy.signal import butter, freqs

from acqd.hal import ConditionerSettings, FilterSetup
from drivers.mt_boards import cards
from drivers.mt_boards.messages import Card


def filter_response(**setup):
    return cards.filter_stage(cards.filter_state(0, 1, FilterSetup(**setup))).response


def conditioner_response(card, **settings):
    state = cards.conditioner_state(0, card, ConditionerSettings(**settings))
    return cards.conditioner_stage(card, state).response


def test_the_filter_card_is_two_butterworth_filters():
    frequency_hz = np.geomspace(0.01, 100, 30)
    _, low = freqs(*butter(4, 2.5, analog=True), frequency_hz)
    _, high = freqs(*butter(2, 0.3, "highpass", analog=True), frequency_hz)
    found = filter_response(gain=20, knee_hz=2.5, high_pass_hz=0.3)(frequency_hz)
    assert found == pytest.approx(20 * low * high, rel=1e-9, abs=0)


def test_prewhitening_lowers_the_long_periods_by_24_db():
    ratio = filter_response(knee_hz=8, prewhiten=True)([0, 8]) / filter_response(knee_hz=8)([0, 8])
    assert ratio == pytest.approx([1 / 16, (1 / 16 + 1j) / (1 + 1j)])


@pytest.mark.parametrize("notch_hz", [47.5, 50, 60, 63])
def test_a_notch_removes_the_mains_and_its_third_harmonic(notch_hz):
    response = conditioner_response(Card.DIPOLE, notch_hz=notch_hz)
    assert abs(response([0, notch_hz, 3 * notch_hz])) == pytest.approx([1, 0, 0], abs=1e-12)


def test_a_coil_s_boost_is_20_db_below_one_pole_at_4_hz():
    boosted, plain = (conditioner_response(Card.COIL, boost=on)([0, 4]) for on in (True, False))
    assert boosted / plain == pytest.approx([10, 10 / (1 + 1j)])
