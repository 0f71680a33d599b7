"""Other people's recordings and results, through the command that users run."""

import numpy as np
import pytest


def replay(acqd, folder, *arguments):
    acqd("replay", *arguments, "--columns", "hx,hy,hz,ex,ey", "--invert", "ex,ey", "--out", folder)
    return np.genfromtxt(folder / "sounding.csv", delimiter=",", names=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(("local", "remote"), [("test1", "test2"), ("test2", "test1")])
def test_the_half_space_pair(acqd, reference_data, tmp_path, local, remote):
    local, remote = (reference_data / "halfspace" / f"{name}.asc" for name in (local, remote))
    rows = replay(acqd, tmp_path, local, "--rate", 1, "--remote", remote)
    rows = rows[(rows["period_s"] >= 4.6) & (rows["period_s"] <= 110)]
    assert len(rows) == 9
    for mode, phase in (("xy", 45), ("yx", -135)):
        assert rms(rows[f"rho_{mode}"] / 100 - 1) < 0.013
        assert rms(rows[f"phase_{mode}"] - phase) < 0.4


def test_doliani_agrees_with_emtf(acqd, reference_data, tmp_path):
    folder = reference_data / "doliani"
    tables = [f"--response={n}={folder}/response_{n}.csv" for n in ("hx", "hy", "hz", "ex", "ey")]
    rows = replay(acqd, tmp_path, folder / "d05_counts.asc", "--rate", 2, *tables)
    rows = rows[(rows["period_s"] >= 2.3) & (rows["period_s"] <= 90)]
    assert len(rows) == 11
    emtf = np.genfromtxt(folder / "emtf_robust.csv", delimiter=",", names=True)[:19]
    for z in ("zxy", "zyx"):
        ours, theirs = (table[f"{z}_re"] + 1j * table[f"{z}_im"] for table in (rows, emtf))
        ratio = ours / np.exp(
            np.interp(np.log(rows["period_s"]), np.log(emtf["period_s"]), np.log(theirs))
        )
        assert rms(np.abs(ratio) ** 2 - 1) < 0.08
        assert rms(np.angle(ratio, deg=True)) < 1.5


def test_a_reference_out_of_step_is_named(acqd, reference_data, tmp_path):
    local, remote = (np.loadtxt(reference_data / f"halfspace/test{n}.asc") for n in (1, 2))
    np.save(tmp_path / "local.npy", local[:-2])
    np.save(tmp_path / "remote.npy", remote[2:])
    options = ["--remote", tmp_path / "remote.npy", "--rate", 1, "--out", tmp_path]
    assert "lag the reference's by 2 s" in acqd("replay", tmp_path / "local.npy", *options).stderr
