"""Signals and logging, for the programs that run until they are told to end."""

import asyncio
import contextlib
import logging
import signal
import sys
from collections.abc import Callable, Iterator
from typing import TextIO

import structlog


class Signals:
    """Ctrl-C ends the run. SIGTERM, as at a reboot, or a second Ctrl-C leaves it to be resumed."""

    def __init__(self) -> None:
        self.received = asyncio.Event()
        self.finish = True
        self.on_hurry: list[Callable[[], None]] = []

    @contextlib.contextmanager
    def handled(self) -> Iterator["Signals"]:
        loop, numbers = asyncio.get_running_loop(), (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        # One that is ignored, as under nohup, stays so.
        wanted = [n for n in numbers if n != signal.SIGHUP or signal.getsignal(n) != signal.SIG_IGN]
        for number in wanted:
            loop.add_signal_handler(number, self._receive, number)
        try:
            yield self
        finally:
            for number in wanted:
                loop.remove_signal_handler(number)

    def _receive(self, number: int) -> None:
        if number != signal.SIGINT or self.received.is_set():
            self.finish = False
            for hurry in self.on_hurry:
                hurry()
        self.received.set()


async def first_of(*events: asyncio.Event, timeout_s: float | None = None) -> None:
    tasks = [asyncio.create_task(event.wait()) for event in events]
    try:
        await asyncio.wait(tasks, timeout=timeout_s, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()


def prepare_process(file: TextIO = sys.stderr, *, json: bool = False) -> None:
    # The event loop waits this long for the interpreter at each call while the engine computes.
    sys.setswitchinterval(0.001)
    plain = structlog.dev.ConsoleRenderer(
        colors=file.isatty(), exception_formatter=structlog.dev.plain_traceback
    )
    as_json = [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ", utc=True),
            *(as_json if json else [plain]),
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: _Log(file),
    )


class _Log:
    """A closed terminal or a full disk must not turn logging into a fault."""

    def __init__(self, file: TextIO) -> None:
        self._file = file

    def info(self, line: str) -> None:
        with contextlib.suppress(OSError, ValueError):
            print(line, file=self._file, flush=True)

    warning = error = exception = critical = info
