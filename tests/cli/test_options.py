from fractions import Fraction

import pytest

from acqd.cli import options
from acqd.dsp.scheme import Fft, Heterodyne
from acqd.errors import InputError


def test_option_values():
    assert (options.rate("1/60"), options.rate("0.1")) == (Fraction(1, 60), Fraction(1, 10))
    assert options.scheme("FFT:512:50") == Fft(points=512, mains_hz=50)
    assert options.scheme("heterodyne:8,4") == Heterodyne(frequencies_hz=(8, 4))
    for text in ("0", "-1", "nan", "inf", "1/0", "fast", "1e999999999"):
        with pytest.raises(InputError, match="--rate needs a number"):
            options.rate(text)
    for text in ("fft:100", "wavelet", "heterodyne"):
        with pytest.raises(InputError, match="--scheme"):
            options.scheme(text)
