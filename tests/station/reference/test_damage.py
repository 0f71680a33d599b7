"""Damaged logs, absurd numbers and twins: nothing stops, nothing is mixed, and loss is told."""

import random
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from acqd.bus import reference as wire
from acqd.bus.outbox import Packet
from acqd.station.reference import sender
from acqd.station.reference.sides import LOG_FILE
from tests.station.reference.helpers import Station, offline
from tests.station.reference.test_link import HERE, THERE, Field
from tests.store.helpers import assert_same_sounding, layout

STEPS = 12


@pytest.fixture
def field(tmp_path):
    field = Field(tmp_path)
    yield field
    field.close()


@pytest.fixture(scope="module")
def whole():
    return offline(HERE[:STEPS], THERE[:STEPS])


def news(station):
    return " | ".join(event["message"] for event in station.writer.news())


def crash(station, monkeypatch, damage):
    """`damage` is done while the station is down."""
    boot = station._boot
    with monkeypatch.context() as patch:
        patch.setattr(station, "_boot", lambda: (damage(), boot()))
        station.crash()


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


def back_up(station, path):
    with closing(sqlite3.connect(path)) as copy:
        station.link._sender._db.backup(copy)


@pytest.mark.parametrize("named_process", [True, False], ids=["current", "1.0.0"])
@pytest.mark.parametrize("outage", [0, 5])
def test_a_log_that_loses_its_tail_uses_numbers_again(
    field, whole, monkeypatch, tmp_path, named_process, outage
):
    field.record(0, 2)
    back_up(field.remote, tmp_path / "older")
    field.record(2, 6)
    field.network.up = not outage
    if not named_process:
        monkeypatch.setattr(sender, "Offer", lambda *fields: wire.Offer(*fields[:5]))
    field.remote.checkpoint()
    log = field.remote.folder.path / LOG_FILE
    crash(field.remote, monkeypatch, lambda: shutil.copy(tmp_path / "older", log))
    field.record(6, 6 + outage)  # by then the numbers have passed those that the station has
    field.network.up = True
    field.record(6 + outage, STEPS)
    assert_same_sounding(field.settle(), whole, rtol=1e-4)
    assert "lost the end of its log" in news(field.base)


@pytest.mark.parametrize(
    "absurd",
    [
        lambda log, _: wire.Offer(log, 1, 2**61),
        lambda log, _: wire.Offer(log, 2**61, 2**61),
        lambda log, _: wire.Offer(log, 2**61, 0, 1, 2**61),
        lambda _, batch: replace(batch, number=2**61),
    ],
)
def test_an_absurd_number_costs_nothing(field, whole, absurd):
    field.record(0, 4)
    batch = wire.decode([p for p in field.network.sent if p.topic.endswith("live")][-1].payload)
    field.network.flying.append(
        Packet(wire.live_topic("remote"), absurd(batch.log, batch).encode())
    )
    field.record(4, STEPS)
    assert_same_sounding(field.settle(), whole, rtol=1e-4)
    assert field.base.link.health.lost_messages == 0


def test_a_damaged_batch_is_withheld_and_counted(field):
    field.record(0, 3)
    field.network.up = False
    field.record(3, 8)
    flip = "UPDATE batches SET payload = CAST(substr(payload, 1, 99) AS BLOB) WHERE number = 5"
    execute(field.remote.folder.path / LOG_FILE, flip)
    field.network.up = True
    field.record(8, STEPS)
    field.settle()
    assert field.base.link.health.lost_messages == 1


def damaged(path, kind, rng):
    data = bytearray(path.read_bytes())
    if kind == "missing":
        return path.unlink()
    if kind == "cut":
        del data[rng.randrange(len(data)) :]
    elif kind == "page":
        start = rng.randrange(0, len(data), 4096)
        data[start : start + 4096] = bytes(4096)
    else:  # the header and the schema are where one bit does the most harm
        data[rng.choice([rng.randrange(100), rng.randrange(3400, 4096)])] ^= 1 << rng.randrange(8)
    return path.write_bytes(data)


@pytest.mark.parametrize("side", ["remote", "base"])
def test_whatever_happens_to_its_file_a_station_pairs_again(field, monkeypatch, side):
    station, rng = getattr(field, side), random.Random(0)
    path = station.folder.path / LOG_FILE
    if side == "base":
        path = station.writer.path / "reference-remote.db"
    field.record(0, 2)
    for step, kind in enumerate(["cut", "page", "bit", "missing", "page", "bit"], 1):
        station.checkpoint()
        crash(station, monkeypatch, lambda kind=kind: damaged(path, kind, rng))
        assert kind != "cut" or "is damaged" in news(station)
        before = field.base.engine.sounding().windows[0]
        field.record(2 * step, 2 * step + 2)
        assert field.settle().windows[0] > before
    assert len(list(path.parent.glob(f"damaged-*{path.name}"))) >= 2  # none replaces another


def test_damage_that_shows_only_while_it_runs(field):
    field.record(0, 3)
    execute(field.remote.folder.path / LOG_FILE, "DROP TABLE bands")
    field.record(3, STEPS)
    field.settle()
    assert field.base.link.health.summary == "pairing with remote"
    assert f"kept as damaged-{LOG_FILE}" in news(field.remote)


@pytest.mark.parametrize("answers_first", [True, False])
@pytest.mark.parametrize("copied", [True, False])
def test_a_twin_of_the_reference_is_never_mixed_in(field, whole, tmp_path, copied, answers_first):
    field.record(0, 4)
    (tmp_path / "twin/remote").mkdir(parents=True)
    if copied:
        back_up(field.remote, tmp_path / "twin/remote" / LOG_FILE)
    twin = Station(tmp_path / "twin", "remote", field.network.port(), send=True)
    with closing(twin.start(layout("hx hy"))):
        for step in range(4, STEPS):
            for station, block in ((twin, THERE[-step]), (field.remote, THERE[step])):
                station.push(replace(block, start=THERE[step].start))
            field.base.push(HERE[step])
            field.now_s += 6
            for station in (twin, field.remote)[:: 1 if answers_first else -1]:
                station.poll(field.now_s)
            field.network.deliver()
            field.base.poll(field.now_s)
            field.network.deliver()
        health = field.base.link.health
        assert health.twin
        assert "rename one" in health.summary
        assert "two stations" in news(field.base)
        assert health.up_to_date is not copied
        for _ in range(50):  # with only the twin in reach, there is still no change
            field.now_s += 2
            for station in (twin, field.base):
                station.poll(field.now_s)
                field.network.deliver()
    assert_same_sounding(field.settle(), whole, rtol=1e-4)
