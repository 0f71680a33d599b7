"""A station with its connection, its commands and its reports, for as long as a process lives."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from acqd.bus import topics
from acqd.bus.commands import COMMANDS, REQUESTS
from acqd.bus.connection import Connection
from acqd.bus.embedded import HOST, embedded_broker
from acqd.bus.health import Status
from acqd.bus.messages import Reply
from acqd.bus.settings import BrokerSettings
from acqd.lifetime import Signals, first_of
from acqd.memory import settle_in
from acqd.station.clock.keeper import Timekeeper
from acqd.station.config.in_force import InForce
from acqd.station.config.settings import Broker, StationSettings
from acqd.station.config.station_file import make_instrument
from acqd.station.control import systemd
from acqd.station.control.gate import Gate
from acqd.station.daemon import Station
from acqd.station.recording.instance import Instance
from acqd.station.recording.publisher import Publisher, Truth
from acqd.station.recording.transmitter import commanding
from acqd.store.folder import StationFolder


@contextlib.asynccontextmanager
async def running(
    settings: StationSettings,
    finish: Callable[[], bool],
    truth: Truth | None = None,
    file: Path | None = None,
) -> AsyncIterator[Station]:
    """On leaving, `finish` says whether an open run ends or is left to be resumed.

    `file` is where the settings came from. It is read again before each new run.
    """
    instrument = make_instrument(settings)
    async with contextlib.AsyncExitStack() as stack:
        # The lock comes first, or a second daemon's will would declare the first one offline.
        folder = stack.enter_context(
            StationFolder(settings.data_dir, settings.name, settings.storage)
        )
        in_force, instance = InForce(settings), Instance(folder.path)
        will = (
            topics.topic(settings.name, topics.STATUS),
            Status(station=settings.name, state="offline", instance=instance.name),
        )
        keeper = stack.enter_context(Timekeeper(settings.clock))
        bus = await stack.enter_async_context(Connection(settings.broker, will))
        publisher = Publisher(in_force, instance.name, bus, truth)
        station = Station(in_force, instrument, keeper, folder, instance, bus, publisher, file)
        reporter = station.reporter

        def reply(answer: Reply) -> None:
            publisher.publish(topics.REPLY, answer)
            reporter.wake()

        try:
            await station.open()
            await stack.enter_async_context(
                commanding(settings.csamt, station.recorder, station.acquisition, station.streams)
            )
        except BaseException:
            await station.close(lambda: False)
            raise
        bus.subscribe(topics.topic(settings.name, topics.STATUS), station.twins.hear)
        gates = []
        for leaf, allowed in ((topics.CMD, COMMANDS), (topics.REQUEST, REQUESTS)):
            gates.append(Gate(allowed, station.handlers, reply, station.saved, twins=station.twins))
            bus.subscribe(topics.topic(settings.name, leaf), gates[-1].receive)
        reporter.start()
        watches = (
            asyncio.create_task(station.rereader.watch(), name="station file"),
            asyncio.create_task(station.folder_watch.run(), name="data folder"),
        )
        try:
            yield station
        finally:
            for watch in watches:
                watch.cancel()
            for gate in gates:
                await gate.close()
            await station.close(finish)
            reporter.stop()
            reporter.publish_status()
            # The will replaces that status, which tells consumers the last spectra number.
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(bus.drained(), 2)


async def serve(settings: StationSettings, *, once: bool = False, file: Path | None = None) -> None:
    """Run a station until a signal or, with `once`, until its run has ended."""
    with Signals().handled() as signals:
        async with running(settings, lambda: signals.finish, file=file) as station:
            signals.on_hurry.append(station.recorder.hurry)
            settle_in()
            systemd.notify("READY=1")
            await first_of(signals.received, *([station.recorder.run_ended] if once else []))
            systemd.notify("STOPPING=1")


async def serve_locally(
    settings: StationSettings,
    port: int | None,
    page: Callable[[BrokerSettings], contextlib.AbstractAsyncContextManager[str]],
    say: Callable[[str], None],
    *,
    once: bool = False,
    file: Path | None = None,
) -> None:
    """As `serve`, with a broker of its own in place of the file's, and a page that shows it."""
    host, usual_port = settings.broker.address
    here = host in ("localhost", HOST, "::1")
    if port is None:
        port = usual_port if here else BrokerSettings().address[1]
    remedy = "leave out --local if a broker is running there, and start `acqd web`"
    async with embedded_broker(port, remedy) as broker, page(broker) as address:
        option = "" if broker.url == BrokerSettings().url else f" --broker {broker.url}"
        say(f"  live page  {address}\n  command    acqd ctl{option} {settings.name} status")
        if not here or settings.reference.station or settings.reference.send:
            say("  Only this computer reaches the broker: pair with a reference afterwards.")
        own = settings.model_copy(update={"broker": Broker(url=broker.url)})
        await serve(own, once=once, file=file)
