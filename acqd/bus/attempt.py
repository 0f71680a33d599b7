"""One attempt at a connection. All reliance on aiomqtt's internals is in this module."""

import asyncio
from collections.abc import Callable
from math import inf
from typing import Any, cast

import aiomqtt
from paho.mqtt.client import Client as Paho
from paho.mqtt.subscribeoptions import SubscribeOptions

SLOWEST_BYTES_PER_S = 120
"""Half of a 2400 baud line."""


class Attempt(aiomqtt.Client):
    """Can be given up at any stage without leaking its socket. It is used once."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.reached = False
        """Whether something listens at the address."""
        self._abandoned = False
        self._demanded_s = 0
        """MQTT 5's Server Keep Alive, which replaces the client's own; 0 if there is none."""
        self._reader = _Loop(self._loop, self._client)
        self._loop = cast(asyncio.AbstractEventLoop, self._reader)

    async def keep_alive(self, interval_s: int, largest_in_flight: Callable[[], int]) -> None:
        """Ping, and raise once the broker has been silent for longer than a slow line explains."""
        silent_s, pinged_s = 0, self._loop.time()
        ping_s = min(interval_s, self._demanded_s or interval_s)
        turn_s = max(1, ping_s // 6)
        while True:
            await asyncio.sleep(turn_s)
            if self._loop.time() - pinged_s > ping_s - turn_s:
                pinged_s = self._loop.time()
                self._client._send_pingreq()
            # Counted in turns, so that a busy computer does not blame the broker.
            silent_s, self._reader.heard = 0 if self._reader.heard else silent_s + turn_s, False
            if silent_s >= 2 * interval_s + largest_in_flight() / SLOWEST_BYTES_PER_S:
                raise aiomqtt.MqttError(f"it has been silent for {silent_s} s")

    async def _misc_loop(self) -> None:
        """paho's own keep-alive would cut off, for ever, any message that outlasts it."""

    async def subscribe_all(self, patterns: set[str]) -> None:
        if self._client.protocol == aiomqtt.ProtocolVersion.V5.value:
            # Without this, only a message retained before we subscribed would carry the flag.
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            codes = await self.subscribe([(p, options) for p in sorted(patterns)], timeout=inf)
        else:
            codes = await self.subscribe([(p, 1) for p in sorted(patterns)], timeout=inf)
        if any(getattr(code, "is_failure", False) for code in codes):
            raise aiomqtt.MqttError(f"it refused to subscribe to {', '.join(sorted(patterns))}")

    def abandon(self) -> None:
        """Close without a goodbye, so that the broker publishes the will."""
        self._abandoned = True
        if self.reached:
            self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if not future.cancel() and not future.cancelled():
                future.exception()  # marks it as seen

    def _client_connect(self) -> None:
        super()._client_connect()
        self.reached = True
        if self._abandoned:
            self._loop.call_soon_threadsafe(self.abandon)

    def _on_connect(self, *arguments: Any, **options: Any) -> None:
        self._demanded_s = getattr(arguments[-1], "ServerKeepAlive", 0)
        super()._on_connect(*arguments, **options)

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        super()._on_disconnect(*arguments, **options)
        if not self._connected.done():  # aiomqtt would wait for its timeout
            self._connected.set_exception(
                aiomqtt.MqttError(
                    "it gave no answer; does it need mqtts:// or a client certificate?"
                )
            )


class _Loop:
    """aiomqtt registers its socket a moment late, when the number may be another file's."""

    def __init__(self, loop: asyncio.AbstractEventLoop, paho: Paho) -> None:
        self._loop, self._paho = loop, paho
        self.heard = False
        """Set by every byte that arrives, even in the midst of a long message."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def add_reader(self, number: int, callback: Callable[[], None]) -> None:
        def read() -> None:
            self.heard = True
            callback()

        if self._paho.socket():
            self._loop.add_reader(number, read)

    def add_writer(self, number: int, callback: Callable[[], None]) -> None:
        if self._paho.socket():
            self._loop.add_writer(number, callback)
