"""The gate between the command topics and the station: what is executed, and how often."""

import asyncio
import hashlib
import json
import time
from collections.abc import Awaitable, Callable, Collection, Mapping
from typing import Any

import structlog

from acqd.bus.commands import REQUESTS, Arguments, parse
from acqd.bus.messages import Command, Reply, now
from acqd.bus.outbox import Packet
from acqd.errors import AcqdError, InputError
from acqd.station.control.twins import Twins
from acqd.station.recording.saved_state import SavedState

COMMANDS_A_SECOND, BURST = 100, 300
MOST_PENDING = 16

Handlers = Mapping[type[Arguments], Callable[[Any], Awaitable[Any]]]
"""What executes each command, and gives its result."""

log = structlog.get_logger()


class Budget:
    """A token bucket."""

    def __init__(self, rate_hz: float, burst: int, clock: Callable[[], float]) -> None:
        self._rate_hz, self._burst, self._clock = rate_hz, burst, clock
        self._tokens, self._time_s = float(burst), clock()

    def spend(self) -> bool:
        before_s, self._time_s = self._time_s, self._clock()
        self._tokens = min(self._burst, self._tokens + (self._time_s - before_s) * self._rate_hz)
        if self._tokens < 1:
            return False
        self._tokens -= 1
        return True


class Gate:
    """Serves one topic. Each has its own budget, so a flood on one cannot crowd out the other."""

    def __init__(
        self,
        allowed: Collection[str],
        handlers: Handlers,
        reply: Callable[[Reply], None],
        saved: SavedState,
        clock: Callable[[], float] = time.monotonic,
        twins: Twins | None = None,
    ) -> None:
        self._allowed, self._handlers, self._reply, self._saved = allowed, handlers, reply, saved
        self._budget = Budget(COMMANDS_A_SECOND, BURST, clock)
        self._refusals = Budget(5, 20, clock)
        self._pending: dict[str, asyncio.Task[None]] = {}
        self._in_turn = asyncio.Lock()
        self._twins, self._closed = twins, False

    def receive(self, packet: Packet) -> None:
        if packet.retain and not packet.payload:
            return  # someone is clearing a retained command
        if not self._budget.spend():
            if self._refusals.spend():
                why = f"too many commands: the limit is {COMMANDS_A_SECOND} a second"
                self._reply(Reply.refusing(packet.payload, why))
            return
        try:
            self._admit(Command.decode(packet.payload), packet.retain)
        except InputError as error:
            self._reply(Reply.refusing(packet.payload, str(error)))

    def _admit(self, command: Command, retained: bool) -> None:
        if self._closed:
            raise InputError("the daemon is ending")
        if retained:
            raise InputError("a retained command is never executed: send it without that flag")
        arguments = parse(command.command, command.args, self._allowed)
        either = command.command in REQUESTS  # their answers name the instance, or a run
        if self._twins and not self._twins.concerns_me(command.args.get("instance"), either=either):
            return
        key = json.dumps(command.id)
        if key in self._pending:
            return
        if arguments.changes and (known := self._saved.answers.get(key)):
            if known.digest != _digest(command):
                raise InputError("this id was used for another command: choose a new one")
            self._reply(known.reply)
        elif len(self._pending) >= MOST_PENDING:
            raise InputError(f"{MOST_PENDING} commands are waiting already: try again later")
        else:
            task = self._pending[key] = asyncio.create_task(self._serve(key, command, arguments))
            task.add_done_callback(lambda _: self._pending.pop(key))

    async def _serve(self, key: str, command: Command, arguments: Arguments) -> None:
        if not arguments.changes:
            self._reply(await self._answer(command, arguments))
            return
        async with self._in_turn:
            # On disk first, or a crash followed by a repeat would execute it twice.
            doubt = "the station restarted during this command: check its status"
            await self._saved.answered(
                key, _digest(command), Reply(id=command.id, ok=False, error=doubt)
            )
            reply = await self._answer(command, arguments)
            self._reply(reply)
            log.info("command", command=command.command, error=reply.error)
            await self._saved.answered(key, _digest(command), reply)

    async def _answer(self, command: Command, arguments: Arguments) -> Reply:
        try:
            if command.expired(now()):
                raise InputError(f"the command expired at {command.expires}")
            return Reply(
                id=command.id, ok=True, result=await self._handlers[type(arguments)](arguments)
            )
        except (AcqdError, OSError) as error:
            return Reply(id=command.id, ok=False, error=str(error))
        except Exception as error:
            log.exception("command failed", command=command.command)
            return Reply(id=command.id, ok=False, error=f"internal error: {error!r}")

    async def close(self) -> None:
        self._closed, tasks = True, list(self._pending.values())
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _digest(command: Command) -> str:
    text = json.dumps([command.command, command.args], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
