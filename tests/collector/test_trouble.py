"""Twins, absurd numbers and a damaged database."""

import json
import random
import sqlite3
from contextlib import closing

import pytest
from structlog.testing import capture_logs

from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.collector.database import SpectraDatabase
from acqd.collector.names import UNNAMED, Namesakes
from acqd.formats.soundings.files import read_sounding
from tests.bus.helpers import until
from tests.collector.test_collector import (
    Scripted,
    collecting,
    holds,
    impedance,
    query,
    quickly,  # noqa: F401
)


def sounding(bus, instance, z):
    message = impedance("base", "r1", z).model_copy(update={"instance": instance})
    bus.publish("mt/base/impedance", message, retain=True)


def z_of(path):
    return path.exists() and round(read_sounding(path)[0].z[0, 0, 1].real)


def senders(folder, label):
    rows = query(folder, "SELECT payload FROM spectra WHERE station = ?", label)
    return [json.loads(payload)["instance"] for (payload,) in rows]


async def test_twins_with_runs_of_one_name_are_kept_apart_through_a_restart(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus:
        stations = {name: Scripted(bus, instance=name) for name in "ab"}

        async def take_turns(order, count):
            for name in order * 2:
                stations[name].record("r1", range(1, count + 1), live=[count])
                sounding(bus, name, count + 10 * (name == "b"))
                await bus.drained()
            await until(lambda: senders(tmp_path, "base") == ["a"] * count)
            await until(lambda: senders(tmp_path, "base~b") == ["b"] * count)

        with capture_logs() as logs:
            async with collecting(mosquitto, tmp_path):
                await take_turns("ab", 3)
        assert any("two stations have one name" in line["event"] for line in logs)
        async with collecting(mosquitto, tmp_path):
            await take_turns("ba", 6)
            await until(lambda: z_of(tmp_path / "base~b.edi") == 16)
            await until(lambda: z_of(tmp_path / "base.edi") == 6)
    assert z_of(tmp_path / "runs/base/r1.edi") == 6
    assert z_of(tmp_path / "runs/base~b/r1.edi") == 16


async def test_an_upgraded_station_keeps_its_name_and_its_run(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
        station = Scripted(bus)
        station.record("r1", [1, 2])
        await holds(tmp_path, "r1", [1, 2])
        bus.publish("mt/base/status", Status(station="base", state="offline"))
        await bus.drained()
        station.instance = "a"
        station.record("r1", [3, 4])
        sounding(bus, "a", 5)
        await holds(tmp_path, "r1", [1, 2, 3, 4])
        await until(lambda: z_of(tmp_path / "base.edi") == 5)
    assert query(tmp_path, "SELECT station FROM runs") == [("base",)]


def test_one_that_was_taken_for_replaced_and_returns_is_a_twin():
    names = Namesakes("base", "a", 0, {"a": "base"})
    names.hear("b", None, 5)
    assert "b" not in names.labels
    names.hear("b", None, 100)
    names.hear("a", None, 101)
    assert names.labels == {"a": "base~a", "b": "base"}
    assert names.can_be_asked(101)


def test_nobody_is_asked_while_two_of_the_first_release_answer():
    names = Namesakes("base", UNNAMED, 0, {UNNAMED: "base"})
    for run, expected in (("r1", True), ("r2", True), ("r1", False)):
        names.hear(UNNAMED, Status(station="base", state="acquiring", run=run), 1)
        assert names.can_be_asked(1) is expected


@pytest.mark.parametrize(
    "huge", [2**50, 2**63, -(10**30), 10**400], ids=["2^50", "2^63", "negative", "beyond floats"]
)
async def test_a_huge_integer_in_any_field_harms_nothing(mosquitto, tmp_path, huge):
    def each_changed(node):
        if isinstance(node, dict | list):
            for key in node if isinstance(node, dict) else range(min(len(node), 1)):
                for changed in each_changed(node[key]):
                    copy = node.copy()
                    copy[key] = changed
                    yield copy
        elif not isinstance(node, str):
            yield huge

    status = Status(station="base", state="acquiring", run="r1")
    with capture_logs() as logs:
        async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
            station = Scripted(bus)
            station.runs["r1"] = {1}
            for leaf, message in (("impedance", impedance("base", "r1", 1)), ("status", status)):
                for payload in each_changed(message.plain()):
                    bus.publish(f"mt/base/{leaf}", json.dumps(payload).encode())
            station.record("r1", [1, 2, 3])
            await holds(tmp_path, "r1", [1, 2, 3])
            await until(lambda: query(tmp_path, "SELECT newest FROM runs") == [(3,)])
    assert [line for line in logs if line["log_level"] == "error"] == []


def test_no_damage_keeps_the_database_from_opening_or_is_deleted(tmp_path):
    path, rng = tmp_path / "spectra.sqlite", random.Random(0)
    with closing(SpectraDatabase(path)) as database:
        for number in range(1, 40):
            database.add("base", "r1", number, b"x" * 300)
    sound = path.read_bytes()

    def flipped(place, bit):
        return sound[:place] + bytes([sound[place] ^ 1 << bit]) + sound[place + 1 :]

    cases = [sound[:size] for size in (1, 100, 4096, len(sound) - 1000)]
    cases += [sound[:at] + bytes(4096) + sound[at + 4096 :] for at in range(0, len(sound), 4096)]
    cases += [
        flipped(place, rng.randrange(1, 8)) for place in (*range(16, 66), *range(3300, 4096, 20))
    ]
    for count, data in enumerate(cases):
        path = tmp_path / str(count) / "spectra.sqlite"
        path.parent.mkdir()
        path.write_bytes(data)
        with closing(SpectraDatabase(path)) as database:
            try:
                database.add("base", "r1", 99, b"y")
            except sqlite3.Error:
                database.add("base", "r1", 99, b"y")
            assert database.gaps("base")[0].last == 98
            assert database.holds("base", "r1", 1) or any(path.parent.glob("damaged-*"))


async def test_after_damage_in_mid_run_everything_is_fetched_again(mosquitto, tmp_path):
    async with Connection(mosquitto.settings) as bus, collecting(mosquitto, tmp_path):
        station = Scripted(bus)
        station.runs["r0"] = {1, 2}
        station.record("r1", [1])
        await holds(tmp_path, "r0", [1, 2])
        query(tmp_path, "DROP TABLE runs")
        await until((tmp_path / "damaged-spectra.sqlite").exists)
        station.record("r1", [2])
        await holds(tmp_path, "r0", [1, 2])
        await holds(tmp_path, "r1", [1, 2])
