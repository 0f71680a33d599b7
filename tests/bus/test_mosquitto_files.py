from contextlib import ExitStack

import pytest
import structlog

from acqd.bus.connection import Connection
from tests.bus.helpers import Listener, until, wait_until
from tests.bus.secured import Secured, login


@pytest.fixture(scope="module")
def broker(tool, tmp_path_factory):
    with Secured(tool, tmp_path_factory.mktemp("secured")) as broker:
        yield broker


async def failure(settings):
    with structlog.testing.capture_logs() as logs:
        async with Connection(settings) as bus:
            await bus.attempted()
            assert not bus.connected
    assert logs
    assert "secret-of" not in str(logs)
    return bus.error


async def test_the_broker_needs_the_right_password(broker):
    assert "Not authorized" in await failure(broker.settings)
    assert "Not authorized" in await failure(broker.settings_of("observer", username="operator"))


async def test_tls_checks_the_certificate_and_the_name(broker):
    url = f"mqtts://localhost:{broker.tls_port}"
    async with Connection(broker.settings_of("base", url=url, ca_file=broker.ca_file)) as bus:
        seen = []
        bus.subscribe("mt/base/tls", seen.append)
        bus.publish("mt/base/tls", b"x" * 300_000)
        await until(lambda: seen)
        assert len(seen[0].payload) == 300_000
    assert "certificate verify failed" in await failure(broker.settings_of("base", url=url))
    by_address = url.replace("localhost", "127.0.0.1")
    wrong_name = broker.settings_of("base", url=by_address, ca_file=broker.ca_file)
    assert "mismatch" in await failure(wrong_name)
    plain = broker.settings_of("base", url=by_address.replace("mqtts", "mqtt"))
    assert "mqtts://" in await failure(plain)


TOPICS = {
    "mt/base/cmd",
    "mt/base/request",
    "mt/base/status",
    "mt/base/reference/live",
    "mt/remote/impedance",
    "mt/remote/reference/ask/base",
    "mt/observer/status",
    "mt/observer/reference/ask/base",
}


def topics_before_marker(listener, sender):
    """Mosquitto acknowledges what it denies, so only a later message proves an absence."""
    sender.publish("mt/base/reference/marker", b"")
    wait_until(lambda: listener.payloads("mt/base/reference/marker"))
    return {message.topic for message in listener.messages} & TOPICS


@pytest.mark.parametrize(
    ("user", "allowed"),
    [
        ("observer", set()),
        ("collector", {"mt/base/request"}),
        ("operator", {"mt/base/cmd", "mt/base/request"}),
        ("remote", {"mt/remote/impedance", "mt/remote/reference/ask/base"}),
    ],
)
def test_who_may_write_what(broker, user, allowed):
    with (
        Listener(broker.port, login=login("operator")) as witness,
        Listener(broker.port, login=login(user)) as writer,
        Listener(broker.port, login=login("base")) as base,
    ):
        for topic in TOPICS:
            writer.publish(topic, b"{}")
        assert topics_before_marker(witness, base) == allowed


@pytest.mark.parametrize(
    ("user", "readable"),
    [
        ("observer", {"mt/base/status", "mt/base/reference/live"}),
        ("collector", {"mt/base/status", "mt/base/reference/live"}),
        ("remote", {"mt/base/reference/live"}),
    ],
)
def test_who_may_read_what(broker, user, readable):
    with (
        Listener(broker.port, login=login(user)) as reader,
        Listener(broker.port, login=login("base")) as base,
    ):
        base.publish("mt/base/status", b"{}")
        base.publish("mt/base/reference/live", b"{}")
        assert topics_before_marker(reader, base) == readable


def test_two_bridged_stations_meet_at_the_central_broker(tool, tmp_path):
    with ExitStack() as stack:
        central = stack.enter_context(Secured(tool, tmp_path / "central"))
        office = stack.enter_context(Listener(central.port, login=login("operator")))
        field = {}
        for name in ("base", "remote"):
            field[name] = stack.enter_context(Secured(tool, tmp_path / name, central, name))
            office.wait(f"mt/{name}/bridge", lambda up: up == 1)
        base, remote = (
            stack.enter_context(Listener(field[name].port, login=login(name))) for name in field
        )
        # The bridges subscribe just after they report themselves up.
        wait_until(
            lambda: remote.publish("mt/remote/reference/live", b"0") or base.payloads("mt/remote/#")
        )
        wait_until(
            lambda: (
                base.publish("mt/base/reference/ask/remote", b"0") or remote.payloads("mt/base/#")
            )
        )
        for sender, topic, receiver in [
            (base, "mt/base/impedance", office),
            (office, "mt/base/cmd", base),
            (office, "mt/base/request", base),
            (remote, "mt/remote/reference/live", base),
            (base, "mt/base/reference/ask/remote", remote),
            (remote, "mt/remote/reference/again/base", base),
        ]:
            sender.publish(topic, b"1")
            receiver.wait(topic, lambda value: value == 1)
        assert base.json("mt/base/cmd") == office.json("mt/base/cmd") == [1], "it went in a loop"
        field["base"].stop()
        wait_until(lambda: office.json("mt/base/bridge")[-1] == 0)
