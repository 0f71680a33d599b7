import asyncio
import json
import re
import socket

import psutil
import pytest

from acqd.bus import commander, connection
from acqd.bus.commander import Commander, NoReplyError, send_command
from acqd.bus.connection import Connection
from acqd.bus.embedded import embedded_broker
from acqd.bus.messages import Command, Event, Reply
from acqd.bus.settings import BrokerSettings
from acqd.errors import AcqdError, InputError
from tests.bus.helpers import Listener, Mosquitto, free_port, until
from tests.station.reference.helpers import Modem

WILL = ("mt/a/status", Event(station="a", kind="offline", message=""))


@pytest.fixture(params=["mosquitto", "embedded"])
def field_broker(request):
    return request.getfixturevalue("mosquitto") if request.param == "mosquitto" else None


@pytest.fixture
async def broker(field_broker):
    if field_broker:
        yield field_broker.settings
    else:
        async with embedded_broker() as settings:
            yield settings


async def listen(bus, pattern):
    seen = []
    bus.subscribe(pattern, seen.append)
    await bus.ready()
    return seen


async def test_a_newcomer_gets_only_the_retained_messages_that_it_asks_for(broker):
    async with Connection(broker) as bus:
        seen = await listen(bus, "mt/+/status")
        for leaf in ("status", "impedance"):
            bus.publish(f"mt/a/{leaf}", leaf.encode(), retain=True)
        await bus.drained()
        await until(lambda: seen)
        listener = await asyncio.to_thread(Listener(broker.address[1], "mt/a/impedance").__enter__)
        try:
            await until(lambda: listener.messages)
        finally:
            await asyncio.to_thread(listener.__exit__)
    assert [message.payload for message in listener.messages] == [b"impedance"]


async def test_a_burst_from_a_thread_arrives_in_order_though_the_publisher_leaves(broker):
    async with Connection(broker) as reader:
        seen = await listen(reader, "mt/#")
        async with Connection(broker) as writer:
            await asyncio.to_thread(
                lambda: [writer.publish("mt/a/x", b"%d" % n) for n in range(200)]
            )
        await until(lambda: len(seen) == 200)
    assert [int(packet.payload) for packet in seen] == list(range(200))


async def test_closing_retains_the_will(broker):
    async with Connection(broker, WILL) as station:
        station.publish("mt/a/status", b"{}", retain=True)
    async with Connection(broker) as reader:
        seen = await listen(reader, "mt/a/status")
        await until(lambda: seen)
    assert (json.loads(seen[0].payload)["kind"], seen[0].retain) == ("offline", True)


async def test_a_restart_restores_subscriptions_and_retained_state(mosquitto):
    async with Connection(mosquitto.settings) as station:
        seen = await listen(station, "mt/a/cmd")
        station.publish("mt/a/status", b'{"n": 1}', retain=True)
        await station.drained()
        mosquitto.restart()
        await until(lambda: station.sessions == 2 and station.connected)
        await station.drained()
        with Listener(mosquitto.port) as listener:
            assert listener.wait("mt/a/status") == {"n": 1}
            listener.publish("mt/a/cmd", b"again")
        await until(lambda: seen)


async def test_without_a_broker_memory_is_bounded_and_the_newest_survive(mosquitto, monkeypatch):
    monkeypatch.setattr(connection, "OUTBOX_BYTES", 20_000)
    mosquitto.stop()
    async with Connection(mosquitto.settings) as station:
        seen = []
        station.subscribe("mt/#", seen.append)
        station.publish("mt/a/events", b"kept")
        for number in range(100):
            station.publish("mt/a/spectra/live", b"%1000d" % number)
        await station.attempted()
        assert "refused" in station.error
        assert station.queued_bytes <= 20_000
        mosquitto.start()
        await until(lambda: len(seen) == 101 - station.dropped)
    assert b"kept" in [packet.payload for packet in seen]
    assert max(int(p.payload) for p in seen if "spectra" in p.topic) == 99


async def test_a_message_retained_while_subscribed_is_marked_as_retained(mosquitto):
    async with Connection(mosquitto.settings) as station:
        seen = await listen(station, "mt/a/cmd")
        with Listener(mosquitto.port) as listener:
            listener.publish("mt/a/cmd", b"1", retain=True)
            listener.publish("mt/a/cmd", b"2")
        await until(lambda: len(seen) == 2)
    assert [packet.retain for packet in seen] == [True, False]


async def test_a_failing_handler_costs_only_its_message(mosquitto):
    async with Connection(mosquitto.settings) as bus:
        bus.subscribe("mt/#", lambda packet: Command.decode(packet.payload))
        bus.subscribe("mt/#", lambda packet: 1 / 0)
        seen = await listen(bus, "mt/#")
        bus.publish("mt/a/x", b"{")
        bus.publish("mt/a/x", b"{")
        await until(lambda: len(seen) == 2)
        assert bus.sessions == 1


async def test_a_silent_server_is_given_up_and_leaks_nothing():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"mqtt://127.0.0.1:{silent.getsockname()[1]}"
        async with Connection(BrokerSettings(url=url, keepalive_s=1)) as bus:
            await bus.attempted()
            assert re.search("timed out|no answer", bus.error)
    await until(lambda: len(asyncio.all_tasks()) == 1)


async def test_leaving_at_any_moment_leaks_nothing(mosquitto):
    complaints = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    files = psutil.Process().num_fds()
    for turns in range(150):
        async with Connection(mosquitto.settings):
            for _ in range(turns % 12):
                await asyncio.sleep(0 if turns % 2 else 0.0003)
    await until(lambda: psutil.Process().num_fds() <= files and len(asyncio.all_tasks()) == 1)
    assert complaints == []


async def test_a_link_that_goes_dead_without_closing_is_noticed(mosquitto):
    async with Connection(BrokerSettings(url=mosquitto.url, keepalive_s=1)) as bus:
        await bus.ready()
        process = psutil.Process(mosquitto.pid)
        process.suspend()
        await until(lambda: bus.error)
        process.resume()
        await bus.ready()
        assert bus.sessions > 1


async def test_a_message_may_take_longer_to_send_than_the_keep_alive(mosquitto):
    heard = []
    async with (
        Modem(mosquitto.port, baud=9600) as modem,
        Connection(BrokerSettings(url=modem.url, keepalive_s=2)) as slow,
        Connection(mosquitto.settings) as bus,
    ):
        bus.subscribe("mt/base/impedance", heard.append)
        await bus.ready()
        slow.publish("mt/base/impedance", bytes(6000))
        await until(lambda: heard or slow.error)
        assert (len(heard), slow.sessions) == (1, 1)


async def test_a_command_is_repeated_under_one_id_until_answered(broker, monkeypatch):
    monkeypatch.setattr(commander, "RESEND_S", 0.05)
    commands = []
    async with Connection(broker) as station:

        def answer_the_second(packet):
            commands.append(command := Command.decode(packet.payload))
            if len(commands) > 1:
                station.publish("mt/a/reply", Reply(id="another", ok=False, error="no"))
                station.publish("mt/a/reply", Reply(id=command.id, ok=True, result=command.args))

        station.subscribe("mt/a/cmd", answer_the_second)
        await station.ready()
        reply = await send_command(broker, "a", "note", {"text": "rain"})
    assert (reply.ok, reply.result) == (True, {"text": "rain"})
    assert len({command.id for command in commands}) == 1


async def test_a_missing_station_or_broker_is_named(mosquitto):
    async with Connection(mosquitto.settings) as bus:
        with pytest.raises(NoReplyError, match="no reply from nobody"):
            await Commander(bus).send("nobody", "status", timeout_s=0.1)
        with pytest.raises(InputError, match="limit"):
            await Commander(bus).send("a", "note", {"text": "x" * 20_000})
    mosquitto.stop()
    with pytest.raises(AcqdError, match=f"broker at {mosquitto.url}.*refused"):
        await send_command(mosquitto.settings, "a", "status")


async def test_the_embedded_broker_names_a_busy_port():
    async with embedded_broker() as first:
        with pytest.raises(AcqdError, match=f"port {first.address[1]} on 127.0.0.1 is in use"):
            async with embedded_broker(first.address[1]):
                pass


async def test_a_broker_may_demand_a_shorter_keep_alive(tool, tmp_path):
    port = free_port()
    config = f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_keepalive 10\nlog_type all"
    with Mosquitto(tool("mosquitto"), tmp_path, config, port) as broker:
        async with Connection(broker.settings) as bus:
            await bus.ready()
            await until(lambda: "PINGREQ" in broker.log.read_text() or bus.sessions > 1)
            assert bus.sessions == 1
