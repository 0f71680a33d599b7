import os
import shutil
import subprocess
import sys

import pytest

from tests.paths import ROOT

UNIT = ROOT / "systemd" / "acqd@.service"


def verify(tool, folder, text):
    # The check needs the program to exist.
    (folder / UNIT.name).write_text(text.replace("/opt/acqd/bin/acqd", f"{sys.executable} -m acqd"))
    command = [tool("systemd-analyze"), "verify", "--recursive-errors=no", "--man=no"]
    return subprocess.run(
        [*command, folder / "acqd@base.service"], capture_output=True, text=True, check=False
    )


def test_systemd_accepts_the_unit_and_would_notice_a_misspelling(tool, tmp_path):
    done = verify(tool, tmp_path, UNIT.read_text())
    assert done.returncode == 0, done.stderr
    assert "acqd@" not in done.stderr
    done = verify(tool, tmp_path, UNIT.read_text().replace("WatchdogSec", "WatchdogSecs"))
    assert done.returncode != 0
    assert "WatchdogSecs" in done.stderr


def test_mth5_is_written_without_a_home_to_write_to(acqd, tmp_path):
    pytest.importorskip("h5py")
    run = shutil.copytree(ROOT / "tests/store/data/run-v1", tmp_path / "run")
    (tmp_path / "file").touch()  # not even root can make a folder below it
    unset = ("XDG_", "MPLCONFIGDIR", "MT_METADATA")
    env = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
    acqd("export", run, "--to", tmp_path / "a.h5", env=env | {"HOME": str(tmp_path / "file/home")})
    assert (tmp_path / "a.h5").read_bytes().startswith(b"\x89HDF")
