"""`acqd info`, and Zonge's AVG for `acqd csamt`."""

import json
import math
import re
import shutil

import numpy as np
import pytest
from typer.testing import CliRunner

from acqd.cli import build_app
from acqd.errors import InputError
from tests.formats.dataloggers import writers
from tests.formats.helpers import fields, metronix_text, write_stamped
from tests.paths import ROOT

GEOMETRY = ("--source", "hed", "--offset", "6000")


def acqd(*words):
    result = CliRunner().invoke(build_app(), [*map(str, words)], catch_exceptions=False)
    return " ".join(result.output.split())


def test_a_loggers_folder_shows_times_gaps_and_what_is_not_calibrated(tmp_path):
    writers.phoenix_continuous(tmp_path)
    writers.phoenix_bursts(tmp_path)
    next(tmp_path.glob("1/*00000002.td_150")).unlink()
    (tmp_path / "502_5FA23A8E.scal.json").unlink()
    shown = acqd("info", tmp_path)
    for text in (
        "time series (Phoenix MTU-5C)",
        "site L1-07, -31.500000°, 140.250000°, 123 m",
        "150 Hz: 4350 samples, 29 s times 2023-11-14 22:14:01 to 2023-11-14 22:14:30 UTC gaps none",
        "2400 Hz, bursts: 9600 samples",
        "gaps 3, 87 s in all 29 s from 2023-11-14 22:14:05",
        "hx NOT CALIBRATED, in mV",
        "502_*.scal.json is not in",
        "80 m, at 0° (assumed); 1500 samples missing",
    ):
        assert text in shown


def test_each_file_of_a_mixed_folder_is_told_apart(tmp_path):
    write_stamped(tmp_path / "site.csv", "hx,hy,hz,ex,ey", fields(600))
    (tmp_path / "coil.txt").write_text(metronix_text())
    (tmp_path / "notes.md").write_text("It rained.\n")
    (tmp_path / "result.csv").write_text("period_s,zxy_re,zxy_im\n1,2,2\n10,1,1\n")
    shown = acqd("info", tmp_path)
    for text in (
        "coil.txt: calibration #on 41 rows, in mV per nT",
        "#off 41 rows",
        "notes.md: not understood",
        "result.csv: sounding",
        "periods 2, 1 to 10 s elements zxy at 2",
        "site.csv: time series (text), 1 file",
        "1 Hz: 600 samples",
    ):
        assert text in shown


def test_what_a_file_does_not_say_is_asked_for(tmp_path):
    np.savetxt(path := tmp_path / "plain.txt", fields(600).T)
    with pytest.raises(InputError, match=r"as a time series.*--rate"):
        acqd("info", path)
    assert "times 0 s to 300 s, no date" in acqd("info", path, "--rate", 2)
    with pytest.raises(InputError, match="no such file"):
        acqd("info", tmp_path / "absent")


def test_a_run_of_the_first_release(tmp_path):
    shutil.copytree(ROOT / "tests/store/data/run-v1", tmp_path / "run")
    shown = acqd("info", tmp_path)
    assert "run: run folder of" in shown
    assert re.search(r"1 Hz, low: 2225 samples.* UTC gaps .* hx in nT.* ex in mV/km", shown)


def test_every_real_file_is_understood(reference_data):
    folder = reference_data / "loggers"
    for name in ("ats", "atss", "z3d", "phoenix-mtu5a", "phoenix-mtu5c", "calibration", "iaga2002"):
        assert "not understood" not in acqd("info", folder / name)
    assert "13:22:25 to 2009-08-21 06:59:37" in acqd("info", folder / "atss")
    assert "from_iris_dmc.h5: there are no magnetic or electric" in acqd("info", folder / "mth5")
    assert "site BP03" in (shown := acqd("info", folder / "miniseed"))
    assert "site BOU" in shown


OLD = """\\ AMTAVG 7.76: "K1.fld"
skp Station Freq Comp Amps Emag Ephz Hmag Hphz Resistivity Phase %Emag sEphz %Hmag sHphz %Rho sPhz
 2 150.0 1024 ExHy 5.00 1 0 1 0 1.0e+2 {0} 1 1 1 1 4.0 20.0
 1 150.0  512 ExHy 5.00 1 0 1 0 9.0e+2 {0} 1 1 1 1 4.0 20.0
 2 150.0  256 ExHy 5.00 1 0 1 0 1.0e+2 {0} 1 1 1 1 * *
 2 200.0 1024 ExHy 5.00 1 0 1 0 3.0e+2 {0} 1 1 1 1 4.0 20.0
"""


@pytest.mark.parametrize("phase_mrad", [785.4, 785.4 - 1000 * math.pi])
def test_a_station_of_an_avg_file(tmp_path, phase_mrad):
    (path := tmp_path / "line.AVG").write_text(OLD.format(phase_mrad))
    with pytest.raises(InputError, match="choose one of the stations 150, 200"):
        acqd("csamt", "show", path, *GEOMETRY)
    found = json.loads(acqd("csamt", "show", f"{path}#150", *GEOMETRY, "--json"))
    low, high = found["curves"][0]["points"]
    assert (low["frequency_hz"], low["z_err"]) == (256, 0)
    measured = [high[key] for key in ("rho_cagniard", "rho_cagniard_err", "phase_deg")]
    assert measured == pytest.approx([100, 4, 45], rel=1e-4)
    assert "1 of 3 rows are skipped" in found["warnings"][0]
    assert len(found["warnings"]) == 1 + (phase_mrad < 0)


@pytest.mark.parametrize(
    ("pattern", "station", "e_over_b", "phase_mrad"),
    [("*K1.AVG", 150, 1873.9 / 0.84658, -662.8), ("*K2.AVG", 25, 897.35 / 1.3535, -353.4)],
)
def test_real_avg_files_give_the_ratio_of_their_fields(
    reference_data, pattern, station, e_over_b, phase_mrad
):
    (path,) = (reference_data / "soundings/avg").glob(pattern)
    found = json.loads(acqd("csamt", "show", f"{path}#{station}", *GEOMETRY, "--json"))
    lowest = found["curves"][0]["points"][0]
    expected = 4e-4 * np.pi * e_over_b * np.exp(1e-3j * phase_mrad)
    assert complex(lowest["z_re"], lowest["z_im"]) == pytest.approx(expected, rel=1e-3)
    assert f"{station} ExHy" in acqd("info", path)
