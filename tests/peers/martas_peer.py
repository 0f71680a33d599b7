"""MARTAS itself, which reads an emulated LEMI-025 on a pseudo-terminal."""

import os
import secrets
import select
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from acqd import hal
from firmware_sim.devices.lemi import Lemi025
from firmware_sim.ports import Pty
from tests.bus.helpers import DEADLINE_S, Mosquitto, wait_until
from tests.drivers import earth
from tests.drivers.helpers import World, assert_gaps_are_recorded, fields
from tests.peers.stations import Pair

SENSOR = "LEMI025_1_0001"
XYZ = "hx", "hy", "hz"
FIELD_NT = np.array([21_000, -1_300, 44_000])


class Observatory:
    """MARTAS, with one frame fed to it at a time, so that it can run far ahead of real time."""

    def __init__(self, python, broker, folder):
        self.python, self.broker, self.folder = python, broker, folder
        self.address = f"{broker.url}/WIC/{SENSOR}"
        self.first = self.second = round(time.time()) - 500
        signal = earth.signal(earth.spectra(10, 2)[1][:3], 10, 3, self.first)
        self.unit = Lemi025(lambda time_s: FIELD_NT + signal(time_s), lambda: self.first)

    @contextmanager
    def running(self, stack=1):
        self._port = Pty(replugged=False)
        port = self._port.address
        (self.folder / "sensors.cfg").write_text(
            f"{SENSOR},{port[1:]},57600,8,1,N,passive,None,-,{stack},Lemi,LEMI025,1,0001,-,A2,GPS,"
            "magnetism,variometer\n"
        )
        settings = {
            "station": "WIC",
            "sensorsconf": self.folder / "sensors.cfg",
            "bufferdirectory": self.folder,
            "serialport": "/",
            "broker": "127.0.0.1",
            "mqttport": self.broker.port,
            "mqttdelay": 60,
            "payloadformat": "martas",
            "logging": "sys.stdout",
            "debug": False,
        }
        file, log = self.folder / "martas.cfg", self.folder / "martas.log"
        file.write_text("".join(f"{key}  :  {value}\n" for key, value in settings.items()))
        command = [self.python.with_name("acquisition"), "-m", file]
        environment = os.environ | {"HOME": str(self.folder), "PYTHONUNBUFFERED": "1"}
        with (
            log.open("wb") as output,
            subprocess.Popen(command, stdout=output, stderr=output, env=environment) as martas,
        ):
            try:
                ready = "Starting reactor", "Connected with result code"
                wait_until(lambda: martas.poll() or all(w in log.read_text() for w in ready))
                assert martas.poll() is None, log.read_text()
                yield
            finally:
                martas.kill()
                self._port.close()

    def feed(self, seconds):
        """Gives the frames. MARTAS publishes each when the next begins."""
        frames = [self.unit.frame(self.second + n) for n in range(seconds)]
        for frame in frames:
            assert self._port.write(frame) == len(frame)
            # Of two frames that it reads at once, MARTAS publishes one.
            end_s = time.monotonic() + DEADLINE_S
            while select.select([self._port._far], [], [], 0)[0]:
                assert time.monotonic() < end_s, "MARTAS does not read"
                time.sleep(0.0005)
        self.second += seconds
        return frames


def low_port():
    """A free one. MARTAS insists on TLS from port 8883 up."""
    while True:
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", 7000 + secrets.randbelow(900)))
            return probe.getsockname()[1]


@pytest.fixture
def observatory(peer_python, tool, tmp_path):
    python = peer_python("martas", "martas==2.0.1")
    with Mosquitto(tool("mosquitto"), tmp_path, port=low_port()) as broker:
        yield (observatory := Observatory(python, broker, tmp_path))
    observatory.unit.port.close()


@pytest.fixture
def world(monkeypatch):
    with World(monkeypatch) as world:
        yield world


def instrument_for(driver, address):
    device = hal.DeviceSettings(driver=driver, address=address)
    return hal.Instrument({driver: device}, dict.fromkeys(XYZ, hal.ChannelSettings()))


def gather(instrument, enough):
    found = []
    wait_until(lambda: found.extend(instrument.read(0.05)) or enough(found))
    return found


def samples(found):
    return sum(e.data.shape[1] for e in found if isinstance(e, hal.SampleBlock))


def test_martas_and_the_lemi025_driver_read_the_same_frames_alike(observatory, world):
    with observatory.running(), instrument_for("martas", observatory.address) as instrument:
        instrument.start({"main": hal.BandSetup()})
        frames = observatory.feed(32)
        times, theirs = fields(gather(instrument, lambda found: samples(found) >= 300))
    unit = world.connect(Lemi025(observatory.unit.signal, world.utc))
    waiting = iter(frames)
    unit.tamper = lambda second, frame: next(waiting, b"")
    device = {"driver": "lemi025", "address": unit.port.address, "control": "listen"}
    direct = world.instrument({"lemi": device}, {name: {} for name in XYZ})
    direct.start({"main": hal.BandSetup()})
    our_times, ours = fields(world.run(direct, 34))
    assert our_times[:300].tolist() == times[:300].tolist()
    np.testing.assert_allclose(ours[:, :300], theirs[:, :300], atol=1e-3, rtol=0)
    assert times[0] == pytest.approx(observatory.first - 0.3, abs=1e-6)
    np.testing.assert_allclose(theirs.T, [unit.signal(t) for t in times], atol=1e-4, rtol=0)


def test_rows_that_stacking_loses_are_gaps_and_are_named(observatory):
    with observatory.running(stack=3), instrument_for("martas", observatory.address) as instrument:
        instrument.start({"main": hal.BandSetup()})
        observatory.feed(42)
        found = gather(instrument, lambda found: "set stack to 1" in repr(found))
    times, values = fields(found)
    np.testing.assert_allclose(
        values.T, list(map(observatory.unit.signal, times)), atol=1e-4, rtol=0
    )
    assert set(assert_gaps_are_recorded(found)) == {10}


def test_the_tipper_is_published_and_referenced_across_a_restart(observatory, tool, tmp_path):
    def edit(tables):
        tables["devices"]["martas"]["address"] = observatory.address

    def feed_until(condition):
        wait_until(lambda: observatory.feed(10) and (time.sleep(0.1) or condition()))

    with Pair(tool("mosquitto"), tmp_path, "martas", edit) as pair:
        with observatory.running():
            feed_until(lambda: min(map(pair.windows, pair.daemons)) > 50)
        observatory.second += 77
        with observatory.running():
            before = pair.windows("remote")
            feed_until(lambda: min(map(pair.windows, pair.daemons)) > 1.5 * before + 50)
            soundings = [pair.sounding(name).take(np.arange(6)) for name in pair.daemons]
        gaps = pair.end()
    for sounding in soundings:
        np.testing.assert_allclose(sounding.tipper, [earth.TIPPER] * 6, rtol=0.02)
    assert soundings[1].referenced.all()
    # MARTAS was ended with one frame unpublished.
    assert gaps == [[780], [780]]
