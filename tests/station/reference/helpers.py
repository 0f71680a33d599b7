"""A station with only its store, engine and link, and links of several kinds between them."""

import asyncio
import contextlib
import random
import time
from dataclasses import replace

from paho.mqtt.client import topic_matches_sub

from acqd.bus import reference as wire
from acqd.bus.connection import Connection
from acqd.bus.outbox import Packet
from acqd.bus.settings import BrokerSettings
from acqd.dsp.analyzer import Analyzer
from acqd.dsp.coefficients import concatenate, pair
from acqd.estimate.engine import Engine
from acqd.estimate.settings import Processing
from acqd.station.config.settings import ReferenceSettings
from acqd.station.reference.link import ReferenceLink
from acqd.store.folder import StationFolder
from tests.store.helpers import abandon, layout, new_run


class Station:
    def __init__(self, data, name, port, **settings):
        self.data, self.name, self.port = data, name, port
        self.settings = ReferenceSettings(**settings)
        self.writer = self.engine = None
        self._boot()

    def _boot(self):
        self.folder = StationFolder(self.data, self.name)
        self.link = ReferenceLink(self.settings, self.folder, self.port)

    def start(self, shape):
        self.writer = new_run(self.folder)
        self._catch_up()
        self.push(shape)
        return self

    def _catch_up(self):
        restored = self.link.begin(self.writer)
        self.engine, self.position = restored.engine, self.writer.run.end
        for item in self.writer.run.history(restored.position):
            if not isinstance(item, Processing):
                self.link.add(self.engine.push(item).coefficients)
            self.poll(0)

    def push(self, item):
        self.position = self.writer.append(item)
        self.link.add(self.engine.push(item).coefficients)

    def poll(self, now_s):
        self.link.poll(self.engine, now_s)

    def checkpoint(self):
        self.link.checkpoint(self.engine, self.position)

    def crash(self):
        """Lose all that is only in memory, except for samples, and start again."""
        self.writer.flush()
        abandon(self.writer)
        for side in filter(None, (self.link._sender, self.link._receiver)):
            side._db.close()
        self.folder.close()
        self.port.handlers.clear()
        self._boot()
        self.writer = self.folder.resume_run()
        self._catch_up()

    def stop(self):
        self.link.add(self.engine.flush().coefficients)
        self.link.end(self.engine)
        self.writer.close()
        self.run, self.writer = self.writer.run, None

    def close(self):
        if self.writer:
            self.stop()
        self.link.close()
        self.folder.close()


@contextlib.asynccontextmanager
async def stations(data, remote_url, base_url, shape, names=("base",), **chosen):
    """A reference and its users, each with a connection to a real broker."""
    async with contextlib.AsyncExitStack() as stack:

        async def start(name, url, **role):
            bus = await stack.enter_async_context(Connection(BrokerSettings(url=url)))
            station = Station(data, name, bus, **role, **chosen)
            stack.callback(station.close)
            await asyncio.wait_for(bus.ready(), 60)
            return station.start(shape)

        remote = await start("remote", remote_url, send=True)
        yield [remote, *[await start(name, base_url, station="remote") for name in names]]


async def catch_up(remote, *others, deadline_s=120):
    async with asyncio.timeout(deadline_s):
        while True:
            for station in (remote, *others):
                station.poll(time.monotonic())
            if all(station.link.health.up_to_date for station in others):
                return
            await asyncio.sleep(0.05)


def offline(here, there, shape=None):
    shape = shape or layout()
    return as_if_sent([shape, *here], [replace(shape, channels=shape.channels[:2]), *there])


def as_if_sent(recording, remote, processing=None):
    """The sounding from two whole recordings, the reference's rounded as it is on the wire."""
    engine, analyzer, sent = Engine(processing, "remote"), Analyzer(), {}
    analyzer.cleaning = engine.processing.cleaning
    found = [each for item in remote for each in analyzer.push(item)] + analyzer.flush()
    for each in (whole.select("hx", "hy") for whole in found):
        batch = wire.Batch(1, 1, [wire.Series(each.band, 0, each.values)])
        (series,) = wire.decode(batch.encode()).series
        sent.setdefault(each.band, []).append(replace(each, values=series.values))
    for output in engine.run(recording):
        for local in output.coefficients:
            if len((pairs := pair(local, concatenate(sent[local.band]))).windows):
                engine.push_pairs(pairs)
    return engine.sounding()


class Network:
    """A broker in memory that can lose, repeat and reorder messages."""

    def __init__(self):
        self.ports, self.flying, self.sent = [], [], []
        self.up, self.trouble = True, 0.0
        self.random = random.Random(1)

    def port(self):
        self.ports.append(Port(self))
        return self.ports[-1]

    def deliver(self):
        packets, self.flying = self.flying, []
        if self.trouble:
            self.random.shuffle(packets)
        for packet in packets if self.up else ():
            if self.random.random() < self.trouble:
                self.flying.append(packet)  # again, or late
            if self.random.random() >= self.trouble:
                for pattern, handler in (h for port in self.ports for h in port.handlers):
                    if topic_matches_sub(pattern, packet.topic):
                        handler(packet)


class Port:
    connected, sessions, queued_bytes = True, 1, 0

    def __init__(self, network):
        self.network, self.handlers = network, []

    def subscribe(self, pattern, handler):
        self.handlers.append((pattern, handler))

    def publish(self, topic, payload):
        self.network.flying.append(Packet(topic, payload))
        self.network.sent.append(Packet(topic, payload))


class Modem:
    """A loopback relay to a broker that counts bytes, and carries ten bits for each.

    Both directions share the line, as on a half-duplex radio.
    """

    def __init__(self, broker_port, baud=None):
        self.broker_port, self.baud, self.bytes = broker_port, baud, 0
        self._free_s = 0.0
        self._calls = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._call, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        await asyncio.gather(*self._calls)

    async def _call(self, reader, writer):
        self._calls.append(asyncio.current_task())
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.broker_port)
        await asyncio.gather(self._carry(reader, far_writer), self._carry(far_reader, writer))

    async def _carry(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            while data := await reader.read(48 if self.baud else 65536):
                self.bytes += len(data)
                if self.baud:
                    self._free_s = max(self._free_s, time.monotonic()) + 10 * len(data) / self.baud
                    await asyncio.sleep(self._free_s - time.monotonic())
                writer.write(data)
