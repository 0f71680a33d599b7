"""A daemon and a collector, each a process, behind the shipped Mosquitto files."""

import contextlib
import json
import os
import re
import sqlite3
import subprocess
import sys

import numpy as np
import tomli_w
from jsonschema import Draft202012Validator

from acqd.bus.schemas import schemas
from acqd.formats.soundings.files import read_sounding
from acqd.hal.settings import BandSetup
from acqd.hal.simulation import load_simulation
from acqd.store.reader import Run
from acqd.store.verify import verify
from tests.bus.helpers import Listener, wait_until
from tests.bus.secured import Secured, login
from tests.paths import ROOT

DOCS = ROOT / "docs"


@contextlib.contextmanager
def python(log, *arguments, **environment):
    with log.open("ab") as file:
        command = [sys.executable, "-u", *map(str, arguments)]
        child = subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | environment)
    try:
        yield child
    finally:
        child.kill()
        child.wait()


def collected(folder):
    with contextlib.closing(sqlite3.connect(folder / "spectra.sqlite")) as db:
        return {n: text.encode() for n, text in db.execute("SELECT number, payload FROM spectra")}


def test_a_secured_station_from_samples_to_the_office(tool, mosquitto, tmp_path):
    simulation, band = load_simulation("tensor", "100"), BandSetup(rate_hz=8)
    out, log = tmp_path / "collected", tmp_path / "log"
    with (
        Secured(tool, tmp_path / "broker") as broker,
        simulation.serve(speed=50) as address,
        Listener(broker.port, login=login("operator")) as operator,
        Listener(broker.port, login=login("observer")) as observer,
    ):
        tls = {"url": f"mqtts://localhost:{broker.tls_port}", "ca_file": broker.ca_file}
        channels = simulation.channels(band).items()
        station = {
            "name": "base",
            "broker": broker.settings_of("base", **tls).model_dump(mode="json", exclude_none=True),
            "devices": {"boards": {"driver": simulation.driver, "address": address}},
            "channels": {name: c.model_dump(exclude_none=True) for name, c in channels},
            "bands": {"main": {"rate_hz": band.rate_hz}},
        }
        (tmp_path / "base.toml").write_text(tomli_w.dumps(station))
        user, password = login("collector")
        collect = "-m", "acqd", "collect", "--broker", broker.url, "--out", out
        secrets = {"ACQD_MQTT_USERNAME": user, "ACQD_MQTT_PASSWORD": password}
        with python(log, "-m", "acqd", "run", tmp_path / "base.toml"):
            observer.wait("mt/base/spectra/live")
            observer.publish("mt/base/cmd", {"id": "observer", "command": "stop"})
            operator.publish("mt/base/request", {"id": "request", "command": "stop"})
            assert not operator.wait("mt/base/reply", lambda reply: reply["id"] == "request")["ok"]
            assert operator.command("base", "status")["result"]["state"] == "acquiring"

            with python(log, *collect, **secrets):  # it starts late, and is killed
                wait_until((out / "base.edi").exists)
            missed = len(observer.payloads("mt/base/spectra/live")) + 1
            wait_until(lambda: len(observer.payloads("mt/base/spectra/live")) > missed)
            name = operator.command("base", "stop")["result"]["run"]
            operator.wait("mt/base/status", lambda status: status["state"] == "idle")
            run = Run(tmp_path / "data/base" / name)
            with python(log, *collect, **secrets) as collector:
                wait_until(lambda: collected(out) == dict(run.messages("spectra", 1, 10**6)))
                final = run.sounding().rho[:, 0, 1]

                def current():
                    rho = read_sounding(out / "base.edi")[0].rho[:, 0, 1]
                    return rho.shape == final.shape and np.allclose(rho, final, 1e-4, 0, True)

                wait_until(current)
                observer.wait("mt/base/analysis")
                collector.terminate()
                assert collector.wait() == 0

    assert "clock: " in " ".join(verify(run.path).facts)
    assert "observer" not in [reply["id"] for reply in operator.json("mt/base/reply")]
    validators = {name: Draft202012Validator(schema) for name, schema in schemas().items()}
    newest = {message.topic.split("/")[2]: message.payload for message in observer.messages}
    assert {"status", "spectra", "impedance", "events", "reply", "trace"} <= newest.keys()
    for leaf in newest.keys() - {"request"}:
        validators[leaf].validate(json.loads(newest[leaf]))
    files = [log, *(tmp_path / "data").rglob("*"), *out.rglob("*")]
    written = [path.read_bytes() for path in files if path.is_file()]
    assert not any(b"secret-of" in data for data in written + observer.payloads("#"))
    assert "Traceback" not in log.read_text()

    check_the_manuals_processor(mosquitto, tmp_path, collected(out)[2], newest["impedance"])


def check_the_manuals_processor(broker, folder, spectra, impedance):
    code = re.search(r"```python\n(.*?)```", (DOCS / "reference/mqtt.md").read_text(), re.DOTALL)[1]
    assert len(code.splitlines()) <= 20
    printed = folder / "printed"
    with Listener(broker.port) as station:
        station.publish("mt/base/spectra/live", spectra, retain=True)
        station.publish("mt/base/impedance", impedance, retain=True)
    sets = sum(len(band["cross_power"]) for band in json.loads(spectra)["bands"])
    count = sets + len(json.loads(impedance)["periods"])
    with python(printed, "-c", code, "127.0.0.1", broker.port):
        wait_until(lambda: printed.read_text().count("\n") >= count)
    rows = [line.replace("None", "nan").split() for line in printed.read_text().splitlines()]
    for kind in ("sounding", "set"):
        rho, phase = np.nanmedian([list(map(float, r[3:])) for r in rows if r[0] == kind], axis=0)
        assert (abs(rho - 100) < 20, abs(phase - 45) < 5) == (True, True), (kind, rho, phase)
