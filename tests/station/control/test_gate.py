"""Which messages on the command topic are executed, and how often."""

import asyncio
import json

import pytest

from acqd.bus.commander import send_command
from acqd.station.control.gate import BURST, Budget
from tests.bus.helpers import Listener, until
from tests.station.helpers import ctl, ended, recorded, site, station


@pytest.fixture
def operator(mosquitto):
    with Listener(mosquitto.port, "mt/hill/reply") as listener:
        yield listener


@pytest.fixture
def hill(tmp_path, mosquitto):
    """Starts the station, as often as it is called. Leaving it is like SIGTERM."""
    earth, bands, options = site(tmp_path), {"mid": {"rate_hz": 8}}, {"serve": {"speed": 1}}
    return lambda: station(tmp_path, "hill", earth, mosquitto.url, bands, finish=False, **options)


async def answer(operator, payload, retain=False):
    seen = len(operator.messages)
    await asyncio.to_thread(operator.publish, "mt/hill/cmd", payload, retain)
    await until(lambda: len(operator.messages) > seen)
    return operator.json("#")[seen]


def note(key, text="rain", **more):
    return {"id": key, "command": "note", "args": {"text": text}, **more}


async def test_an_id_is_executed_once_even_across_a_restart(hill, operator):
    async with hill():
        first = await answer(operator, note("a"))
        assert first["ok"]
        assert await answer(operator, note("a")) == first
        assert "another command" in (await answer(operator, note("a", "sun")))["error"]
        assert (await answer(operator, note(1, "hail")))["id"] == 1
    async with hill() as daemon:
        assert await answer(operator, note("a")) == first
    assert daemon.recorder.latest.writer.run.site.notes == "rain\nhail"


async def test_retained_and_expired_commands_are_not_executed(hill, operator):
    stop = {"id": "old", "command": "stop"}
    await asyncio.to_thread(operator.publish, "mt/hill/cmd", stop, retain=True)
    async with hill() as daemon:
        await until(lambda: operator.messages)
        assert "retained" in operator.json("#")[0]["error"]
        assert "retained" in (await answer(operator, stop | {"id": "new"}, retain=True))["error"]
        late = stop | {"id": "late", "expires": "2020-01-01T00:00:00Z"}
        assert "expired" in (await answer(operator, late))["error"]
        assert (await answer(operator, note("in time", expires=4e9)))["ok"]
        assert daemon.status.state == "acquiring"


async def test_a_stopped_station_stays_idle_after_a_reboot(hill):
    async with hill() as daemon:
        await ctl(daemon, "stop")
    for _ in range(2):
        async with hill() as daemon:
            assert daemon.status.state == "idle"
    async with hill() as daemon:
        name = (await ctl(daemon, "start duration_s=9000"))["run"]
        await recorded(daemon, 1)
        assert "--dipole ex=83" in (await ctl(daemon, "channel name=ex length_m=83"))["question"]
        await ctl(daemon, "processing estimator=bins")
        await ctl(daemon, "pause")
    async with hill() as daemon:
        status, settings = await ctl(daemon, "status"), await ctl(daemon, "settings")
    assert (status["run"], status["state"]) == (name, "paused")
    assert settings["channels"]["ex"]["length_m"] == 83
    assert settings["processing"]["estimator"] == "bins"


async def test_floods_and_monsters_are_refused_while_recording_goes_on(
    tmp_path, mosquitto, operator
):
    bands, serve = {"mid": {"rate_hz": 64}}, {"speed": 10}
    async with station(tmp_path, "hill", site(tmp_path), mosquitto.url, bands, serve=serve) as hill:
        await recorded(hill, 1)
        deep = '{"id": "deep", "command": "stop", "args": {"a": ' + "[" * 5000 + "]" * 5000 + "}}"
        for payload, key, cause in (
            (note("big", "x" * 5_000_000), "big", "the limit is 16384"),
            (deep, "deep", "JSON"),
            (b"\xff\x00stop", None, "JSON"),
        ):
            reply = await answer(operator, payload)
            assert (reply["id"], reply["ok"]) == (key, False)
            assert cause in reply["error"]

        count = 3 * BURST  # within what Mosquitto queues
        for number in range(count):
            operator._client.publish("mt/hill/cmd", json.dumps(note(number)))
        await asyncio.to_thread(operator.publish, "mt/hill/cmd", "the end of the flood")
        await recorded(hill, 5)
        while not (reply := await send_command(mosquitto.settings, "hill", "stop")).ok:
            assert "too many" in reply.error or "waiting already" in reply.error
        run = await ended(hill)
        await until(lambda: any(reply.id.encode() in p for p in operator.payloads("#")))
    assert len(run.spans()) == 1
    accepted = [reply for reply in operator.json("#") if reply["ok"] and type(reply["id"]) is int]
    assert 0 < len(run.records("note")) == len(accepted) < count


def test_the_budget_allows_a_burst_and_then_its_rate():
    now_s = 0.0
    budget = Budget(10, 30, lambda: now_s)
    assert sum(budget.spend() for _ in range(100)) == 30
    now_s = 0.55
    assert sum(budget.spend() for _ in range(100)) == 5
    now_s = 1000
    assert sum(budget.spend() for _ in range(100)) == 30
