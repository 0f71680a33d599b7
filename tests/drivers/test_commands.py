"""`acqd read`, and `acqd run` from the presets, in real time."""

import os
import re
import socket
import subprocess
import sys
import time
import tomllib
from datetime import datetime

import libusb_package
import numpy as np
import pytest
import tomli_w
from typer.testing import CliRunner

from acqd.cli import build_app
from acqd.estimate.engine import process
from acqd.hal import BandSetup
from acqd.station.config.presets import write_preset
from acqd.station.config.station_file import load_settings, make_instrument
from acqd.store.edits.run import EditedRun
from acqd.store.reader import Run
from drivers.mcc1608fs_plus.protocol import PRODUCT, VENDOR
from firmware_sim.devices.lemi import Lemi025, Lemi417
from firmware_sim.devices.lemi424 import Lemi424
from firmware_sim.devices.mcc import Usb1608FsPlus
from tests.drivers import earth
from tests.drivers.helpers import USB, UsbBackend, steady
from tests.paths import ROOT

PRESETS = ["lemi025", "lemi417", "lemi424", "mcc1608fs_plus", "sr560", "martas", "soundcard"]


def hurrying(start_s, speed):
    began_s = time.monotonic()
    return lambda: start_s + speed * (time.monotonic() - began_s)


def read(*arguments):
    done = CliRunner().invoke(build_app(), ["read", *map(str, arguments)])
    assert done.exit_code == 0, done.exception
    return table(done.stdout)


def table(output):
    header, *rows = (line.split(",") for line in output.splitlines())
    times = np.array([datetime.fromisoformat(row[0]).timestamp() for row in rows])
    return header, times, np.array([row[1:] for row in rows], float)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        (Lemi417, "time hx_nT hy_nT hz_nT ex_mV/km ey_mV/km e3_mV/km e4_mV/km"),
        (Lemi424, "time hx_nT hy_nT hz_nT ex_mV/km ey_mV/km e3_mV/km e4_mV/km"),
        (Lemi025, "time hx_nT hy_nT hz_nT"),
    ],
)
def test_read_needs_no_options(model, columns):
    start_s, inputs = 1_304_985_557, len(columns.split()) - 1

    def signal(time_s):
        return np.array([13_156, -750, 42_000, 1, -2, 3, -4][:inputs]) + (time_s - start_s) % 500

    unit = model(signal, hurrying(start_s, 10))
    unit.filters = None
    with unit.serve() as port:
        header, times, values = read(model.__name__.lower(), port, "--samples", 13)
    assert header == columns.split()
    np.testing.assert_allclose(np.diff(times), [0.1 if model is Lemi025 else 1] * 12, atol=1e-6)
    np.testing.assert_allclose(values, [signal(time_s) for time_s in times], atol=1e-3, rtol=0)


def test_read_gives_the_usb_converters_millivolts(monkeypatch):
    volts = np.linspace(-9, 8.5, 8)
    backend = UsbBackend([Usb1608FsPlus(steady(volts))])
    monkeypatch.setattr(libusb_package, "get_libusb1_backend", lambda: backend)
    header, times, values = read("mcc1608fs_plus", USB, "--samples", 200)
    assert header == ["time", *(f"ch{n}_mV" for n in range(8))]
    np.testing.assert_allclose(np.diff(times), [0.001] * 199, atol=2e-6)
    np.testing.assert_allclose(values, [1000 * volts] * 200, atol=0.2)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_is_sound_with_and_without_its_suggestions(tmp_path, preset):
    file = write_preset(preset, tmp_path)
    assert preset in [device.driver for device in load_settings(file).devices.values()]
    text = re.sub(r"(?m)^# (?!calibration)(?=\[channels|\w+ = )", "", file.read_text())
    assert text.count("\n#") < file.read_text().count("\n#") - 5
    file.write_text(text)
    assert load_settings(file).site.elevation_m == 1450


def test_a_lemi_417_takes_relative_tables_for_its_fields(world, tmp_path):
    port = world.connect(Lemi417(lambda _: [0] * 7, world.utc)).port.address
    (tmp_path / "unit.rsp").write_text("0.001 1.0 0.0\n0.01 0.99 -3.0\n0.1 0.8 -30.0\n")
    channels = {name: {"calibration": "unit.rsp"} for name in ("hx", "ex")}
    tables = {"devices": {"lemi": {"driver": "lemi417", "address": port}}, "channels": channels}
    (tmp_path / "a.toml").write_text(tomli_w.dumps({"name": "a"} | tables))
    with make_instrument(load_settings(tmp_path / "a.toml")) as instrument:
        instrument.start({"main": BandSetup()})
        responses = [chain.channel.response(0.1) for chain in instrument.chains["main"].values()]
    np.testing.assert_allclose(responses, [100 * 0.8 * np.exp(-1j * np.pi / 6)] * 2)


@pytest.fixture
def station(tmp_path):
    """A preset with its port filled in, one short job, and a broker that refuses."""

    def write(preset, port, seconds):
        file = write_preset(preset, tmp_path)
        tables = tomllib.loads(file.read_text().replace("/dev/ttyUSB0", str(port)))
        tables["broker"]["url"] = f"mqtt://127.0.0.1:{deaf.getsockname()[1]}"
        tables["storage"] = {"warn_free_mb": 0, "reserve_mb": 0}
        tables["jobs"][0]["duration_s"] = seconds
        file.write_text(tomli_w.dumps(tables))
        return file

    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        yield write


def recorded(folder, samples):
    """The sounding's four shortest periods, once the run is shown to be whole."""
    (manifest,) = folder.glob("data/*/[!.]*/run.json")
    run = Run(manifest.parent)
    (span,) = run.spans()
    assert run.finished
    assert span.stop - span.start == pytest.approx(samples, abs=1)
    sounding = run.sounding()
    assert len(sounding) >= 4
    return sounding.take(np.arange(4))


def assert_uniform_earth(sounding):
    z = np.sqrt(5j * earth.RESISTIVITY / sounding.period_s)
    np.testing.assert_allclose(sounding.z[:, 0, 1], z, rtol=0.03)
    np.testing.assert_allclose(sounding.z[:, 1, 0], -z, rtol=0.03)


def test_a_lemi_417_sounds_the_earth(acqd, station, tmp_path):
    start_s = round(time.time())
    fields = earth.spectra(1, 20)[1]
    fields[3:] *= 100  # µV across 100 m
    signal = earth.signal(fields, 1, 7, start_s)
    unit = Lemi417(signal, hurrying(start_s, 2000))
    unit.frame(start_s)  # the first one designs the filters, which is slow
    with unit.serve() as port:
        acqd("run", station("lemi417", port, 3000), "--once")
    sounding = recorded(tmp_path, 3000)
    assert_uniform_earth(sounding)
    np.testing.assert_allclose(sounding.tipper, [earth.TIPPER] * 4, atol=0.002)
    assert unit.received == b""
    assert set(sounding.reason) == {"nominal response"}
    run = EditedRun(next(tmp_path.glob("data/*/[!.]*/run.json")).parent)
    assert run.channels == Run(run.path).channels


def test_a_lemi_417s_run_with_flat_filters_is_put_right(station, tmp_path):
    start_s, fields = round(time.time()), earth.spectra(1, 20)[1]
    fields[3:] *= 100
    unit = Lemi417(earth.signal(fields, 1, 7, start_s), hurrying(start_s, 2000))
    unit.frame(start_s)
    as_first_release = (
        "import acqd.hal.lemi as lemi; lemi.FILTERS_417 = [lemi.Response()] * 7; "
        "import runpy; runpy.run_module('acqd', run_name='__main__')"
    )
    with unit.serve() as port:
        file = station("lemi417", port, 3000)
        subprocess.run([sys.executable, "-c", as_first_release, "run", file, "--once"], check=True)
    with pytest.raises(AssertionError):
        assert_uniform_earth(recorded(tmp_path, 3000))
    run = EditedRun(next(tmp_path.glob("data/*/[!.]*/run.json")).parent)
    assert "filters as flat" in run.sounding().warnings[-1]
    assert run.sounding().quality[:4] == ["poor"] * 4
    assert_uniform_earth(process(run.history()).sounding().take(np.arange(4)))


def test_a_lemi_025_gives_the_tipper(acqd, station, tmp_path):
    start_s = round(time.time())
    signal = earth.signal(earth.spectra(10, 20)[1][:3], 10, 3, start_s)
    with Lemi025(signal, hurrying(start_s, 200)).serve() as port:
        acqd("run", station("lemi025", port, 300), "--once")
    np.testing.assert_allclose(recorded(tmp_path, 3000).tipper, [earth.TIPPER] * 4, atol=0.002)


def test_sr560s_before_the_usb_converter_sound_the_earth(station, tmp_path):
    file = station("sr560", tmp_path / "amplifiers", 3)
    command = [sys.executable, "-m", "tests.drivers.usb_station", "run", file, "--once"]
    env = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run(command, cwd=tmp_path, env=env, check=True)
    assert_uniform_earth(recorded(tmp_path, 3000))


def test_the_udev_rule_admits_the_services_group_to_the_converter():
    lines = (ROOT / "config/udev/60-acqd.rules").read_text().splitlines()
    (rule,) = [line for line in lines if line and not line.startswith("#")]
    keys = dict(re.fullmatch(r'(.+?=?=)"(.*)"', part).groups() for part in rule.split(", "))
    assert (keys["ATTR{idVendor}=="], keys["ATTR{idProduct}=="]) == (
        f"{VENDOR:04x}",
        f"{PRODUCT:04x}",
    )
    assert keys["MODE="] == "0660"
    assert (
        f"\nSupplementaryGroups={keys['GROUP=']}\n" in (ROOT / "systemd/acqd@.service").read_text()
    )
