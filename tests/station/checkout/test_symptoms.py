"""Signs of trouble in made-up signals and soundings, and their absence in sound ones."""

import numpy as np
import pytest

from acqd.analysis.wiring import wiring
from acqd.estimate.sounding import Sounding
from acqd.station.checkout import symptoms
from acqd.station.checkout.trace import Trace

RATE_HZ = 512
TIME_S = np.arange(20 * RATE_HZ) / RATE_HZ


def natural(seed, count=len(TIME_S), slope=0.75):  # noqa: B008
    """A piece of a longer signal whose amplitude falls with this power of frequency."""
    rng = np.random.default_rng(seed)
    lines = rng.standard_normal((2 * count + 1, 2)) @ [1, 1j]
    values = np.fft.irfft(lines * np.arange(1, len(lines) + 1) ** -slope)[:count]
    return values / values.std()


def trace(values):
    return Trace(None, values, 0, RATE_HZ)


def test_noise_density_is_that_of_white_noise_in_spite_of_a_line():
    noise = np.random.default_rng(0).normal(0, 3, len(TIME_S))
    density = trace(noise + 100 * np.cos(2 * np.pi * 50 * TIME_S)).density(50)
    assert density == pytest.approx(3 * np.sqrt(2 / RATE_HZ), rel=0.06)


@pytest.mark.parametrize("hertz", [49.87, 60.02])
def test_a_line_is_measured_between_bins(hertz):
    line = symptoms.mains(trace(natural(0) + 7 * np.cos(2 * np.pi * hertz * TIME_S)))
    assert line.frequency_hz == pytest.approx(hertz, abs=0.01)
    assert line.amplitude == pytest.approx(7, rel=0.01)


def test_nature_and_lightning_raise_no_alarm():
    for seed in range(30):
        values, rng = natural(seed), np.random.default_rng(seed)
        assert symptoms.steady_pace(TIME_S, values, 8) == 0
        values[rng.integers(len(values), size=15)] += 300
        assert symptoms.mains(trace(values)) is None
        assert symptoms.pulse_period_s(trace(values)) is None


def test_a_fence_is_told_from_the_lightning_among_its_pulses():
    values = natural(1)
    values[100 :: round(1.25 * RATE_HZ)] += 100
    values[3000] += 2000
    assert symptoms.pulse_period_s(trace(values)) == pytest.approx(1.25, abs=0.01)


def test_an_even_drift_is_measured():
    assert symptoms.steady_pace(TIME_S, natural(2) + 3 * TIME_S, 8) == pytest.approx(
        10_800, rel=0.05
    )


def sounding(e=((1, 0), (0, 1)), h=((1, 0), (0, 1)), error=0.03, reference=None):
    """A half-space through wiring matrices; `reference` is the remote coils' signs."""
    z = np.array(e) @ [[0, 1], [-1, 0]] @ np.linalg.inv(h) * np.exp(0.25j * np.pi)
    known = {"z": np.tile(z, (6, 1, 1)), "z_err": np.full((6, 2, 2), error)}
    if reference:
        between = np.vstack([np.array(h) * reference, [0, 0]]).astype(complex)
        known["interstation"] = np.tile(between, (6, 1, 1))
        known["interstation_err"] = np.full((6, 3, 2), error)
    return Sounding.of(2.0 ** np.arange(6), **known)


FLIP_X, FLIP_Y, SWAP = ((-1, 0), (0, 1)), ((1, 0), (0, -1)), ((0, 1), (1, 0))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, []),
        ({"e": ((1.2, 0.6), (-0.4, 0.2))}, []),  # distortion
        ({"e": FLIP_X, "error": 0.5}, []),
        ({"e": FLIP_X}, [("fault", "ex", "hy")]),
        ({"h": FLIP_X}, [("fault", "ey", "hx")]),
        ({"h": FLIP_Y, "reference": (1, 1)}, [("fault", "hy")]),
        ({"e": FLIP_Y, "reference": (1, 1)}, [("fault", "ey")]),
        ({"reference": (-1, 1)}, [("warning", "hx")]),
        ({"h": SWAP}, [("fault", "ex", "ey", "hx", "hy")]),
    ],
)
def test_wiring(keys, expected):
    checks = wiring(sounding(**keys))
    assert [(c.verdict, *c.channels) for c in checks if c.verdict != "ok"] == expected
