"""A thread that repeats one step, and between steps does errands for the event loop."""

import asyncio
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

import structlog

from acqd.errors import AcqdError

T = TypeVar("T")

STEP_LIMIT_S = 30.0
ERRAND_LIMIT_S = 900.0

log = structlog.get_logger()


class Worker:
    """`step` returns how long the thread may then sleep unless it is woken."""

    def __init__(self, name: str, step: Callable[[], float]) -> None:
        self.name = name
        self.failure: str | None = None
        """Why the last step failed. Steps are tried again every second."""
        self._step = step
        self._errands: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]]
        self._errands = queue.SimpleQueue()
        self._woken = threading.Event()
        self._closing = False
        self._deadline_s = time.monotonic() + STEP_LIMIT_S
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def wake(self) -> None:
        self._woken.set()

    def progress(self) -> None:
        """For a long errand, to show that it is alive."""
        self._deadline_s = time.monotonic() + ERRAND_LIMIT_S

    @property
    def stuck(self) -> bool:
        return time.monotonic() > self._deadline_s

    def call(self, errand: Callable[[], T]) -> asyncio.Future[T]:
        future: Future[T] = Future()
        self._errands.put((errand, future))
        self.wake()
        return asyncio.wrap_future(future)

    async def close(self, last_errand: Callable[[], object]) -> None:
        """Gives up on a thread that hangs; being a daemon, it cannot keep the process alive."""
        if not self._thread.is_alive():
            last_errand()
            return

        def finish() -> None:
            self._closing = True
            last_errand()

        try:
            async with asyncio.timeout(STEP_LIMIT_S):
                await self.call(finish)
        except TimeoutError:
            self._closing = True
            log.error("a thread does not end", thread=self.name)

    def _work(self) -> None:
        while not self._closing:
            self._woken.clear()
            if self._errands.empty():
                self._deadline_s = time.monotonic() + STEP_LIMIT_S
                self._woken.wait(self._try_step())
            else:
                self._deadline_s = time.monotonic() + ERRAND_LIMIT_S
                self._run(*self._errands.get())
                if not (self._closing or self._errands.empty()):
                    self._try_step()  # so that errands cannot starve the steps

    def _try_step(self) -> float:
        try:
            rest_s = self._step()
        except Exception as error:
            expected = isinstance(error, AcqdError | OSError)
            failure = str(error) if expected else f"the {self.name} thread failed: {error!r}"
            if failure != self.failure:
                log.error(failure, exc_info=not expected)
            self.failure = failure
            return 1.0
        self.failure = None
        return rest_s

    @staticmethod
    def _run(errand: Callable[[], T], future: Future[T]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(errand())
            except Exception as error:
                future.set_exception(error)
