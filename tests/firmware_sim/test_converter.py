import numpy as np
import pytest

from firmware_sim.converter import Quantiser
from firmware_sim.scenario import Converter

FLAWED = {"offset_lsb": 3.3, "gain_error": -0.01, "inl_lsb": 2, "dnl_lsb": 0.6}


def lsb_mv(bits):
    return 10_000 / 2**bits


@pytest.mark.parametrize("bits", [14, 16])
def test_every_ideal_code_begins_half_a_step_below_its_value(bits):
    quantise = Quantiser(Converter(bits=bits), seed=0)
    codes = np.arange(1 - 2 ** (bits - 1), 2 ** (bits - 1))
    levels = (codes - 0.5) * lsb_mv(bits)
    assert np.array_equal(quantise(levels), codes)
    assert np.array_equal(quantise(np.nextafter(levels, -np.inf)), codes - 1)
    assert quantise(np.array([-1e9, 1e9])).tolist() == [codes[0] - 1, codes[-1]]


@pytest.mark.parametrize("bits", [14, 16])
def test_every_flawed_code_begins_at_its_own_level(bits):
    quantise = Quantiser(Converter(bits=bits, **FLAWED), seed=0)
    codes = np.arange(1 - 2 ** (bits - 1), 2 ** (bits - 1))
    assert np.array_equal(quantise(quantise.transitions_mv), codes)
    assert np.array_equal(quantise(np.nextafter(quantise.transitions_mv, -np.inf)), codes - 1)


@pytest.mark.parametrize(("bits", "decibels"), [(14, 86.0), (16, 98.1)])
def test_a_full_scale_sine_has_the_ideal_signal_to_noise_ratio(bits, decibels):
    wave = (5000 - lsb_mv(bits)) * np.sin(2 * np.pi * 6007 * np.arange(2**16) / 2**16)
    power = abs(np.fft.rfft(Quantiser(Converter(bits=bits), seed=0)(wave))) ** 2
    noise = np.delete(power, [0, 6007]).sum()
    assert 10 * np.log10(power[6007] / noise) == pytest.approx(decibels, abs=0.3)


def test_each_flaw_has_its_stated_size():
    def levels(**flaw):
        return Quantiser(Converter(bits=14, **flaw), seed=0).transitions_mv / lsb_mv(14)

    ideal = levels()
    assert ideal - levels(offset_lsb=3) == pytest.approx(3)
    assert ideal / levels(gain_error=0.01) == pytest.approx(1.01)
    bow = levels(inl_lsb=2) - ideal
    assert (bow[0], bow.max(), bow[-1]) == pytest.approx((0, 2, 0))
    assert 0.58 < abs(np.diff(levels(dnl_lsb=0.6)) - 1).max() <= 0.6
