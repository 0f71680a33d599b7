"""One attempt at a connection. All reliance on aiomqtt's internals is in this module."""

import asyncio
from collections.abc import Callable
from typing import Any, cast

import aiomqtt
from paho.mqtt.client import Client as Paho
from paho.mqtt.subscribeoptions import SubscribeOptions


class Attempt(aiomqtt.Client):
    """Can be given up at any stage without leaking its socket. It is used once."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.reached = False
        """Whether something listens at the address."""
        self._abandoned = False
        self._loop = cast(asyncio.AbstractEventLoop, _Loop(self._loop, self._client))

    async def subscribe_all(self, patterns: set[str]) -> None:
        if self._client.protocol == aiomqtt.ProtocolVersion.V5.value:
            # Without this, only a message retained before we subscribed would carry the flag.
            options = SubscribeOptions(qos=1, retainAsPublished=True)
            codes = await self.subscribe([(pattern, options) for pattern in sorted(patterns)])
        else:
            codes = await self.subscribe([(pattern, 1) for pattern in sorted(patterns)])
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

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)

    def add_reader(self, number: int, callback: Callable[[], None]) -> None:
        if self._paho.socket():
            self._loop.add_reader(number, callback)

    def add_writer(self, number: int, callback: Callable[[], None]) -> None:
        if self._paho.socket():
            self._loop.add_writer(number, callback)
