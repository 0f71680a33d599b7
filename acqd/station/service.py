"""A station with its connection, its commands and its reports, for as long as a process lives."""

import asyncio
import contextlib
import logging
import signal
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from typing import TextIO

import structlog

from acqd.bus import topics
from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.bus.messages import Reply
from acqd.station import systemd
from acqd.station.clock.keeper import Timekeeper
from acqd.station.commands import COMMANDS, REQUESTS
from acqd.station.control import Gate
from acqd.station.csamt.control import commanding
from acqd.station.daemon import Station
from acqd.station.handlers import Handlers
from acqd.station.jobs import streams_of
from acqd.station.outlet import Outlet, Truth
from acqd.station.settings import StationSettings
from acqd.station.station_file import make_instrument
from acqd.station.status import status_of
from acqd.store.folder import StationFolder

TICK_S = 0.1
TRACE_S, POWER_S, WATCHDOG_S, CLOCK_RECORD_S = 1.0, 5.0, 1.0, 600.0

log = structlog.get_logger()


class Reporter:
    """Everything that a station says by the clock."""

    def __init__(self, station: Station) -> None:
        self._station = station
        self._due_s: dict[str, float] = {}
        self._said: tuple[object, ...] = ()
        self._clipping: set[str] = set()
        self._clock_recorded: tuple[object, ...] = ()

    async def run(self) -> None:
        while True:
            try:
                self._station.advance()
                self.tick(time.monotonic())
            except Exception:
                log.exception("reporting failed")
                await asyncio.sleep(1)
            await asyncio.sleep(TICK_S)

    def tick(self, now_s: float) -> None:
        station = self._station
        publish, connected = station.settings.publish, station.bus.connected

        def due(what: str, interval_s: float) -> bool:
            if found := now_s >= self._due_s.get(what, now_s):
                self._due_s[what] = now_s + interval_s
            return found

        if due("status", publish.status_s) or self._summary() != self._said:
            self.publish_status()
        if due("trace", TRACE_S):
            # Made even if it is not sent: that is what lets the monitor drop old samples.
            for trace in [monitor.trace() for monitor in station.streams.monitors.values()]:
                if trace and publish.monitor and connected:
                    station.outlet.publish(topics.TRACE, trace)
        if publish.monitor and connected and due("power", POWER_S):
            for name in set(streams_of(station.acquisition.band)) & set(station.streams.monitors):
                if power := station.streams.monitors[name].power():
                    station.outlet.publish(topics.POWER, power)
        # A missing device or broker is no reason for a restart; a thread that hangs is.
        if due("watchdog", WATCHDOG_S) and not any(worker.stuck for worker in station.workers):
            systemd.notify(f"WATCHDOG=1\nSTATUS={station.state}")
        if session := station.session:
            clock = station.keeper.health
            if due("clock", CLOCK_RECORD_S) or self._clock_recorded != (session, clock.quality):
                self._clock_recorded = session, clock.quality
                session.writer.record("clock", clock.model_dump())

    def publish_status(self) -> None:
        station, self._said = self._station, self._summary()
        status = status_of(station)
        station.outlet.publish(topics.STATUS, status, retain=True)
        clipping = {channel.name for channel in status.channels if channel.clipped}
        for name in sorted(clipping - self._clipping):
            station.announce("clipping", f"{name} is clipping: lower its gain", channel=name)
        self._clipping = clipping

    def _summary(self) -> tuple[object, ...]:
        return self._station.state, self._station.latest


@contextlib.asynccontextmanager
async def running(
    settings: StationSettings, finish: Callable[[], bool], truth: Truth | None = None
) -> AsyncIterator[Station]:
    """On leaving, `finish` says whether an open run ends or is left to be resumed."""
    instrument = make_instrument(settings)
    will = (
        topics.topic(settings.name, topics.STATUS),
        Status(station=settings.name, state="offline"),
    )
    async with contextlib.AsyncExitStack() as stack:
        # The lock comes first, or a second daemon's will would declare the first one offline.
        folder = stack.enter_context(
            StationFolder(settings.data_dir, settings.name, settings.storage)
        )
        keeper = stack.enter_context(Timekeeper(settings.clock))
        bus = await stack.enter_async_context(Connection(settings.broker, will))
        outlet = Outlet(settings, bus, truth)
        station = Station(settings, instrument, keeper, folder, bus, outlet)
        reporter, handlers = Reporter(station), Handlers(station)

        def reply(answer: Reply) -> None:
            outlet.publish(topics.REPLY, answer)

        try:
            await station.open()
            await stack.enter_async_context(commanding(station))
        except BaseException:
            await station.close(finish=False)
            raise
        gates = []
        for leaf, allowed in ((topics.CMD, COMMANDS), (topics.REQUEST, REQUESTS)):
            gates.append(Gate(allowed, handlers.execute, reply, station.memory))
            bus.subscribe(topics.topic(settings.name, leaf), gates[-1].receive)
        reporting = asyncio.create_task(reporter.run(), name="reporter")
        try:
            yield station
        finally:
            for gate in gates:
                await gate.close()
            await station.close(finish=finish())
            reporting.cancel()
            await asyncio.wait([reporting])
            reporter.publish_status()
            # The will replaces that status, which tells consumers the last spectra number.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(bus.drained(), 2)


class Signals:
    """Ctrl-C ends the run. SIGTERM, as at a reboot, or a second Ctrl-C leaves it to be resumed."""

    def __init__(self) -> None:
        self.received = asyncio.Event()
        self.finish = True
        self.stations: list[Station] = []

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
            for station in self.stations:
                station.hurry()
        self.received.set()


async def serve(settings: StationSettings, *, once: bool = False) -> None:
    """Run a station until a signal or, with `once`, until its run has ended."""
    with Signals().handled() as signals:
        async with running(settings, lambda: signals.finish) as station:
            signals.stations.append(station)
            systemd.notify("READY=1")
            await first_of(signals.received, *([station.run_ended] if once else []))
            systemd.notify("STOPPING=1")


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
