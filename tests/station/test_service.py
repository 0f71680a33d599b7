"""The daemon as a process: under a service manager, with its clients, and with a reference."""

import contextlib
import json
import os
import signal
import socket
import time

import numpy as np

from acqd.estimate.engine import process
from tests.bus.helpers import DEADLINE_S, Listener, free_port, wait_until
from tests.station.helpers import (
    Process,
    events,
    misfit,
    rms,
    runs_of,
    site,
    sounding_of,
    station_file,
    tables_for,
)

PASSWORD = "open-sesame-7"


def test_under_a_service_manager(acqd, tmp_path, mosquitto):
    earth, name = site(tmp_path), f"acqd-test-{os.getpid()}-{free_port()}"
    secrets = {"ACQD_MQTT_USERNAME": "hill", "ACQD_MQTT_PASSWORD": PASSWORD}
    broker = "--broker", mosquitto.url
    with (
        earth.serve(speed=30) as address,
        Listener(mosquitto.port) as listener,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"\0{name}")
        systemd.settimeout(DEADLINE_S)

        def notified(line):
            while line not in systemd.recv(1000).decode().splitlines():
                pass

        tables = tables_for("hill", earth, address, mosquitto.url, {"mid": {"rate_hz": 16}})
        file, env = station_file(tmp_path, tables), secrets | {"NOTIFY_SOCKET": f"@{name}"}
        with Process(tmp_path, "run", file, "--log-json", env=env) as daemon:
            notified("READY=1")
            notified("WATCHDOG=1")
            second = acqd("run", file, status=1).stderr
            assert f"locked by another acqd (process {daemon.popen.pid})" in second
            listener.wait("mt/hill/impedance")
            assert "offline" not in str(listener.payloads("mt/hill/status"))

            reply = json.loads(acqd("ctl", *broker, "hill", "note", "text=wet ground").stdout)
            assert reply["ok"]
            refused = acqd("ctl", *broker, "hill", "start", status=1)
            assert json.loads(refused.stdout)["error"] in refused.stderr
            picture = acqd("watch", *broker, "--once").stdout
            assert "hill: acquiring, mid at 16 Hz" in picture
            assert "ρxy" in picture

            notified("STATUS=acquiring")
            systemd.setblocking(False)
            with contextlib.suppress(BlockingIOError):  # its queue is short
                notified("anything")
            systemd.settimeout(DEADLINE_S)
            daemon.popen.terminate()
            notified("STOPPING=1")
            log = daemon.wait()
        listener.wait("mt/hill/status", lambda status: status["state"] == "offline")
        (run,) = runs_of(tmp_path, "hill")
        assert not run.finished
        assert "to be resumed" in [json.loads(line) for line in log.splitlines()][-1]["event"]

        with Process(tmp_path, "run", file, "--once", env=secrets) as daemon:
            listener.wait("mt/hill/events", lambda event: event["kind"] == "gap")
            assert listener.command("hill", "stop")["result"]["run"] == run.name
            log += daemon.wait()
    assert (run.finished, run.site.notes, len(run.spans())) == (True, "wet ground", 2)
    assert "the daemon was not running" in events(run, "gap")[0]["message"]
    assert not any("no usable checkpoint" in event["message"] for event in events(run, "run"))
    written = [path.read_bytes() for path in (tmp_path / "data").rglob("*") if path.is_file()]
    assert PASSWORD.encode() not in b"".join([log.encode(), *written, *listener.payloads("#")])


def test_the_reference_removes_the_bias_through_broker_restarts_and_an_outage(tmp_path, mosquitto):
    noisy = site(tmp_path, seed=1, noise={"magnetic": 0.5, "electric": 0.05})
    quiet = site(tmp_path, seed=2, noise={"magnetic": 0.02})
    serve, bands = {"speed": 400, "epoch_s": time.time()}, {"mid": {"rate_hz": 64}}

    def start(name, earth, address, **role):
        more = {
            "reference": role | {"interval_s": 0.2},
            "processing": {"set_windows": 256},
            "publish": {"status_s": 0.2, "monitor": False},
        }
        tables = tables_for(name, earth, address, mosquitto.url, bands, **more)
        return Process(tmp_path, "run", station_file(tmp_path, tables))

    def record(seconds):
        """By the disk, for the broker may be away."""

        def stored_s():
            time.sleep(0.1)
            return sum(span.stop - span.start for span in base_run.spans()) / 64

        goal_s = stored_s() + seconds
        wait_until(lambda: stored_s() > goal_s)

    def in_touch():
        listener.messages.clear()
        listener.wait("mt/base/status", lambda s: "pairing with" in str(s.get("reference")))

    with (
        noisy.serve(**serve) as here,
        quiet.serve(**serve) as there,
        Listener(mosquitto.port, "mt/base/#") as listener,
        start("remote", quiet, there, send=True) as remote,
        start("base", noisy, here, station="remote") as base,
    ):
        in_touch()
        (base_run,) = runs_of(tmp_path, "base")
        mosquitto.restart()
        in_touch()
        mosquitto.stop()
        record(1500)
        mosquitto.start()
        record(100)
        mosquitto.restart()
        in_touch()
        record(500)
        base.end(signal.SIGINT)
        listener.wait("mt/base/status", lambda status: status["state"] == "offline")
        remote.end(signal.SIGINT)
    last = listener.json("mt/base/impedance")[-1]
    live, (remote_run,) = sounding_of(last), runs_of(tmp_path, "remote")

    offline = process(base_run.history(), remote_run.recording()).sounding()
    assert last["reference"] == "remote"
    np.testing.assert_allclose(live.period_s, offline.period_s)
    assert (np.abs(live.windows - offline.windows) <= 0.01 * offline.windows + 1).all()
    assert np.nanmax(np.abs(live.z - offline.z)[:12] / offline.z_err[:12]) < 0.5

    alone = sounding_of(last | {"periods": last["single_site"]})
    assert (np.abs(misfit(alone, noisy)[:6]) ** 2).max() < 0.8
    assert rms(np.abs(misfit(live, noisy)[:6]) ** 2 - 1) < 0.03
