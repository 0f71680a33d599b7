"""Who may send commands through the page, and what the page concludes from a status."""

import asyncio

import aiohttp
import pytest

from acqd.bus.connection import Connection
from acqd.bus.health import Status, StorageStatus, TargetStatus
from acqd.bus.messages import Command, Reply, now
from acqd.bus.site import SelfTestStatus, SiteStatus
from acqd.errors import InputError
from acqd.web import control, server
from acqd.web.headline import headline, may_leave
from tests.bus.helpers import until

STOP = {"command": "stop"}
ROUTE = "api/stations/a/commands"


@pytest.fixture
async def station(mosquitto):
    """A connection that answers all but a self test, and the commands that reached it."""
    heard = []

    def obey(packet):
        heard.append((command := Command.decode(packet.payload)).command)
        if command.command != "selftest":
            bus.publish("mt/a/reply", Reply(id=command.id, ok=True, result="done"))

    bus = Connection(mosquitto.settings)
    bus.subscribe("mt/a/cmd", obey)
    async with bus:
        await bus.ready()
        bus.publish("mt/a/status", Status(station="a", state="idle"), retain=True)
        yield bus, heard


async def listed(client, **options):
    found = {"stations": []}
    while not found["stations"]:
        found = await (await client.get("api/stations", **options)).json()
    return found


async def test_control_is_off_unless_asked_for(mosquitto, station, tmp_path):
    async with (
        server.live_page(mosquitto.settings, port=0, data=tmp_path) as url,
        aiohttp.ClientSession(url) as client,
    ):
        assert (await listed(client))["control"] == "off"
        for route in (ROUTE, "api/runs/any/marks", "api/runs/any/undo"):
            refusal = await client.post(route, json=STOP)
            assert (refusal.status, "--control" in await refusal.text()) == (403, True)
    assert station[1] == []


async def test_only_the_pages_own_requests_reach_a_station_that_is_there(mosquitto, station):
    bus, heard = station
    async with (
        server.live_page(mosquitto.settings, port=0, control=True) as url,
        aiohttp.ClientSession(url) as client,
    ):
        await listed(client)
        rebound = {"Host": "other.example", "Origin": "http://other.example"}
        for status, request in [
            (403, {"json": STOP, "headers": {"Origin": "http://other.example"}}),
            (403, {"json": STOP, "headers": {"Origin": "http://127.0.0.1"}}),
            (403, {"json": STOP, "headers": {"Origin": "null"}}),
            (403, {"json": STOP, "headers": rebound}),
            (415, {"data": '{"command": "stop"}'}),
            (415, {"data": STOP}),
            (400, {"json": []}),
            (400, {"json": {"command": "calibrate"}}),
            (400, {"json": {"command": "site", "args": {"latitude_deg": 91}}}),
        ]:
            assert (await client.post(ROUTE, **request)).status == status, request
        assert "Access-Control-Allow-Origin" not in (await client.options(ROUTE)).headers
        reply = await client.post(ROUTE, json=STOP, headers={"Origin": url.rstrip("/")})
        assert ((await reply.json())["result"], heard) == ("done", ["stop"])

        waiting = asyncio.ensure_future(client.post(ROUTE, json={"command": "selftest"}))
        await until(lambda: len(heard) == 2)
        bus.publish("mt/a/status", Status(station="a", state="offline"))
        assert "may or may not have been done" in await (await waiting).text()
        assert "nothing was sent" in await (await client.post(ROUTE, json=STOP)).text()
    assert heard == ["stop", "selftest"]


async def test_beyond_loopback_control_takes_the_token(mosquitto, station, monkeypatch):
    monkeypatch.setattr(server, "is_loopback", lambda _: False)
    async with server.live_page(mosquitto.settings, port=0, control=True) as address:
        url, token = address.split("?token=")
        async with aiohttp.ClientSession(url) as client:
            for given, access, status in [
                ("", "locked", 401),
                ("é", "locked", 401),
                (token, "on", 200),
            ]:
                headers = {"Authorization": f"Bearer {given}"}
                assert (await listed(client, headers=headers))["control"] == access
                assert (await client.post(ROUTE, json=STOP, headers=headers)).status == status
    assert station[1] == ["stop"]
    assert control.new_token() != token
    monkeypatch.setenv(control.TOKEN_VARIABLE, "1234")
    with pytest.raises(InputError, match="12 to 200"):
        control.new_token()


def said(sounded=("r", "L1"), target=(), **fields):
    reached = {"error": 0.05, "remaining_s": 0, "longest_period_s": 300}
    counts = dict.fromkeys(("periods", "periods_reached", "periods_good"), 12)
    usual = {"station": "a", "state": "idle", "run": "r", "site": SiteStatus(name="L1")}
    status = Status(**usual | fields, target=TargetStatus(**reached | counts | dict(target)))
    return headline(status, sounded)


def test_a_crew_may_leave_only_when_its_own_target_is_reached_with_good_periods():
    assert may_leave(said())
    assert "Read the warnings first" in said(warnings=["rain"]).detail
    broken = SelfTestStatus(time=now(), verdict="fault", summary="ex is open")
    full = StorageStatus(disk="full", free_mb=9, stored_until={}, stored_until_s=None, error=None)
    for words, one in {
        "3 of its 12 periods are not good": said(target={"periods_good": 9}),
        "ended short of 5 % error up to 300 s": said(target={"remaining_s": 60}),
        "ended short": said(target={"remaining_s": None}),
        "Nothing is stored": said(target={"longest_period_s": None}),
        "until a run is started": said(sounded=("r", "the site before")),
        "self test found a fault": said(selftest=broken),
        "Disk shows trouble": said(storage=full),
        "There is a fault": said(state="fault"),
    }.items():
        assert (one.level, words in one.detail, may_leave(one)) == ("bad", True, False), one
    assert "waits for its reference" in said(state="acquiring").detail
