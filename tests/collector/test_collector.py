"""The collector against a scripted station, which can lose, repeat and forget messages at will."""

import asyncio
import contextlib
import sqlite3
import time

import numpy as np
import pytest

from acqd.bus import commander
from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.bus.impedance import Impedance
from acqd.bus.messages import Command, Reply
from acqd.bus.spectra import Spectra
from acqd.collector import backfill, service
from acqd.collector.service import Collector
from acqd.estimate.sounding import Site, Sounding
from acqd.formats.soundings.files import read_sounding, write_sounding
from tests.bus.helpers import until


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(backfill, "POLL_S", 0.02)
    monkeypatch.setattr(backfill, "ARRIVAL_S", 0.5)
    monkeypatch.setattr(commander, "RESEND_S", 0.3)


def impedance(station, run, z):
    tensor = np.array([[[0, z], [-z, 0]]] * 2, dtype=complex)
    sounding = Sounding.of([1, 10], z=tensor, z_err=np.full((2, 2, 2), 0.01), estimator="robust")
    site = Site(name=station, latitude_deg=-0.5, longitude_deg=24)
    return Impedance.of(sounding, station=station, run=run, site=site)


class Scripted:
    def __init__(self, bus, name="base", instance=None):
        self.bus, self.name, self.instance, self.runs = bus, name, instance, {}
        bus.subscribe(f"mt/{name}/request", self.answer)

    def record(self, run, numbers, live=()):
        self.runs.setdefault(run, set()).update(numbers)
        for number in live:
            self.send("live", run, number)
        status = Status(station=self.name, state="acquiring", run=run, spectra=max(self.runs[run]))
        status.instance = self.instance
        self.bus.publish(f"mt/{self.name}/status", status, retain=True)

    def send(self, leaf, run, number):
        spectra = Spectra(station=self.name, run=run, number=number, bands=[])
        spectra.instance = self.instance
        self.bus.publish(f"mt/{self.name}/spectra/{leaf}", spectra)

    def answer(self, packet):
        command = Command.decode(packet.payload)
        run = command.args.get("run")
        if command.args.get("instance", self.instance) != self.instance:
            return
        if command.command == "runs":
            result = {"runs": [{"run": run, "recorded_as": run.split()[0]} for run in self.runs]}
        elif run == "unreadable":
            self.bus.publish(f"mt/{self.name}/reply", Reply(id=command.id, ok=False, error="no"))
            return
        elif command.command == "impedance":
            result = impedance(self.name, run, 7).model_dump(mode="json")
        else:
            wanted = range(command.args["first"], command.args["last"] + 1)
            sent = sorted(n for n in self.runs[run] if n in wanted)[:4]
            for number in sent:
                self.send("again", run, number)
            result = {"sent": sent, "newest": max(self.runs[run])}
        self.bus.publish(f"mt/{self.name}/reply", Reply(id=command.id, ok=True, result=result))


@contextlib.asynccontextmanager
async def collecting(broker, folder, stations=()):
    bus = Connection(broker.settings)
    task = asyncio.create_task(Collector(bus, folder, stations).run())
    await bus.ready()
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


def query(folder, text, *values):
    with contextlib.closing(sqlite3.connect(folder / "spectra.sqlite")) as db:
        return db.execute(text, values).fetchall()


async def holds(folder, run, numbers):
    text = "SELECT number FROM spectra WHERE run = ? ORDER BY number"
    await until(lambda: [n for (n,) in query(folder, text, run)] == list(numbers))


async def test_lost_repeated_and_reordered_messages_and_a_broker_restart(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
        station = Scripted(bus)
        station.record("r1", range(1, 31), live=[12, 3, 3, 20, 19, 12])
        await holds(tmp_path, "r1", range(1, 31))
        mosquitto.stop()
        station.record("r1", range(31, 51), live=range(31, 41))
        mosquitto.start()
        await holds(tmp_path, "r1", range(1, 51))
    assert query(tmp_path, "SELECT settled, lost FROM runs") == [(50, 0)]


async def test_after_its_own_restart_it_fetches_the_runs_that_it_missed(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus:
        station = Scripted(bus)
        async with collecting(mosquitto, tmp_path):
            station.record("r1", range(1, 4), live=range(1, 4))
            await holds(tmp_path, "r1", range(1, 4))
        for run in ("r1", "r2", "r3"):
            station.record(run, range(1, 10))
        bus.publish("mt/base/impedance", impedance("base", "r3", 2 + 2j), retain=True)
        await bus.drained()
        async with collecting(mosquitto, tmp_path):
            for run in ("r1", "r2", "r3"):
                await holds(tmp_path, run, range(1, 10))
                await until((tmp_path / f"runs/base/{run}.edi").exists)
            await until((tmp_path / "base.edi").exists)
    sounding, site = read_sounding(tmp_path / "base.edi")
    assert (sounding.z[0, 0, 1], site.latitude_deg) == pytest.approx((2 + 2j, -0.5))
    assert read_sounding(tmp_path / "runs/base/r2.edi")[0].z[0, 1, 0] == pytest.approx(-7)


async def test_what_the_station_no_longer_has_is_counted_and_left(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
        station = Scripted(bus)
        station.send("live", "deleted", 4)
        station.record("r1", [6, 7, 9, 10], live=[10])
        counts = "SELECT run, settled, lost FROM runs ORDER BY run"
        await until(lambda: query(tmp_path, counts) == [("deleted", 4, 3), ("r1", 10, 6)])
        await holds(tmp_path, "r1", [6, 7, 9, 10])


async def test_a_damaged_or_copied_run_does_not_hold_up_the_others(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
        station = Scripted(bus)
        station.runs["r1 (copy)"] = {1, 2}
        station.record("unreadable", range(1, 5), live=[4])
        station.record("r1", range(1, 5), live=[4])
        await holds(tmp_path, "r1", range(1, 5))


async def test_nothing_from_the_broker_can_misplace_a_file(mosquitto, tmp_path):
    out = tmp_path / "out"
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, out):
        good = impedance("base", "r1", 1).encode()
        for topic, payload in [
            ("mt/other/impedance", good),
            ("mt/../impedance", good.replace(b'"base"', b'".."')),
            ("mt/base/impedance", good.replace(b'"r1"', b'"../../../r1"')),
            ("mt/base/impedance", good[:-1]),
            ("mt/base/impedance", b""),
            ("mt/base/spectra/live", b'{"station": "base", "run": "r1", "number": 1e30}'),
            ("mt/last/impedance", impedance("last", "r1", 1)),
        ]:
            bus.publish(topic, payload)
        await until((out / "last.edi").exists)
    written = {str(path.relative_to(out)) for path in tmp_path.rglob("*.edi")}
    assert written == {"last.edi", "runs/last/r1.edi"}


async def test_what_has_arrived_is_written_before_it_ends(mosquitto, tmp_path, monkeypatch):
    def slowly(*arguments):
        time.sleep(0.05)
        write_sounding(*arguments)

    monkeypatch.setattr(service, "write_sounding", slowly)
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
        for name in "abcd":
            bus.publish(f"mt/{name}/impedance", impedance(name, "r1", 1))
        Scripted(bus).record("r1", [1], live=[1])
        await holds(tmp_path, "r1", [1])
    assert {path.stem for path in tmp_path.glob("*.edi")} == set("abcd")


async def test_only_the_named_stations_are_followed(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path, ["b"]):
        for name in "ab":
            Scripted(bus, name).record("r1", [1], live=[1])
        await holds(tmp_path, "r1", [1])
    assert query(tmp_path, "SELECT station FROM runs") == [("b",)]


def test_wrong_input_is_named(acqd, mosquitto, tmp_path):
    command = "collect", "--broker", mosquitto.url, "--out", tmp_path
    assert "cannot name a station" in acqd(*command, "--station", "a/#", status=2).stderr
    query(tmp_path, "PRAGMA user_version = 2")
    assert "written by a newer acqd" in acqd(*command, status=2).stderr
