"""Where the work is done: in this process, on all cores, or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import islice
from typing import Any, Self, TypeVar

from acqd.errors import AcqdError, InputError, missing_extra

K = TypeVar("K")
T = TypeVar("T")

_CONNECT_S = 10


@dataclass(frozen=True)
class Failure:
    message: str


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


class Workers:
    """Tasks get small arguments and hand back small results; the rest goes through files."""

    def __init__(self, jobs: int | None = None, scheduler: str | None = None) -> None:
        if jobs and scheduler:
            raise InputError("give either --jobs or --scheduler, not both")
        self._jobs, self._scheduler = jobs or cores(), scheduler
        self._open = ExitStack()
        self._executor: Executor | None = None

    def __enter__(self) -> Self:
        if self._scheduler:
            self._executor = self._cluster(self._scheduler)
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def run(self, tasks: Mapping[K, Callable[[], T]]) -> Iterator[tuple[K, T | Failure]]:
        """Each task's result, as it comes. No task's fault touches another."""
        if not self._scheduler and self._jobs == 1:
            yield from ((key, _guarded(task)) for key, task in tasks.items())
            return
        waiting, running = iter(tasks), dict[Future[Any], K]()
        width = len(tasks) if self._scheduler else self._jobs
        while True:
            for key in islice(waiting, width - len(running)):
                running[self._submit(tasks[key])] = key
            if not running:
                return
            done = wait(running, return_when=FIRST_COMPLETED).done
            if any(_broke_the_pool(future) for future in done):
                # A process died, and took the others' work with it. Only a retry tells whose.
                wait(running)
                self._close()
                done = set(running)
            for future in done:
                key = running.pop(future)
                yield key, self._alone(tasks[key]) if _broke_the_pool(future) else _result(future)

    def _alone(self, task: Callable[[], T]) -> T | Failure:
        result: T | Failure = _result(future := self._submit(task))
        if _broke_the_pool(future):
            self._close()
            return Failure("its process died, perhaps for lack of memory: try fewer --jobs")
        return result

    def _submit(self, task: Callable[[], Any]) -> Future[Any]:
        if self._executor is None:
            # Forking would copy the locks of threads that it leaves behind.
            pool = ProcessPoolExecutor(self._jobs, multiprocessing.get_context("spawn"))
            self._open.callback(pool.shutdown, cancel_futures=True)
            self._executor = pool
        return self._executor.submit(_guarded, task)

    def _close(self) -> None:
        self._executor = None
        self._open.close()

    def _cluster(self, address: str) -> Executor:
        try:
            from distributed import Client
        except ImportError:
            raise AcqdError(missing_extra("--scheduler", "cluster")) from None
        try:
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(
                f"--scheduler needs an address like tcp://HOST:PORT: {error}"
            ) from None
        except OSError:
            raise AcqdError(f"no Dask scheduler answers at {address}") from None
        self._open.callback(client.close)
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            self._close()
            raise AcqdError(f"the Dask scheduler at {address} has no workers") from None
        executor: Executor = client.get_executor(pure=False)
        return executor


def _guarded(task: Callable[[], T]) -> T | Failure:
    try:
        return task()
    except Exception as error:
        return _failure(error)


def _broke_the_pool(future: Future[Any]) -> bool:
    return not future.cancelled() and isinstance(future.exception(), BrokenExecutor)


def _result(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return _failure(error)


def _failure(error: Exception) -> Failure:
    if isinstance(error, OSError) and error.filename:
        return Failure(f"{error.filename}: {error.strerror}")
    return Failure(
        str(error) if isinstance(error, AcqdError) else f"{type(error).__name__}: {error}"
    )
