"""A flawed record is named, and never becomes a confident wrong number."""

import numpy as np
import pytest

from acqd.dsp.recording import Channel
from acqd.dsp.response import Response, Table
from acqd.estimate.engine import process
from benchmarks.sites import NAMES, truth
from tests.estimate.helpers import misfit, quiet_data, recording


def assert_honest(sounding):
    """Whatever is given lies near the truth, or has an error bar that owns up."""
    true = truth(1 / sounding.period_s)[:, :2]
    size = np.linalg.norm(true, axis=(1, 2))[:, None, None]
    assert not (np.abs(sounding.z - true) > 4 * sounding.z_err + 0.02 * size).any()


def test_five_minutes_give_the_periods_that_they_can():
    sounding = process(recording(quiet_data()[0][:, :300])).sounding()
    assert sounding.period_s == pytest.approx([4, 16 / 3, 8, 32 / 3])
    assert misfit(sounding) < 0.05


@pytest.mark.parametrize("samples", [0, 1, 33, 100])
@pytest.mark.parametrize("estimator", ["robust", "bins", "best", "mean"])
def test_less_gives_an_empty_sounding(samples, estimator):
    assert process(recording(quiet_data()[0][:, :samples])).sounding(estimator).rows() == []


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("value", "word"), [(0, "dead"), (1234.5, "dead"), (np.nan, "NaN"), (1e32, "NaN")]
)
def test_a_dead_channel_is_named_and_spares_the_others(name, value, word):
    local = quiet_data()[0][:, :3000]
    local[NAMES.index(name)] = value
    sounding = process(recording(local)).sounding()
    assert [w for w in sounding.warnings if w.startswith(name) and word in w]
    given = np.isfinite(np.hstack([sounding.z[:, :, 0], sounding.tipper[:, :1]])).any(axis=0)
    assert given.tolist() == [name not in (output, "hx", "hy") for output in ("ex", "ey", "hz")]
    assert_honest(sounding)


@pytest.mark.parametrize("name", ["hx", "hy", "ex", "ey"])
@pytest.mark.parametrize("size", [1e-3, 30])
def test_a_channel_of_pure_noise_is_named(name, size):
    local, _ = quiet_data()
    local[NAMES.index(name)] = size * np.random.default_rng(1).standard_normal(local.shape[1])
    sounding = process(recording(local)).sounding()
    assert [w for w in sounding.warnings if name in w and "dead" in w]
    assert_honest(sounding)


def test_one_coil_wired_to_both_inputs_is_named():
    local, _ = quiet_data()
    local[1] = 0.7 * local[0]
    sounding = process(recording(local)).sounding()
    assert len(sounding) == 0
    assert "not two independent signals" in sounding.warnings[0]


@pytest.mark.parametrize("name", ["hy", "ex"])
def test_clipping_is_named_and_left_out(name):
    local, _ = quiet_data()
    row = NAMES.index(name)
    rails = tuple(np.quantile(local[row], [0.05, 0.95]))
    local[row] = local[row].clip(*rails)
    names = [Channel(n, rails=rails if n == name else None) for n in NAMES]
    sounding = process(recording(local, names=names)).sounding()
    assert sounding.warnings[0].startswith(f"{name} is clipped in 1640 samples (10 %)")
    assert misfit(sounding, 12) < 0.01
    assert_honest(sounding)


def test_periods_beyond_a_response_table_are_named_and_left_out():
    table = Response(tables=(Table((0.05, 1.0), (1.0, 1.0), (0.0, 0.0)),))
    sounding = process(
        recording(quiet_data()[0], names=[Channel("hx", table), *NAMES[1:]])
    ).sounding()
    assert sounding.period_s.max() == 16
    assert sounding.warnings[0].startswith("hx has no calibration at")


@pytest.mark.parametrize("fault", ["dead", "unrelated"])
def test_a_useless_reference_is_never_passed_off_as_one(fault):
    local, remote = quiet_data()
    remote = remote * 0 if fault == "dead" else np.roll(remote, 5000, axis=1)
    sounding = process(recording(local, cuts=[8000]), recording(remote)).sounding()
    assert [w for w in sounding.warnings if "reference" in w and fault in w]
    assert sounding.reference is None
    assert misfit(sounding) < 0.01


def test_a_station_without_electrodes_gives_its_tipper():
    sounding = process(recording(quiet_data()[0][:3])).sounding()
    assert sounding.warnings == ()
    assert np.isnan(sounding.z).all()
    assert np.abs(sounding.tipper - truth(1 / sounding.period_s)[:, 2])[:8].max() < 0.005
    assert sounding.quality[0] == "good"
