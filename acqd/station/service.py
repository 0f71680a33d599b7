"""A station with its connection, its commands and its reports, for as long as a process lives."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable

from acqd.bus import topics
from acqd.bus.commands import COMMANDS, REQUESTS
from acqd.bus.connection import Connection
from acqd.bus.health import Status
from acqd.bus.messages import Reply
from acqd.lifetime import Signals, first_of
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.in_force import InForce
from acqd.station.config.settings import StationSettings
from acqd.station.config.station_file import make_instrument
from acqd.station.control import systemd
from acqd.station.control.gate import Gate
from acqd.station.daemon import Station
from acqd.station.recording.instance import instance_of
from acqd.station.recording.publisher import Publisher, Truth
from acqd.station.recording.transmitter import commanding
from acqd.store.folder import StationFolder


@contextlib.asynccontextmanager
async def running(
    settings: StationSettings, finish: Callable[[], bool], truth: Truth | None = None
) -> AsyncIterator[Station]:
    """On leaving, `finish` says whether an open run ends or is left to be resumed."""
    instrument = make_instrument(settings)
    async with contextlib.AsyncExitStack() as stack:
        # The lock comes first, or a second daemon's will would declare the first one offline.
        folder = stack.enter_context(
            StationFolder(settings.data_dir, settings.name, settings.storage)
        )
        in_force, instance = InForce(settings), instance_of(folder.path)
        will = (
            topics.topic(settings.name, topics.STATUS),
            Status(station=settings.name, state="offline", instance=instance),
        )
        keeper = stack.enter_context(Timekeeper(settings.clock))
        bus = await stack.enter_async_context(Connection(settings.broker, will))
        publisher = Publisher(in_force, instance, bus, truth)
        station = Station(in_force, instrument, keeper, folder, bus, publisher)
        reporter = station.reporter

        def reply(answer: Reply) -> None:
            publisher.publish(topics.REPLY, answer)

        try:
            await station.open()
            await stack.enter_async_context(
                commanding(settings.csamt, station.recorder, station.acquisition, station.streams)
            )
        except BaseException:
            await station.close(lambda: False)
            raise
        gates = []
        for leaf, allowed in ((topics.CMD, COMMANDS), (topics.REQUEST, REQUESTS)):
            gates.append(Gate(allowed, station.handlers, reply, station.saved))
            bus.subscribe(topics.topic(settings.name, leaf), gates[-1].receive)
        reporting = asyncio.create_task(reporter.run(), name="reporter")
        try:
            yield station
        finally:
            for gate in gates:
                await gate.close()
            await station.close(finish)
            reporting.cancel()
            await asyncio.wait([reporting])
            reporter.publish_status()
            # The will replaces that status, which tells consumers the last spectra number.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(bus.drained(), 2)


async def serve(settings: StationSettings, *, once: bool = False) -> None:
    """Run a station until a signal or, with `once`, until its run has ended."""
    with Signals().handled() as signals:
        async with running(settings, lambda: signals.finish) as station:
            signals.on_hurry.append(station.recorder.hurry)
            systemd.notify("READY=1")
            await first_of(signals.received, *([station.recorder.run_ended] if once else []))
            systemd.notify("STOPPING=1")
