"""What becomes of MARTAS's messages, without a broker."""

from fractions import Fraction

import numpy as np
import pytest

from acqd.hal import DeviceError
from acqd.hal.clock import ROLLOVER_S
from drivers.martas.decoder import Decoder
from tests.drivers.helpers import NOW
from tests.drivers.martas.helpers import lemi, ramp, stamp


def decode(messages, rate_hz=10, keys="xyz", unit="nT", shift_s=0):
    """Times, values and what was found amiss."""
    decoder = Decoder(list(keys), [unit] * len(keys), Fraction(rate_hz), shift_s)
    chunks = [chunk for message in messages for chunk in decoder.feed(*message, NOW)]
    times = np.concatenate([c.first + np.arange(c.data.shape[1]) for c in chunks]) / rate_hz
    return times, np.hstack([c.data for c in chunks]), " ".join(decoder.conditions)


def missing(messages):
    """Which of the seconds 1 to 40 are left out, once all others are shown to be right."""
    times, values, said = decode(message for second in messages for message in second)
    np.testing.assert_allclose(values.T, [ramp(t) for t in times], atol=1e-5, rtol=0)
    assert (np.diff(times) > 0).all()
    return sorted(set(range(1, 41)) - set(np.floor(times - NOW + 0.35))), said


def seconds(change=lambda n: {}):
    return [lemi(NOW + n, **change(n)) for n in range(1, 41)]


def test_rows_wait_for_their_description_and_get_their_bias():
    assert missing(seconds()) == ([], "")


def test_a_meta_that_is_heard_without_its_dict_is_not_used():
    assert missing([lemi(NOW)[2:], *seconds()]) == ([], "")


def test_repeated_messages_count_once():
    assert missing([second + second[:1] for second in seconds()]) == ([], "")


@pytest.mark.parametrize("wrong_s", [20, -20, 86_400, -86_400, 0.04, -8e9])
@pytest.mark.parametrize("at", [15, 20])
def test_a_wrong_stamp_costs_its_own_second(at, wrong_s):
    lost, said = missing(seconds(lambda n: {"wrong_s": wrong_s * (n == at)}))
    assert lost == [at]
    assert "impossible stamps" in said


def test_a_clock_that_is_set_is_followed():
    messages = seconds(lambda n: {"wrong_s": -500 * (n > 15)})
    times = decode(message for second in messages for message in second)[0]
    assert (len(times), np.diff(times).min()) == (400, pytest.approx(-499.9))


def test_a_gps_rollover_is_corrected():
    lost, said = missing(seconds(lambda n: {"wrong_s": -ROLLOVER_S}))
    assert (lost, "rollover" in said) == ([], True)


def test_no_row_is_given_the_wrong_bias():
    lost, said = missing(seconds(lambda n: {"bias_nt": (21_000, 0, 44_000)} if n > 14 else {}))
    assert (lost, "bias" in said) == ([15, 16, 17, 18, 19, 20], True)


def test_rows_lost_to_stacking_are_named():
    blocks = [[lemi(NOW + n + k)[0][1] for k in range(3)] for n in range(1, 41, 4)]
    lost, said = missing([("data", ";".join(block)), *lemi(NOW)[1:]] for block in blocks)
    assert (lost[:3], "set stack to 1" in said) == ([4, 8, 12], True)


def other(cells="1500,-2500,500", step_s=1.0, offset_s=0.0, lists=None, numbers=range(21)):
    """A sensor with one row a message."""
    lists = lists or "[x,y,z] [X,Y,Z] [nT,nT,nT] [1000,1000,1000]"
    for n in numbers:
        yield "data", f"{stamp(NOW + offset_s + n * step_s)},{cells}"
        if n % 10 == 0:
            yield "meta", f"# MagPyBin FGE_1_0001 {lists} 6hLlll 28"


def test_stated_units_and_second_times_are_followed():
    lists = "[x,sectime,y,str1] [X, T, Y, S] [V,none,µV,deg C] [10,1,1000,1]"
    messages = other(f"15,{stamp(NOW)},-2500,ok", lists=lists)
    assert decode(messages, 1, "yx", "mV")[1].T.tolist() == [[-0.0025, 1500]] * 21


def test_a_new_scale_after_a_restart_is_not_applied_late():
    lists = "[x,y,z] [X,Y,Z] [nT,nT,nT] [10,10,10]"
    messages = [*other(), *other("15,-25,5", lists=lists, numbers=range(25, 36))]
    times, values, _ = decode(messages, 1)
    assert (times - NOW).tolist() == [*range(21), *range(31, 36)]
    assert values.T.tolist() == [[1.5, -2.5, 0.5]] * 26


@pytest.mark.parametrize("cells", ["99999000,0,0", "nan,0,0", "1,2", "1,2,3,4", "1,x,3"])
def test_a_missing_value_is_a_gap(cells):
    messages = [*other(), *other(cells, numbers=[21]), *other(numbers=[22])]
    times, _, said = decode(messages, 1)
    assert (times[-2:].tolist(), "missing or damaged" in said) == ([NOW + 20, NOW + 22], True)


def test_stamps_off_the_grid_can_be_shifted_onto_it():
    times = decode(other(offset_s=0.5), 1, shift_s=-0.5)[0]
    assert (times - NOW).tolist() == list(range(21))


@pytest.mark.parametrize(
    ("messages", "words"),
    [
        (other(step_s=0.1), "set rate_hz = 10$"),
        (other(step_s=2), "set rate_hz = 0.5$"),
        (other(step_s=1.1), "runs free"),
        (other(offset_s=0.5), "subtract 0.5 from shift_s"),
        (other(lists="[f] [f] [nT] [1000]"), r"choose `columns` from f \(nT\)"),
        (other(lists="[x,y,z] [H,D,Z] [nT,deg,nT] [1,1,1]"), "column y is in 'deg'"),
        (other(lists="[x,y,z] [X,Y,Z] [mV,mV,mV] [1,1,1]"), 'set its `units` to "mV"'),
        (other(lists="[x,y,z] [X,Y,Z] [nT,nT,nT] [1,0,1]"), "factor of column y"),
        (other(lists="[x,y,z] [X,Y,Z] [nT,nT,nT] [1]"), "not in MARTAS's form"),
        ((m for m in other(numbers=range(40)) if m[0] == "data"), "without the meta"),
        ([("data", '{"startDate": "2026-01-01"}')], "payloadformat"),
    ],
)
def test_what_cannot_be_read_is_named(messages, words):
    with pytest.raises(DeviceError, match=words):
        decode(messages, 1)
