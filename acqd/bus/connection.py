"""One MQTT connection that outlives broker restarts and link outages."""

import asyncio
import contextlib
import logging
import random
import secrets
import socket
import threading
import time
from collections.abc import Callable
from typing import Any, Self, cast

import aiomqtt
import structlog
from paho.mqtt.matcher import MQTTMatcher

from acqd.bus.attempt import Attempt
from acqd.bus.messages import Message
from acqd.bus.outbox import InFlight, Outbox, Packet
from acqd.bus.settings import BrokerSettings
from acqd.errors import InputError

OUTBOX_BYTES = 8 << 20
FIRST_RETRY_S, LAST_RETRY_S = 0.1, 10.0
FAREWELL_S = 5.0

Handler = Callable[[Packet], None]

log = structlog.get_logger()
_QUIET = logging.Logger("acqd.mqtt", logging.CRITICAL)  # every failure is reported here instead


class Connection:
    """Connects in the background for as long as its context is open.

    Entering never waits for the broker. Subscriptions and retained messages are restored after
    every reconnection. `will` is retained if the connection dies, and also when it is closed.
    """

    def __init__(self, settings: BrokerSettings, will: tuple[str, Message] | None = None) -> None:
        self.settings = settings
        self.connected = False
        """True while all subscriptions are in force."""
        self.sessions = 0
        """Connections made so far. Messages may have been missed whenever it rises."""
        self.error: str | None = None
        """Why the last attempt failed, in plain words. None while connected."""
        self._credentials = settings.credentials()
        self._tls = settings.tls_context()
        # Constant, so that a reconnection replaces a dead session before its will can fire late.
        self._identifier = f"acqd-{secrets.token_hex(8)}"
        self._will = None if will is None else Packet(will[0], will[1].encode(), retain=True)
        self._handlers: dict[str, list[Handler]] = {}
        self._matcher: Any = cast(Any, MQTTMatcher)()
        self._retained: dict[str, Packet] = {}
        self._outbox = Outbox(OUTBOX_BYTES)
        self._lock = threading.Lock()
        self._flight = InFlight()
        self._work = asyncio.Event()
        self._changed = asyncio.Event()
        self._task: asyncio.Task[None] | None = None

    @property
    def dropped(self) -> int:
        """Messages lost to a full outbox."""
        return self._outbox.dropped

    @property
    def queued_bytes(self) -> int:
        return self._outbox.size + self._flight.size

    def subscribe(self, pattern: str, handler: Handler) -> None:
        """Call `handler` on the event loop for each matching message. It must return quickly.

        An InputError from it is logged and drops only that message.
        """
        if pattern not in self._handlers:
            self.connected = False
            self._work.set()
            self._matcher[pattern] = self._handlers[pattern] = []
        self._handlers[pattern].append(handler)

    def publish(self, topic: str, payload: Message | bytes, *, retain: bool = False) -> None:
        """Queue a message, from any thread. Never waits, and delivery is not promised."""
        packet = Packet(topic, payload if isinstance(payload, bytes) else payload.encode(), retain)
        with self._lock:
            if retain:
                self._retained[topic] = packet
            self._outbox.put(packet, time.monotonic())
            if self._task:
                self._task.get_loop().call_soon_threadsafe(self._work.set)

    async def ready(self) -> None:
        """Wait until connected and subscribed."""
        await self._until(lambda: self.connected)

    async def attempted(self) -> None:
        """Wait until connected, or until there is an `error`."""
        await self._until(lambda: self.connected or self.error is not None)

    async def drained(self) -> None:
        """Wait until the broker has acknowledged everything, or the connection is down."""
        await self._until(lambda: not self.queued_bytes or self.error is not None)

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._keep_connected(), name="mqtt")
        return self

    async def __aexit__(self, *_: object) -> None:
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await self.drained()
                    if self._will:
                        self.publish(self._will.topic, self._will.payload, retain=True)
                        await self.drained()
        finally:
            with self._lock:
                task, self._task = self._task, None
            assert task
            # Before Python 3.12, the wait_for inside aiomqtt can swallow a cancellation.
            while task.cancel():
                await asyncio.wait([task], timeout=1)

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._changed.clear()
            await self._changed.wait()

    async def _keep_connected(self) -> None:
        delay_s = FIRST_RETRY_S
        while self._task:
            began_s = time.monotonic()
            try:
                await self._session()
            except* Exception as group:
                self._failed(group.exceptions[0])
            # Only a session that lasted resets the back-off: some brokers accept and then drop.
            lasted = time.monotonic() - began_s > LAST_RETRY_S
            delay_s = FIRST_RETRY_S if lasted else min(1.5 * delay_s, LAST_RETRY_S)
            await asyncio.sleep(delay_s * random.uniform(0.7, 1))

    def _failed(self, cause: Exception) -> None:
        reason = "the connection was lost" if "iteration" in str(cause) else str(cause)
        error = f"no connection to the broker at {self.settings.url}: {reason}"
        if error != self.error:
            log.warning(error)
        self.error = error
        self._changed.set()

    async def _session(self) -> None:
        client = self._new_client(aiomqtt.ProtocolVersion.V5)
        try:
            try:
                await client.__aenter__()
            except aiomqtt.MqttError:
                if not client.reached:
                    raise
                client.abandon()
                client = self._new_client(aiomqtt.ProtocolVersion.V311)
                await client.__aenter__()
            self.sessions += 1
            with self._lock:
                for packet in self._retained.values():
                    self._outbox.put(packet, time.monotonic())
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._send_all(client, tasks))
                keepalive_s = self.settings.keepalive_s
                tasks.create_task(client.keep_alive(keepalive_s, self._flight.largest))
                await anext(client.messages)  # `_Dispatch` takes them all: this only ever fails
        finally:
            self.connected = False
            self._flight = InFlight()
            client.abandon()

    def _new_client(self, protocol: aiomqtt.ProtocolVersion) -> Attempt:
        dispatch = self._dispatch

        class _Dispatch(asyncio.Queue[aiomqtt.Message]):
            """Handles each message as it is read, so a flood waits in the broker, not in RAM."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                dispatch(Packet(item.topic.value, item.payload, bool(item.retain)))

        will = self._will
        return Attempt(
            *self.settings.address,
            username=self._credentials[0],
            password=self._credentials[1],
            tls_context=self._tls,
            identifier=self._identifier,
            protocol=protocol,
            will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=True) if will else None,
            keepalive=self.settings.keepalive_s,
            timeout=self.settings.keepalive_s,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            queue_type=_Dispatch,
            logger=_QUIET,
        )

    async def _send_all(self, client: Attempt, tasks: asyncio.TaskGroup) -> None:
        subscribed: set[str] = set()
        while True:
            self._work.clear()
            while patterns := self._handlers.keys() - subscribed:
                await client.subscribe_all(patterns)
                subscribed |= patterns
            if not self.connected:
                if self.error:
                    log.info("connected to the broker", url=self.settings.url)
                self.connected, self.error = True, None
                self._changed.set()
            while self._flight.has_room:
                with self._lock:
                    packet = self._outbox.take(time.monotonic())
                if packet is None:
                    break
                self._flight.sent(packet)
                tasks.create_task(self._send(client, packet))
            await self._work.wait()

    async def _send(self, client: aiomqtt.Client, packet: Packet) -> None:
        began_s = time.monotonic()
        # No deadline: a slow link may take minutes, and the keep-alive finds a dead one.
        await client.publish(packet.topic, packet.payload, 1, packet.retain, timeout=float("inf"))
        self._flight.acknowledged(packet, time.monotonic() - began_s)
        self._work.set()
        self._changed.set()

    def _dispatch(self, packet: Packet) -> None:
        for handlers in list(self._matcher.iter_match(packet.topic)):
            for handler in handlers:
                try:
                    handler(packet)
                except InputError as error:
                    log.warning("message ignored", topic=packet.topic[:200], reason=str(error))
                except Exception:
                    log.exception("message handler failed", topic=packet.topic[:200])
