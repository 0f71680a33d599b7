"""Other people's recordings and results, through the command that users run."""

import numpy as np
import pytest

from benchmarks import outside


@pytest.mark.parametrize(("local", "remote"), [("test1", "test2"), ("test2", "test1")])
def test_the_half_space_pair(reference_data, local, remote):
    periods, rho_percent, phase_deg = outside.half_space(reference_data, local, remote)
    assert periods == 9
    assert rho_percent.max() < 1.3
    assert phase_deg.max() < 0.4


def test_doliani_agrees_with_emtf(reference_data):
    periods, rho_percent, phase_deg = outside.doliani(reference_data)
    assert periods == 11
    assert rho_percent.max() < 8
    assert phase_deg.max() < 1.5


def test_a_reference_out_of_step_is_named(acqd, reference_data, tmp_path):
    local, remote = (np.loadtxt(reference_data / f"halfspace/test{n}.asc") for n in (1, 2))
    np.save(tmp_path / "local.npy", local[:-2])
    np.save(tmp_path / "remote.npy", remote[2:])
    options = ["--remote", tmp_path / "remote.npy", "--rate", 1, "--out", tmp_path]
    assert "lag the reference's by 2 s" in acqd("replay", tmp_path / "local.npy", *options).stderr
