"""Every command but run, demo and simulate, in a Python that lacks what Windows lacks."""

import pkgutil
import signal
import subprocess
import sys

import pytest

import acqd as package
from acqd.bus.health import Status
from acqd.bus.messages import Reply
from tests.bus.helpers import Listener, wait_until
from tests.station.helpers import Process, site
from tests.store.helpers import blocks, layout, stored, survey

LIKE_WINDOWS = """
import asyncio, os, signal, socket, sys

for name in "termios fcntl pwd grp resource tty pty".split():
    sys.modules[name] = None
for name in "pread pwrite fdatasync statvfs sched_getaffinity getuid openpty O_DIRECTORY".split():
    delattr(os, name)
del signal.SIGHUP


def missing(*_):
    raise NotImplementedError


class Proactor(asyncio.SelectorEventLoop):
    add_reader = add_writer = missing


asyncio.SelectorEventLoop.add_signal_handler = missing
asyncio.events.new_event_loop = Proactor
"""
IN_TURN = """
import sys
from acqd.cli import build_app

app = build_app()
for line in sys.argv[1:]:
    assert not app(line.split(), standalone_mode=False), line
"""


@pytest.fixture
def like_windows(tmp_path, monkeypatch):
    """For every Python that is started from here on."""
    (tmp_path / "sitecustomize.py").write_text(LIKE_WINDOWS)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)


def test_every_module_loads(like_windows):
    names = [found.name for found in pkgutil.walk_packages(package.__path__, "acqd.")]
    imports = ", ".join(name for name in names if name != "acqd.__main__")
    subprocess.run([sys.executable, "-c", f"import {imports}"], check=True)
    assert subprocess.run([sys.executable, "-c", "import termios"], capture_output=True).returncode


def test_the_commands_that_end_by_themselves(like_windows, tmp_path, mosquitto):
    run = stored(tmp_path / "data", "a", [layout(), *blocks(survey(6000, 0.05)[0], 6000)]).path
    broker = f"--broker {mosquitto.url}"
    with site(tmp_path).serve(speed=200, port=0) as address:  # pyserial would pick its POSIX half
        lines = [
            *("drivers", "schemas --out schemas", "init site", "check site/station.toml"),
            f"read mt_boards {address} --samples 2",
            *("verify data", f"reprocess {run}", f"edit {run} --invert hz", f"analyze {run}"),
            *(f"export {run} --to a.edi", f"export {run} --to a.mseed", f"report {run}"),
            "plot a.edi --kind sounding --dpi 30",
            f"replay a.mseed --out again {broker}",
            *(f"watch --once {broker}", "info a.mseed", "survey data --out survey --jobs 1"),
            "csamt plan --resistivity 100 --frequency 8 --offset 4000",
        ]
        subprocess.run([sys.executable, "-c", IN_TURN, *lines], check=True)
    assert all((tmp_path / name).exists() for name in ("plot.png", "again/sounding.edi"))


def test_the_commands_that_wait_for_a_station_or_a_signal(like_windows, tmp_path, mosquitto):
    broker = "--broker", mosquitto.url
    with (
        Listener(mosquitto.port) as station,
        Process(tmp_path, "web", *broker, "--http-port", 0) as web,
        Process(tmp_path, "collect", *broker, "--out", "collected") as collect,
    ):
        station.publish("mt/a/status", Status(station="a", state="idle").encode(), retain=True)
        with Process(tmp_path, "ctl", *broker, "a", "stop") as ctl:
            asked = station.wait("mt/a/cmd")
            station.publish("mt/a/reply", Reply(id=asked["id"], ok=True).encode())
            assert '"ok": true' in ctl.wait()
        wait_until(lambda: "http://" in web.log.read_text())
        wait_until(lambda: "collecting" in collect.log.read_text())
        web.end()
        collect.end(signal.SIGTERM)
