import subprocess
import sys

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
