"""`acqd model`, `invert`, `inversion-data`, `thin-sheet` and `melt`."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest
import tomli_w

from acqd import read_sounding
from tests.modelling.test_inversion import TABLES
from tests.paths import ROOT


@pytest.fixture(scope="module")
def edi(acqd, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    (folder / "model.toml").write_text(tomli_w.dumps(TABLES | {"strike_deg": 0}))
    assert "8 EDI files" in acqd("model", folder / "model.toml", "--out", folder / "edi").stdout
    return folder / "edi"


def test_a_models_soundings_give_it_back(acqd, edi, tmp_path):
    options = "--error-floor", 2, "--alter", "1500,3500,500,1500=100", "--out", tmp_path
    assert "the data object" in acqd("invert", edi, *options).stdout
    fit = json.loads((tmp_path / "fit.json").read_text())
    assert fit["misfit"] < 1.05
    assert fit["alterations"][0]["misfit"] > 3
    cells = np.genfromtxt(tmp_path / "section.csv", delimiter=",", names=True)
    lowest = cells[cells["resistivity"].argmin()]
    assert 1500 < lowest["distance_m"] < 3500
    assert 500 < lowest["depth_m"] < 1500
    assert (tmp_path / "section.png").stat().st_size > 10_000
    assert (tmp_path / "fit.pdf").stat().st_size > 10_000


def test_too_few_sites_get_a_message_and_no_picture(acqd, edi, tmp_path):
    done = acqd("invert", edi / "S01.edi", edi / "S02.edi", "--out", tmp_path / "out", status=2)
    assert "not 2" in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_faulty_model_names_its_key(acqd, tmp_path):
    (tmp_path / "m.toml").write_text(tomli_w.dumps(TABLES | {"layer": "10", "periods_s": [0]}))
    error = acqd("model", tmp_path / "m.toml", "--out", tmp_path, status=2).stderr
    assert "did you mean layers?" in error
    assert "periods_s[1]" in error


def test_other_programs_get_their_own_signs_and_units(acqd, edi, tmp_path):
    sounding, _ = read_sounding(edi / "S01.edi")
    z, rho = sounding.z[0], np.log10(sounding.rho[0])

    def rows(program, width, *options):
        acqd("inversion-data", edi, "--for", program, "--to", tmp_path / "data", *options)
        lines = (tmp_path / "data").read_text().splitlines()
        return [row for row in map(str.split, lines) if len(row) == width and row[0][0].isdigit()]

    xx, xy, yx = rows("modem-3d", 11)[:3]
    assert (xx[7], complex(*map(float, yx[8:10]))) == ("ZXX", pytest.approx(z[1, 0], rel=1e-5))
    assert float(xy[10]) == pytest.approx(0.05 * abs(z[0, 1] * z[1, 0]) ** 0.5, rel=1e-5)
    tm = next(row for row in rows("modem-2d", 11, "--strike", 0) if row[7] == "TM")
    assert complex(*map(float, tm[8:10])) == pytest.approx(z[1, 0], rel=1e-5)
    expected = [
        rho[0, 1],
        sounding.phase_deg[0, 0, 1],
        rho[1, 0],
        sounding.phase_deg[0, 1, 0] + 180,
    ]
    for program, width, column, codes in (
        ("occam2d", 5, 2, [1, 2, 5, 6]),
        ("mare2dem", 6, 0, [123, 104, 125, 106]),
    ):
        first = np.array(rows(program, width, "--strike", 0)[:4], dtype=float)
        assert first[:, column].tolist() == codes
        assert first[:, -2] == pytest.approx(expected, abs=1e-3)
        assert first[:2, -1] == pytest.approx([0.04343, 2.865], rel=1e-3)


@pytest.mark.parametrize(
    ("program", "column", "codes"), [("occam2d", 2, [3, 4]), ("mare2dem", 0, [133, 134])]
)
def test_other_programs_get_a_tipper_that_points_away_from_the_conductor(
    acqd, edi, tmp_path, program, column, codes
):
    """Hz / Hy with z down: Ampère's law makes it negative before a line current, along y."""
    options = "--modes", "tipper", "--strike", 0, "--to", tmp_path / "data"
    acqd("inversion-data", edi, "--for", program, *options)
    rows = np.loadtxt((tmp_path / "data").read_text().splitlines()[-64:])
    assert rows[:, column].tolist() == codes * 32
    tipper = (rows[::2, -2] + 1j * rows[1::2, -2]).reshape(8, 4)
    assert tipper[1] == pytest.approx(read_sounding(edi / "S02.edi")[0].tipper[:, 1], abs=1e-4)
    assert tipper[1, 2].real < -0.1 < 0.1 < tipper[4, 2].real
    assert rows[:, -1] == pytest.approx(0.02)


def test_arrows_point_at_the_sea(acqd, edi, tmp_path):
    points = [(46.5 + i / 10, -1 + j / 10) for i in range(12) for j in range(24)]
    lines = [f"{north:g},{east:g},{-3000 if east < -0.3 else 200}" for north, east in points]
    (tmp_path / "map.csv").write_text("\n".join(["lat,lon,elevation_m", *lines]))
    options = "--period", 1500, "--sites", edi, "--out", tmp_path
    assert "no tipper at this period" in acqd("thin-sheet", tmp_path / "map.csv", *options).stdout
    sites = np.genfromtxt(tmp_path / "sites.csv", delimiter=",", names=True)
    assert (-sites["sheet_tzy_re"] < -0.3).all()
    assert (tmp_path / "arrows.png").exists()
    (tmp_path / "map.csv").write_text("\n".join(["lat,lon,elevation_m", *lines[1:]]))
    assert "even grid" in acqd("thin-sheet", tmp_path / "map.csv", *options, status=2).stderr


def test_melt_is_a_range_with_its_law(acqd):
    text = acqd("melt", 10, "--law", "rhyolite", "--celsius", 1000, "--water", 2.5).stdout
    assert "Guo et al., 2016" in text
    assert "about 6.1 to 20 %" in text
    assert "no share of it will do" in acqd("melt", 0.1, "--fluid", 1, status=2).stderr


def test_a_long_box_gives_the_2d_answer():
    """In a process of its own, because emg3d is far too slow without its compiler."""
    code = """
from benchmarks.magma import Model3d, over_2d
box = dict(resistivity=5, distance_m=(-500, 500), depth_m=(400, 1400), along_strike_m=(-15e3, 15e3))
model = Model3d(layers="100:1000,30", sites_m=[0, 750, 1500], periods_s=[0.3], boxes=[box])
print(abs(over_2d(model) - 1).max())
"""
    compiling = os.environ | {"NUMBA_DISABLE_JIT": "0"}
    assert (
        float(subprocess.check_output([sys.executable, "-c", code], env=compiling, cwd=ROOT)) < 0.05
    )
