import re
import socket

import aiohttp
import pytest

from acqd.bus.connection import Connection
from acqd.bus.health import ChannelStatus, Envelope, Status, StorageStatus, TargetStatus, Trace
from acqd.bus.outbox import Packet
from acqd.bus.reference import LinkHealth
from acqd.errors import AcqdError, InputError
from acqd.web import health, history, server
from acqd.web.server import live_page
from acqd.web.stations import MOST_STATIONS, Stations
from tests.paths import ROOT
from tests.store.helpers import blocks, layout, stored, survey


def status(station="a", state="acquiring", **fields):
    return Status(station=station, state=state, interval_s=5, **fields)


def tell(board, leaf, message):
    board.receive(Packet(f"mt/{message.station}/{leaf}", message.encode(), False))


def test_a_station_that_falls_silent_turns_stale(mosquitto):
    now_s = 0
    board = Stations(Connection(mosquitto.settings), lambda: now_s)
    tell(board, "status", status())
    seen = board.stations["a"]
    now_s = 19
    assert health.staleness(seen.status, board.age_s(seen, "status")) is None
    now_s = 21
    assert "for 21 s" in health.staleness(seen.status, board.age_s(seen, "status"))


def test_memory_is_bounded_and_a_flood_spares_the_status(mosquitto):
    board = Stations(Connection(mosquitto.settings))
    tell(board, "status", status())
    kept = board.stations["a"].history

    def trace(stream, steps):
        channels = {"ex": Envelope(unit="", low=[0.5] * steps, high=[])}
        return Trace(station="a", stream=stream, start_s=0, step_s=1, channels=channels)

    for _ in range(70):
        tell(board, "trace", trace("main", 1))
    assert [entry.number for entry in kept.of_kind("trace")] == list(range(12, 72))
    for n in range(500):
        tell(board, "trace", trace(f"s{n}", 1))
    assert len(kept.entries) == history.MOST_ENTRIES
    for n in range(8):
        tell(board, "trace", trace(f"s{n}", 100_000))
    assert kept.size <= history.STATION_BYTES
    assert kept.of_kind("status")
    with pytest.raises(InputError, match="no message of over"):
        tell(board, "trace", trace("main", 300_000))

    for n in range(1, MOST_STATIONS):
        tell(board, "status", status(f"n{n}"))
    with pytest.raises(InputError, match="at most 100 stations"):
        tell(board, "status", status("late"))
    tell(board, "status", status("n7", "offline"))
    tell(board, "status", status("late"))
    assert len(board.stations) == MOST_STATIONS
    assert "n7" not in board.stations


def test_a_small_error_that_hides_a_fault_is_not_shown_as_done():
    target = TargetStatus(error=0.05, remaining_s=0, periods_reached=9, periods=12)
    *_, tile = health.tiles(Status(station="a", state="acquiring", target=target))
    assert (tile.level, tile.detail) == ("warn", "9 of 12 periods done: see Quality")


def test_trouble_shows_in_the_tiles():
    full = StorageStatus(disk="full", free_mb=9, stored_until={}, stored_until_s=None, error=None)
    troubled = status(
        channels=[ChannelStatus(stream="main", name="ey", peak=1, clipped=0.01)],
        gaps=2,
        storage=full,
        reference=LinkHealth(summary="silent", reference="far", silent_s=900, paired_windows=5),
    )
    assert {tile.label: (tile.level, tile.value) for tile in health.tiles(troubled)} == {
        "State": ("good", "acquiring"),
        "Clipping": ("bad", "ey"),
        "Gaps": ("warn", "2"),
        "Disk": ("bad", "full"),
        "Reference": ("warn", "far"),
    }
    levels = [health.worst(one) for one in (status(), status(warnings=["rain"]), troubled)]
    assert levels == ["good", "warn", "bad"]


async def test_the_documented_routes_only_read(mosquitto, tmp_path):
    manual = (ROOT / "docs/reference/http.md").read_text()
    routes = re.findall(r"^\| `GET /(\S*)`", manual, re.MULTILINE)
    assert len(routes) == 8
    stored(tmp_path, "a", [layout(), *blocks(survey(500)[0], 500)])
    (tmp_path / "broken").mkdir()
    (tmp_path / "broken/run.db").touch()
    async with (
        live_page(mosquitto.settings, port=0, data=tmp_path) as url,
        Connection(mosquitto.settings) as bus,
        aiohttp.ClientSession(url) as client,
    ):
        assert url.startswith("http://127.0.0.1:")
        bus.publish("mt/a/impedance", b"[not JSON", retain=True)
        bus.publish("mt/a/status", status(), retain=True)
        while not (await (await client.get("api/stations")).json())["stations"]:
            pass
        whole, broken = (await (await client.get("api/runs")).json())["runs"]
        assert (whole["site"], "no run.json" in broken["error"]) == ("hill", True)
        signals = f"api/runs/{whole['key']}/signals"
        for query in ("start_s=5", "start_s=9&end_s=nan", "start_s=9&end_s=1", "stream=other"):
            assert (await client.get(f"{signals}?{query}")).status == 400
        assert (await client.get("api/runs/broken")).status == 404
        for route in routes:
            path = "/" + route.replace("NAME", "a").replace("FILE", "main.js").replace(
                "KEY", whole["key"]
            )
            async with client.get(path) as reply, client.post(path) as refusal:
                assert (reply.status, refusal.status) == (200, 405)
                assert "default-src 'none'" in reply.headers["Content-Security-Policy"]
        first = await (await client.get("api/stations/a")).json()
        assert [message["kind"] for message in first["messages"]] == ["status"]
        for after, count in {first["cursor"]: 0, "older-99": 1, "": 1}.items():
            reply = await client.get("api/stations/a", params={"after": after})
            assert len((await reply.json())["messages"]) == count
        assert (await client.get("api/stations/b")).status == 404
        assert (await client.get("/", headers={"Host": "elsewhere.example"})).status == 403


async def test_a_busy_port_is_avoided_or_named(mosquitto, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(server, "USUAL_PORT", port)
        async with live_page(mosquitto.settings) as url:
            assert f":{port}/" not in url
        with pytest.raises(AcqdError, match=f"port {port} on 127.0.0.1 is in use.*--http-port"):
            await server.serve(mosquitto.settings, "127.0.0.1", port)
    with pytest.raises(InputError, match="between 0 and 65535"):
        await server.serve(mosquitto.settings, "127.0.0.1", 70000)
