"""The example in docs/guides/writing-a-driver.md, installed and run as the page says."""

import os
import re
import runpy
import subprocess
import sys
import time

import pytest

from firmware_sim.devices.line import SerialDevice
from tests.paths import ROOT

GUIDE = (ROOT / "docs/guides/writing-a-driver.md").read_text()
FILES = dict(re.findall(r"(?ms)^`([\w.]+)`:\n\n```\w+\n(.*?)^```", GUIDE))


class TinyAdc(SerialDevice):
    rate_hz = 0

    def _obey(self, data):
        *lines, rest = data.split(b"\n")
        for line in lines:
            self.rate_hz = int(line.split()[1]) if line.startswith(b"START") else 0
            self.began_s, self.counter = time.monotonic(), 0
            self.send(line + b"\n")
        return rest

    def _speak(self):
        if not self.rate_hz or self.counter > (time.monotonic() - self.began_s) * self.rate_hz:
            return None
        self.counter += 1
        return b"%d,-120,4,9000*%d\n" % (self.counter, (self.counter + 8884) % 256)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The project's folder, with pip's installation in `site`."""
    folder = tmp_path_factory.mktemp("tiny")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--disable-pip-version-check"]
    command = [sys.executable, "-m", "pip", "install", *offline, "--target", "site", "."]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder


def test_the_example_is_short():
    assert FILES["tiny_adc.py"].count("\n") < 100


def test_acqd_reads_it_through_its_entry_point(acqd, installed):
    env = os.environ | {"PYTHONPATH": str(installed / "site")}
    with TinyAdc().serve() as port:
        done = acqd("read", "tiny_adc", port, "--samples", 3, "--option", "baud=9600", env=env)
    rows = [line.partition(",")[2] for line in done.stdout.splitlines()]
    assert rows == ["hx_mV,hy_mV,hz_mV"] + ["-15,0.5,1125"] * 3


def test_it_conforms(installed, monkeypatch):
    monkeypatch.syspath_prepend(installed / "site")
    units = []

    def emulator():
        units.append(TinyAdc())
        return units[-1].serve()

    runpy.run_path(installed / "test_tiny_adc.py")["test_conformance"](emulator)
    assert sum(b"START 50" in unit.received for unit in units) >= 5
