import json
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

from acqd.analysis.layered import Layers
from acqd.csamt.geometry import element, impedance
from acqd.errors import AcqdError, InputError
from acqd.store.csamt import load_csamt, save_csamt
from benchmarks.csamt import simulated
from tests.csamt.helpers import csamt, half_space_sounding, loop, wire
from tests.paths import ROOT

HEADER = "frequency_hz,z_re,z_im,z_err\n"


def test_invert_recovers_two_layers_with_empymod(tmp_path):
    hertz = np.array([1.0, 16, 256])
    z = element(impedance([wire(2000)], simulated(Layers.parse("100:300,10"), hertz)), "xy")
    rows = np.column_stack([hertz, z.real, z.imag, 0.02 * np.abs(z)])
    np.savetxt(path := tmp_path / "z.csv", rows, delimiter=",", header=HEADER[:-1], comments="")
    geometry = ("--source", "hed", "--offset", 2000)
    found = json.loads(csamt("invert", path, *geometry, "--start", "120:240,12", "--json").stdout)
    assert found["resistivity"] == pytest.approx([100, 10], rel=1e-3)
    assert found["thickness"] == pytest.approx([300], rel=1e-3)
    assert (found["unresolved"], found["fits"]) == ([], True)
    assert 1 < found["thickness_err"][0] < 30
    assert [row["z_im"] for row in found["predicted"]] == pytest.approx(z.imag, rel=1e-3)


def test_invert_takes_the_geometry_from_a_run(tmp_path):
    save_csamt(tmp_path, half_space_sounding((loop(1500, 40),), 70, [1, 100]))
    text = csamt("invert", tmp_path, "--start", 50, "--component", "yx").stdout
    assert re.search(r"resistivity +\[70(\.00\d)?\]\nthickness +\[\]", text)


def test_a_stored_curve_reads_back_as_csv_and_json(tmp_path):
    sounding = half_space_sounding()
    save_csamt(tmp_path, sounding)
    assert load_csamt(tmp_path) == sounding
    geometry = ("--source", "hed", "--offset", 3000, "--angle", 30)
    from_csv = csamt("show", tmp_path / "csamt-xy.csv", *geometry).stdout
    assert "not unique" in from_csv
    assert from_csv.partition("\n")[2] in csamt("show", tmp_path).stdout


def test_a_damaged_or_newer_result_is_explained(tmp_path):
    for text, message in (("{", "is damaged"), ('{"version": 2}', "needs a newer acqd")):
        (tmp_path / "csamt.json").write_text(text)
        with pytest.raises(AcqdError, match=message):
            load_csamt(tmp_path)


def test_a_reversed_sign_is_pointed_out(tmp_path):
    (path := tmp_path / "z.csv").write_text(HEADER + "4096,-1,-1,0.01\n")
    assert "is reversed" in csamt("show", path, "--source", "vmd", "--offset", 3000).stderr


def test_plan_gives_three_skin_depths_and_the_critical_frequency():
    found = json.loads(csamt("plan", "--resistivity", 100, "--offset", 3000, "--json").stdout)
    by_frequency = {row["frequency_hz"]: row for row in found["frequencies"]}
    assert by_frequency[1]["far_offset_m"] == pytest.approx(3 * 503.3 * 10, rel=1e-3)
    assert found["critical_hz"] == pytest.approx(25.33, rel=1e-3)
    assert [by_frequency[hz]["zone"] for hz in (0.5, 16, 32)] == ["near", "transition", "far"]
    assert by_frequency[4096]["cagniard_ratio"] == pytest.approx(1, abs=1e-3)


def test_the_documented_plan_is_what_the_command_prints():
    page = (ROOT / "docs/guides/csamt.md").read_text("utf-8")
    line, shown = re.search(r"\$ acqd csamt (plan .*?)\n(.*?)```", page, re.DOTALL).groups()
    assert csamt(*shlex.split(line)).stdout == shown


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,1,1,0.1", "--source vmd", "geometry is missing"),
        ("1,1,1,0.1", "--offset 100", "geometry is missing"),
        ("1,1,1,0.1", "--source vmd --offset -5", "offset must lie between"),
        ("1,1,1,0.1", "--source vmd --offset 100 --angle 30", "only to a wire"),
        ("1,1,1,0.1", "--source vmd --offset 100 --component yx", "no yx curve"),
        ("1,1,1,0", "--source vmd --offset 100 --error-floor 0", "no z_err"),
        ("1,1,1,0.1\n0,1,1,0.1", "--source vmd --offset 100", "z.csv, line 3: frequency_hz"),
        ("1,1,1,0.1\n2,1,,0.1", "--source vmd --offset 100", "line 3: z_re and z_im"),
        ("1,1,1,-0.1", "--source vmd --offset 100", "line 2: z_err"),
    ],
)
def test_bad_input_is_explained(rows, options, message, tmp_path):
    (path := tmp_path / "z.csv").write_text(f"{HEADER}{rows}\n")
    with pytest.raises(InputError, match=message):
        csamt("invert", path, "--start", 100, *options.split())


def test_without_empymod_only_the_inversion_is_missing(tmp_path):
    save_csamt(tmp_path, half_space_sounding())
    script = (
        "import sys; sys.modules['empymod'] = None; import acqd.station.service, firmware_sim; "
        "from acqd.cli import main; main()"
    )
    command = [sys.executable, "-c", script, "csamt", "invert", tmp_path, "--start", "100"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 1
    assert done.stderr == (
        "acqd: fitting layers needs an extra: run pip install '.[csamt]' in acqd's checkout\n"
    )
