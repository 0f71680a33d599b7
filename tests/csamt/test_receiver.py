"""The engine on made-up square waves, whose impedance is known without any Earth."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

from acqd.csamt.engine import ReceivingEngine
from acqd.dsp.recording import Channel, Layout, SampleBlock
from acqd.dsp.stepped import Stepped

RATE_HZ, START_S, PASS_S = 200, 1_790_000_040, 30
SCHEME = Stepped(frequencies_hz=(32, 16, 8), dwell_s=(10, 10, 10), cycle_s=PASS_S, harmonics=3)
Z, NATURAL_Z = 3 * np.exp(0.4j), -8.0


def samples(passes=1, natural=0.05, sent=SCHEME, drift=0, seed=0):
    """Ex and Hy. The natural field has quite another impedance than the transmitter's."""
    time_s = np.arange(passes * PASS_S * RATE_HZ) / RATE_HZ
    data = np.outer([NATURAL_Z, 1], natural * np.random.default_rng(seed).normal(size=len(time_s)))
    for step in sent.steps(START_S, START_S + passes * PASS_S) if sent else ():
        on = (time_s >= step.start_s - START_S) & (time_s < step.stop_s - START_S)
        for n in (n for n in (1, 3, 5) if n * step.frequency_hz < RATE_HZ / 2):
            turn = np.exp(2j * np.pi * n * step.frequency_hz * (1 + drift) * time_s[on])
            data[:, on] += np.outer([Z, 1], turn / n).real
    return data


def engine_after(data, block=10**6, scheme=SCHEME):
    engine = ReceivingEngine()
    engine.push(Layout(Fraction(RATE_HZ), (Channel("ex"), Channel("hy")), scheme=scheme))
    for at in range(0, data.shape[1], block):
        engine.push(SampleBlock(START_S * RATE_HZ + at, data[:, at : at + block]))
    return engine


def measured(data, **options):
    return engine_after(data, **options).receiver.measure()


def impedances(measurement):
    return {each.line.frequency_hz: each.z for each in measurement.estimates}


def test_fundamentals_and_odd_harmonics_give_the_impedance_and_the_amplitude():
    found = measured(samples(natural=1e-3))
    assert impedances(found) == pytest.approx(dict.fromkeys([8, 16, 24, 32, 48], Z), rel=1e-3)
    for each in found.estimates:
        assert each.h_nt == pytest.approx(1 / each.line.harmonic, rel=1e-3)
    assert (found.steps, found.problems) == (3, [])


def test_the_natural_field_adds_no_bias_and_the_errors_hold():
    """Regressing E on H would be pulled towards the natural impedance by several errors."""
    found = [measured(samples(3, natural=1.5, seed=seed)).estimates for seed in range(12)]
    off = np.array([(e.z - Z) / e.z_err for each in found for e in each if e.line.harmonic == 1])
    assert len(off) == 36
    assert abs(off.mean()) < 0.45
    assert 0.75 < np.sqrt(np.mean(np.abs(off) ** 2)) < 1.3


def test_spikes_mains_and_a_gap_are_stacked_away():
    data, rng = samples(2), np.random.default_rng(1)
    data[rng.integers(2, size=12), rng.integers(data.shape[1], size=12)] += 3000
    data += np.outer([20, 2], np.cos(2 * np.pi * 50.02 * np.arange(data.shape[1]) / RATE_HZ))
    data[:, 700:900] = np.nan
    found = impedances(measured(data))
    assert [found[hz] for hz in (8, 16, 32)] == pytest.approx([Z] * 3, rel=0.01)


def test_a_transmitter_whose_phase_turns_during_a_step_is_followed():
    scheme = Stepped(frequencies_hz=(32,), dwell_s=(600,), cycle_s=600, delay_s=START_S % 600)
    found = measured(samples(20, sent=scheme, drift=90e-6), scheme=scheme)
    assert impedances(found) == pytest.approx({32: Z}, rel=1e-3)
    assert found.estimates[0].h_nt == pytest.approx(1, rel=0.01)


def test_neither_blocks_nor_a_checkpoint_nor_looking_changes_the_result():
    data = samples(2)
    engine = engine_after(data[:, :3000], block=777)
    engine.receiver.measure()
    engine = pickle.loads(pickle.dumps(engine))
    engine.push(SampleBlock(START_S * RATE_HZ + 3000, data[:, 3000:]))
    whole, cut = measured(data), engine.receiver.measure()
    assert impedances(cut) == pytest.approx(impedances(whole), rel=1e-6)
    assert sorted(e.windows for e in cut.estimates) == sorted(e.windows for e in whole.estimates)


@pytest.mark.parametrize("mains_hz", [49.9, 50, 50.03, 60])
def test_the_mains_is_not_taken_for_a_silent_transmitter(mains_hz):
    data = samples(2, natural=1e-4, sent=None)
    data += np.outer([20, 2], np.cos(2 * np.pi * mains_hz * np.arange(data.shape[1]) / RATE_HZ))
    found = measured(data)
    assert not found.estimates
    assert [problem.kind for problem in found.problems] == ["silent"]


@pytest.mark.parametrize("late_s", [4, 5, 6, 8, 10, 15, 20, 26])
def test_a_shifted_schedule_gives_no_impedance(late_s):
    found = measured(samples(2, sent=Stepped(**vars(SCHEME) | {"delay_s": late_s})))
    assert not found.estimates
    assert [problem.kind for problem in found.problems] == ["schedule"]


def test_a_transmitter_that_stops_leaves_what_it_gave():
    found = measured(np.hstack([samples(), samples(sent=None)]))
    assert impedances(found)[8] == pytest.approx(Z, rel=0.01)
    assert "silent or too weak in 3 of 6 steps" in found.problems[0].message


def test_a_dead_dipole_is_named():
    data = samples()
    data[0] = 0
    found = measured(data)
    assert not found.estimates
    assert "inspect the dipoles" in found.problems[0].message
