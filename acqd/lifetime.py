"""Signals and logging, for the programs that run until they are told to end."""

import asyncio
import contextlib
import itertools
import logging
import signal
import sys
from collections.abc import Callable, Coroutine, Iterable, Iterator
from typing import Any, TextIO, TypeVar

import structlog

Result = TypeVar("Result")


def run_loop(work: Coroutine[Any, Any, Result]) -> Result:
    """As `asyncio.run`. The usual loop on Windows cannot watch the socket of an MQTT client."""
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        return runner.run(work)


@contextlib.contextmanager
def on_signals(numbers: Iterable[int], receive: Callable[[int], object]) -> Iterator[None]:
    """Calls `receive` in the running loop."""
    loop = asyncio.get_running_loop()

    def forward(number: int, _: object) -> None:
        loop.call_soon_threadsafe(receive, number)

    with contextlib.ExitStack() as stack:
        for number in numbers:
            try:
                loop.add_signal_handler(number, receive, number)
                stack.callback(loop.remove_signal_handler, number)
            except NotImplementedError:  # Windows
                stack.callback(signal.signal, number, signal.signal(number, forward))
                stack.callback(loop.create_task(_keep_waking()).cancel)
        yield


async def _keep_waking() -> None:
    """On Windows a signal does not end the loop's wait for its sockets."""
    for _ in itertools.count():
        await asyncio.sleep(0.25)


class Signals:
    """Ctrl-C ends the run. SIGTERM, as at a reboot, or a second Ctrl-C leaves it to be resumed."""

    def __init__(self) -> None:
        self.received = asyncio.Event()
        self.finish = True
        self.on_hurry: list[Callable[[], None]] = []

    @contextlib.contextmanager
    def handled(self) -> Iterator["Signals"]:
        numbers = [signal.SIGINT, signal.SIGTERM]
        # Windows has no hang-up, and one that is ignored, as under nohup, stays so.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            numbers.append(signal.SIGHUP)
        with on_signals(numbers, self._receive):
            yield self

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
