"""Work for many stations that must leave time for a station on the same computer."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class RoundRobin(Generic[T]):
    """Stations take turns, and an item that is overtaken while it waits is skipped.

    `work` returns the CPU seconds that it took. Each of them is followed by `rest` idle seconds.
    """

    def __init__(self, work: Callable[[T], Awaitable[float]], rest: float) -> None:
        self._work, self._rest = work, rest
        self._waiting: dict[str, T] = {}
        self._arrived = asyncio.Event()

    def offer(self, station: str, item: T) -> None:
        self._waiting[station] = item
        self._arrived.set()

    async def run(self) -> None:
        """Until cancelled."""
        while await self._arrived.wait():
            self._arrived.clear()
            while self._waiting:
                item = self._waiting.pop(next(iter(self._waiting)))
                await asyncio.sleep(self._rest * await self._work(item))
