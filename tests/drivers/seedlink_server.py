"""A SeedLink server of versions 3 and 4 on loopback, and a logger that fills its ring.

It is written from the specifications and shares no code with the driver or its library.
tests/peers/seedlink_peer.py checks it with other people's clients.
"""

import json
import math
import re
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np
from pymseed import DataEncoding, MS3Record


class Record(NamedTuple):
    station: str
    stream: str
    """LOCATION_B_S_S."""
    start_s: float
    end_s: float
    content: bytes


def pack(source_id, start_s, rate_hz, counts, quality=100, version=2):
    record = MS3Record(reclen=512, encoding=DataEncoding.STEIM2)
    record.sourceid, record.formatversion = source_id, version
    record.starttime, record.samprate = round(start_s * 10**6) * 1000, rate_hz
    if quality is not None:
        record.extra = json.dumps({"FDSN": {"Time": {"Quality": quality}}})
    return list(record.generate(np.rint(counts).astype(np.int32), "i"))


class Logger:
    """Each channel has its own length of record, which goes into the ring when it is full.

    `signal` gives channels × counts at Unix times. `late_s` takes a code's samples off the grid.
    """

    def __init__(self, signal, now, codes, lengths, rate_hz=1, back_s=0, station="XX_MT01"):
        self.signal, self.now, self.rate_hz, self.station = signal, now, rate_hz, station
        self.lengths = dict(zip(codes, lengths, strict=True))
        self.next = dict.fromkeys(codes, math.floor((now() - back_s) * rate_hz))
        self.quality, self.version, self.held, self.late_s = 100, 2, set(), {}
        self.ring = []

    def skip(self, seconds):
        """As after a restart of the logger, which loses its unfinished records."""
        self.next = dict.fromkeys(self.next, max(self.next.values()) + seconds * self.rate_hz)

    def tick(self):
        now = self.now() * self.rate_hz
        while ends := {
            code: end
            for code, first in self.next.items()
            if (end := first + self.lengths[code]) <= now and code not in self.held
        }:
            code = min(ends, key=ends.get)
            times = np.arange(self.next[code], ends[code]) / self.rate_hz + self.late_s.get(code, 0)
            self.next[code] = ends[code]
            self.put(code, times[0], self.signal(times)[list(self.next).index(code)])

    def put(self, code, start_s, counts):
        location, _, channel = code.rpartition(".")
        stream = "_".join([location, *channel])
        name = f"FDSN:{self.station}_{stream}"
        for content in pack(name, start_s, self.rate_hz, counts, self.quality, self.version):
            record = MS3Record.parse(content)
            times = record.starttime / 1e9, record.endtime / 1e9
            self.ring.append(Record(self.station, stream, *times, content))


@dataclass
class _Client:
    socket: socket.socket
    version: int = 3
    unread: bytes = b""
    unsent: bytearray = field(default_factory=bytearray)
    station: str = "*"
    selectors: list = field(default_factory=list)
    window: tuple = (-math.inf, math.inf)
    place: int | None = None
    streaming: bool = False


class Server:
    """Runs when `tick` is called. Like ringserver, it says OK to a station that it lacks."""

    def __init__(self, logger, versions=(3, 4)):
        self.logger, self.versions = logger, versions
        self.takes_time, self.mute, self.piece = True, False, 1 << 20
        self.commands, self._clients, self._listener = [], [], None
        # Bound for its whole life, so that no other test gets the port during an outage.
        self._keeper = self._bound(0)
        self.port = self._keeper.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"
        self._lock = threading.Lock()

    @staticmethod
    def _bound(port):
        bound = socket.socket()
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind(("127.0.0.1", port))
        return bound

    def up(self):
        with self._lock:
            self._listener = self._bound(self.port)
            self._listener.listen()
            self._listener.setblocking(False)

    def down(self):
        with self._lock:
            for each in filter(None, [self._listener, *(c.socket for c in self._clients)]):
                each.close()
            self._listener, self._clients = None, []

    def close(self):
        self.down()
        self._keeper.close()

    @contextmanager
    def running(self):
        """On a thread of its own."""
        done = threading.Event()

        def run():
            while not done.wait(0.005):
                self.tick()

        self.up()
        (thread := threading.Thread(target=run)).start()
        try:
            yield self
        finally:
            done.set()
            thread.join()
            self.close()

    def tick(self):
        with self._lock:
            self.logger.tick()
            with suppress(BlockingIOError):
                while self._listener:
                    accepted = self._listener.accept()[0]
                    accepted.setblocking(False)
                    accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._clients.append(_Client(accepted))
            for client in [] if self.mute else list(self._clients):
                try:
                    self._serve(client)
                except ConnectionError:
                    client.socket.close()
                    self._clients.remove(client)

    def _serve(self, client):
        with suppress(BlockingIOError):
            if not (data := client.socket.recv(4096)):
                raise ConnectionError
            *lines, client.unread = re.split(rb"[\r\n]", client.unread + data)
            for line in filter(None, lines):
                self.commands.append(line.decode())
                client.unsent += self._obey(client, *line.decode().split())
        ring = self.logger.ring
        while client.streaming and client.place < len(ring):
            record, client.place = ring[client.place], client.place + 1
            if self._wanted(client, record):
                client.unsent += self._packet(client, record, client.place - 1)
        if client.streaming and client.window[1] < math.inf:
            client.unsent, client.streaming = client.unsent + b"END", False
        if client.unsent:
            with suppress(BlockingIOError):
                del client.unsent[: client.socket.send(client.unsent[: self.piece])]

    def _obey(self, client, verb, *words):
        match verb.upper(), client.version, words:
            case "HELLO", _, ():
                if 4 not in self.versions:
                    return b"SeedLink v3.1 (tests)\r\nacqd\r\n"
                offers = " ".join({3: "SLPROTO:3.1", 4: "SLPROTO:4.0"}[v] for v in self.versions)
                return f"SeedLink v4.0 (tests) :: {offers}\r\nacqd\r\n".encode()
            case "SLPROTO", _, ("4.0",) if 4 in self.versions:
                client.version = 4
            case "USERAGENT", 4, _:
                pass
            case "STATION", 3, (station, network):
                client.station = f"{network}_{station}"
            case "STATION", 4, (station,):
                client.station = station
            case "SELECT", 3, (text,) if found := re.fullmatch(r"(..)?([\w?]{3})(\.D)?", text):
                client.selectors.append("_".join([(found[1] or "*").strip("-"), *found[2]]))
            case "SELECT", 4, (text,) if text.count("_") == 3:
                client.selectors.append(text)
            case "DATA", _, ():
                client.place = len(self.logger.ring)
            case "TIME", 3, (_, *_) if self.takes_time:
                times = [datetime(*map(int, w.split(",")), tzinfo=UTC).timestamp() for w in words]
                client.place, client.window = 0, (*times, math.inf)[:2]
            case "DATA", 4, ("ALL", *texts) if self.takes_time:
                times = [datetime.fromisoformat(text).timestamp() for text in texts]
                client.place, client.window = 0, (*(times or [0]), math.inf)[:2]
            case "END", _, ():
                client.streaming = client.place is not None
                return b""
            case "INFO", _, ("ID",):
                return self._identity(client)
            case "BYE", _, ():
                raise ConnectionError
            case _:
                return b"ERROR UNSUPPORTED not here\r\n" if client.version == 4 else b"ERROR\r\n"
        return b"OK\r\n"

    @staticmethod
    def _wanted(client, record):
        return (
            fnmatchcase(record.station, client.station)
            and any(fnmatchcase(record.stream, each) for each in client.selectors or ["*"])
            and record.end_s >= client.window[0]
            and record.start_s <= client.window[1]
        )

    @staticmethod
    def _packet(client, record, number):
        if client.version == 3:
            return b"SL%06X" % (number & 0xFFFFFF) + record.content
        kind, name = b"3D" if record.content[:2] == b"MS" else b"2D", record.station.encode()
        head = struct.pack("<IQB", len(record.content), number, len(name))
        return b"SE" + kind + head + name + record.content

    @staticmethod
    def _identity(client):
        if client.version == 4:
            text = b'{"software": "SeedLink v4.0 (tests)", "organization": "acqd"}'
            return b"SEJI" + struct.pack("<IQB", len(text), 0, 0) + text
        record = MS3Record(reclen=512, encoding=DataEncoding.TEXT)
        record.sourceid, record.formatversion, record.starttime = "FDSN:XX_INFO__I_N_F", 2, 10**18
        text = '<?xml version="1.0"?><seedlink software="SeedLink v3.1" organization="acqd"/>'
        return b"SLINFO  " + b"".join(record.generate(text, "t"))
