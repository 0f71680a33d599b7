"""What goes wrong in the field is named, and costs no more than it must."""

import os
import shutil
import socket
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from acqd.estimate.engine import Engine
from acqd.station.config.settings import StationSettings
from acqd.station.control import reporter
from acqd.station.recording import worker
from acqd.station.service import running
from acqd.store.verify import verify
from tests.bus.helpers import Listener, free_port, until
from tests.station.helpers import (
    ctl,
    ended,
    events,
    misfit,
    recorded,
    runs_of,
    site,
    sounding_of,
    station,
    tables_for,
)

BANDS = {"mid": {"rate_hz": 16}}
FIVE_MINUTES = [{"bands": ["mid"], "duration_s": 300}]


def said(listener, words):
    return any(words in w for status in listener.json("mt/+/status") for w in status["warnings"])


async def test_five_minutes_give_the_periods_that_they_can(tmp_path, mosquitto):
    earth = site(tmp_path, noise={"electric": 0.05})
    async with station(tmp_path, "hill", earth, mosquitto.url, BANDS, jobs=FIVE_MINUTES) as hill:
        sounding = (await ended(hill)).sounding()
        assert (await ctl(hill, "status"))["warnings"] == []
    assert len(sounding) >= 8
    assert sounding.period_s[-1] < 30
    assert (np.abs(misfit(sounding, earth) - 1) < 4 * sounding.relative_error[:, None]).all()


@pytest.mark.parametrize("channel", ["ex", "hy"])
async def test_a_dead_channel_is_named_and_gives_no_number(tmp_path, mosquitto, channel):
    earth = site(tmp_path, inputs={channel: {"open": True}})
    with Listener(mosquitto.port) as listener:
        async with station(tmp_path, "h", earth, mosquitto.url, BANDS, jobs=FIVE_MINUTES) as hill:
            await ended(hill)
            warnings = (await ctl(hill, "status"))["warnings"]
    assert any(channel in warning and "dead" in warning for warning in warnings), warnings
    last = listener.json("mt/h/impedance")[-1]
    assert any(channel in warning for warning in last["warnings"])
    assert all(row["rho_xy"] is None for row in last["periods"])


async def test_clipping_is_named_and_left_out(tmp_path, mosquitto):
    earth, more = site(tmp_path), {"serve": {"speed": 200}, "checkout": {"rerange": False}}
    with Listener(mosquitto.port) as listener:
        async with station(tmp_path, "hill", earth, mosquitto.url, BANDS, **more) as hill:
            await recorded(hill, 100)
            await ctl(hill, "band name=mid gains.ex=1000")
            await until(lambda: said(listener, "ex is clipping"))
            await recorded(hill, 200)
    run = hill.recorder.latest.writer.run
    assert [event["channel"] for event in events(run, "clipping")] == ["ex"]
    assert any("ex is clipped" in warning for warning in run.sounding().warnings)
    assert np.abs(misfit(run.sounding(), earth)[:4] - 1).max() < 0.05


async def test_a_filling_disk_warns_then_keeps_results_then_recovers(
    tmp_path, mosquitto, monkeypatch
):
    disk = SimpleNamespace(free=1e12)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: disk)
    more = {"serve": {"speed": 100}, "storage": {"warn_free_mb": 100, "reserve_mb": 10}}
    with Listener(mosquitto.port) as listener:
        async with station(tmp_path, "hill", site(tmp_path), mosquitto.url, BANDS, **more) as hill:
            await recorded(hill, 20)
            disk.free = 50e6
            await until(lambda: said(listener, "the disk is filling: 50 MB"))
            disk.free = 5e6
            await until(lambda: said(listener, "raw samples are NOT being stored"))
            count = len(listener.payloads("mt/hill/spectra/live"))
            await until(lambda: len(listener.payloads("mt/hill/spectra/live")) > count + 2)
            disk.free = 1e12
            await until(lambda: said(listener, "the record has 1 gap"))
    run = hill.recorder.latest.writer.run
    assert len(run.spans()) == 2
    assert "the disk was full" in events(run, "gap")[0]["message"]
    assert verify(run.path).faults == []


async def test_recording_needs_no_broker_and_a_late_one_learns_the_state(tmp_path, mosquitto):
    mosquitto.stop()
    earth = site(tmp_path)
    async with station(tmp_path, "hill", earth, mosquitto.url, BANDS, jobs=FIVE_MINUTES) as hill:
        run = await ended(hill)
        assert not hill.bus.sessions
        mosquitto.start()
        with Listener(mosquitto.port) as listener:
            (*_, last) = await until(lambda: listener.json("mt/hill/impedance"))
            status = await ctl(hill, "status")
    assert (status["state"], round(status["recorded_s"])) == ("idle", 300)
    np.testing.assert_allclose(sounding_of(last).z, run.sounding().z, rtol=1e-6)


async def test_boards_that_are_switched_on_late_are_found(tmp_path, mosquitto):
    earth, port = site(tmp_path), free_port()
    tables = tables_for("hill", earth, f"tcp://127.0.0.1:{port}", mosquitto.url, BANDS)
    settings = StationSettings.model_validate(tables, context={"folder": tmp_path})
    async with running(settings, lambda: True) as hill:
        await until(lambda: hill.status.state == "fault")
        assert str(port) in (await ctl(hill, "status"))["warnings"][0]
        with earth.serve(port=port, speed=50):
            await recorded(hill, 5)
            assert hill.status.state == "acquiring"


async def test_a_failing_engine_costs_no_sample(tmp_path, mosquitto, monkeypatch):
    monkeypatch.setattr(Engine, "push", lambda *_: 1 / 0)
    serve = {"speed": 100}
    async with station(tmp_path, "hill", site(tmp_path), mosquitto.url, BANDS, serve=serve) as hill:
        await until(lambda: hill.status.state == "fault")
        assert "samples are still being stored" in hill.recorder.faults[0]
        await recorded(hill, 30)
    (span,) = hill.recorder.latest.writer.run.spans()
    assert span.stop - span.start == round(16 * hill.recorder.latest.recorded_s)


async def test_a_run_is_not_resumed_at_another_site(tmp_path, mosquitto):
    for name in ("north", "north", "south"):
        more = {"serve": {"speed": 1}, "finish": False, "site": {"name": name}}
        async with station(tmp_path, "hill", site(tmp_path), mosquitto.url, BANDS, **more):
            pass
    runs = [(run.site.name, run.finished) for run in runs_of(tmp_path, "hill")]
    assert sorted(runs) == [("north", True), ("south", False)]


async def test_the_watchdog_is_fed_only_while_every_thread_moves(tmp_path, mosquitto, monkeypatch):
    address = f"acqd-test-{os.getpid()}-{free_port()}"
    monkeypatch.setenv("NOTIFY_SOCKET", f"@{address}")
    monkeypatch.setattr(reporter, "WATCHDOG_S", 0)
    hang, serve = threading.Event(), {"speed": 50}

    def fed():
        messages = []
        while True:
            try:
                messages.append(systemd.recv(1000, socket.MSG_DONTWAIT))
            except BlockingIOError:
                return b"WATCHDOG=1" in b"".join(messages)

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        async with station(tmp_path, "h", site(tmp_path), mosquitto.url, BANDS, serve=serve) as h:
            await until(fed)
            with monkeypatch.context() as patch:
                patch.setattr(worker, "STEP_LIMIT_S", 0.2)
                patch.setattr(Engine, "push", lambda *_: hang.wait(60) and 1 / 0)
                try:
                    await until(
                        lambda: (
                            "the engine thread is stuck" in h.recorder.faults
                            and h.recorder.session.backlog_s > 50
                        )
                    )
                    fed()
                    await recorded(h, 20)
                    assert not fed()
                finally:
                    hang.set()
            await until(fed)
