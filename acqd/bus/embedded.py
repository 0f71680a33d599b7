"""A small broker inside this process, for a lone laptop. It has no passwords, so only loopback."""

import asyncio
import contextlib
import errno
import logging
from collections.abc import AsyncIterator
from typing import Any

from acqd.bus.settings import BrokerSettings
from acqd.errors import AcqdError, InputError

HOST = "127.0.0.1"
_UNSUPPORTED_VERSION = bytes([0x20, 2, 0, 1])  # a CONNACK packet


@contextlib.asynccontextmanager
async def embedded_broker(
    port: int = 0, remedy: str | None = None
) -> AsyncIterator[BrokerSettings]:
    """Serve MQTT 3.1.1 on `port`, or on a free one if it is 0. Yields how to reach it.

    `remedy` says how to use a broker that has the port already.
    """
    from amqtt.broker import Broker  # slow to import, and most runs use Mosquitto

    if not 0 <= port <= 65535:
        raise InputError(f"a port lies between 0 and 65535, not {port}")
    for name in ("amqtt", "transitions"):  # they log a client's departure as an error
        logging.getLogger(name).setLevel(logging.CRITICAL)
    broker = Broker(
        {
            "listeners": {"default": {"type": "external"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    _keep_subscriptions_apart(broker)
    clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # amqtt raises assorted errors at a client that speaks no MQTT.
        with contextlib.closing(writer), contextlib.suppress(Exception):
            greeting = await reader.read(1 << 30)
            if b"\0\4MQTT\5" in greeting[:12]:  # amqtt would misread it and wait for more
                writer.write(_UNSUPPORTED_VERSION)
                return
            reader.feed_data(greeting)
            await broker.stream_connected(reader, writer, "default")

    def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = asyncio.create_task(serve(reader, writer))
        clients[task] = writer
        task.add_done_callback(clients.pop)

    await broker.start()
    try:
        try:
            server = await asyncio.start_server(accept, HOST, port)
        except OSError as error:
            cause = "is in use" if error.errno == errno.EADDRINUSE else "cannot be opened"
            remedy = remedy or f"use a running broker with --broker mqtt://{HOST}:{port}"
            raise AcqdError(
                f"port {port} on {HOST} {cause}: choose another with --port, or {remedy}"
            ) from None
        with contextlib.closing(server):
            yield BrokerSettings(url=f"mqtt://{HOST}:{server.sockets[0].getsockname()[1]}")
            await asyncio.sleep(0.2)  # amqtt drops what it has not yet passed on
    finally:
        for writer in clients.values():
            writer.transport.abort()
        if clients:
            await asyncio.wait(clients, timeout=2)
        await broker.shutdown()


def _keep_subscriptions_apart(broker: Any) -> None:
    """amqtt would greet a new client with what is retained under everyone's subscriptions."""
    send_retained = broker._publish_retained_messages_for_subscription

    async def send_if_subscribed(subscription: tuple[str, int], session: object) -> None:
        if any(holder is session for holder, _ in broker._subscriptions.get(subscription[0], ())):
            await send_retained(subscription, session)

    broker._publish_retained_messages_for_subscription = send_if_subscribed
