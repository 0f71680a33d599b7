import struct
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from acqd.bus.reference import BATCH_BYTES, Batch, Offer, Request, Series, cut, decode
from acqd.dsp.coefficients import Band
from acqd.errors import InputError

BAND = Band(Fraction(1, 4), 32, (6.0,))
BATCH = Batch(7, 9, [Series(BAND, 1000, np.array([[[1 - 2j]], [[0.5 + 3j]]]))])
OFFER = Offer(7, 1, 9, 5, 3)
REQUEST = Request(7, 5, 1.5, 1024, ((2, 4),))


def test_schema_1_is_laid_out_as_documented():
    key = b"1/4:32:6"
    series = struct.pack("<qHH", 1000, 1, len(key)) + key + bytes.fromhex("803f 00c0 003f 4040")
    assert BATCH.encode() == struct.pack("<BBIQ", 1, 1, 7, 9) + series
    assert OFFER.encode() == struct.pack("<BBIQQIQ", 1, 2, 7, 1, 9, 5, 3)
    assert REQUEST.encode() == struct.pack("<BBIIdIQQ", 1, 3, 7, 5, 1.5, 1024, 2, 4)
    assert decode(OFFER.encode()) == OFFER
    assert decode(REQUEST.encode()) == REQUEST


def test_values_keep_their_range_without_bias():
    random = np.random.default_rng(0)
    values = random.normal(size=(2, 5000, 6)).view(complex) * 10 ** random.uniform(-9, 9, (5000, 1))
    values[0, 3, 1] = np.nan
    band = Band(Fraction(375, 2), 128, (16.0, 17.0, 1 / 3))
    payloads = [Batch(1, 1, part).encode() for part in cut([Series(band, -5, values)])]
    assert max(map(len, payloads)) <= BATCH_BYTES
    series = [each for payload in payloads for each in decode(payload).series]
    assert {each.band for each in series} == {band}
    windows = np.concatenate([each.first + np.arange(each.values.shape[1]) for each in series])
    assert windows.tolist() == list(range(-5, 4995))
    with np.errstate(invalid="ignore"):
        error = np.concatenate([each.values for each in series], axis=1) / values - 1
    assert np.argwhere(np.isnan(error)).tolist() == [[0, 3, 1]]
    assert 10 * np.log10(np.nanmean(np.abs(error) ** 2)) < -55
    assert abs(np.nanmean(error)) < 5e-5


def test_a_newer_schema_is_named():
    with pytest.raises(InputError, match="upgrade"):
        decode(b"\x02" + OFFER.encode()[1:])


@pytest.mark.parametrize("key", [b"0:32:6", b"1/0:32:6", b"1e999999999:32:6", b"1:32:", b"1:32:40"])
def test_a_malformed_band_is_refused(key):
    with pytest.raises(InputError):
        decode(struct.pack("<BBIQqHH", 1, 1, 7, 9, 0, 1, len(key)) + key + bytes(8))


@settings(max_examples=200)
@given(st.sampled_from([BATCH, OFFER, REQUEST]), st.integers(0, 50), st.binary(max_size=9))
def test_a_mangled_message_is_refused_or_well_formed(message, place, junk):
    payload = message.encode()
    try:
        decoded = decode(payload[:place] + junk + payload[place + len(junk) :] * bool(junk))
    except InputError:
        return
    assert decode(decoded.encode()).log == decoded.log
