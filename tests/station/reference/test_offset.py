import numpy as np
import pytest

from acqd.dsp.analyzer import Analyzer
from acqd.estimate.pairing.offset import LagSearch, time_offset
from acqd.estimate.sounding import Sounding
from tests.store.helpers import START, blocks, layout, survey

PERIOD_S = np.geomspace(0.01, 300, 30)


def sounding(phase_rad, tensor=((1, 0), (0, 1)), error=0.02):
    noise = np.random.default_rng(0).normal(size=(30, 3, 4)).view(complex) * error / np.sqrt(2)
    interstation = np.exp(1j * phase_rad)[:, None, None] * np.array([*tensor, (0.1, 0)]) + noise
    errors = np.full((30, 3, 2), error)
    return Sounding.of(PERIOD_S, interstation=interstation, interstation_err=errors)


@pytest.mark.parametrize("ahead_s", [0.001, -0.02, 1.0, -18.0])
@pytest.mark.parametrize("tensor", [((1, 0), (0, 1)), ((0, 1), (-1, 0)), ((-1, 0), (0, 1))])
def test_an_offset_is_found_through_many_turns_of_phase(ahead_s, tensor):
    found = time_offset(sounding(-2 * np.pi * ahead_s / PERIOD_S, tensor))
    assert found.ahead_s == pytest.approx(ahead_s, rel=0.05)
    assert abs(found.ahead_s - ahead_s) < 3 * found.error_s


@pytest.mark.parametrize(
    "degrees",
    [0 * PERIOD_S, 12 + 0 * PERIOD_S, 20 * np.exp(-(np.log10(PERIOD_S / 0.03) ** 2))],
    ids=["none", "constant", "conductor"],
)
def test_geology_is_not_taken_for_a_clock(degrees):
    assert time_offset(sounding(np.radians(degrees))) is None


def test_nothing_is_claimed_without_a_coherent_reference():
    assert time_offset(sounding(1 / PERIOD_S, error=3)) is None
    assert time_offset(Sounding.of(PERIOD_S)) is None
    assert time_offset(Sounding.of(np.array([]))) is None


def searched(local, remote, ahead_s):
    search = LagSearch(512)
    for data, start, far in ((local[:2], START + ahead_s, False), (remote, START, True)):
        analyzer = Analyzer(as_reference=True)
        for item in (layout("hx hy"), *blocks(data, 5000, start)):
            for coefficients in analyzer.push(item):
                search.add(coefficients, remote=far)
    return search.offset()


@pytest.mark.parametrize("ahead_s", [-18, 37, 3604, -86_400 * 7168])
def test_an_offset_of_any_size_is_found_by_searching(ahead_s):
    local, remote = survey(10_000)
    found = searched(local, remote[::-1] * 7, ahead_s)
    assert abs(found.ahead_s - ahead_s) < found.error_s == 1.6


def test_searching_claims_nothing_for_good_clocks_unrelated_fields_or_a_shared_tone():
    local, remote = survey(10_000)
    tone = 3000 * np.sin(2 * np.pi * 0.25 * np.arange(10_000))
    assert searched(local, remote, 0) is None
    assert searched(local, remote[:, ::-1], 500) is None
    assert searched(local[:2] + tone, remote[:, ::-1] + tone, 500) is None
    assert searched(local, 0 * remote, 500) is None
