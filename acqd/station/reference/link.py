"""Ties both roles of the remote reference to a daemon's run, engine and connection."""

import math
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol, TypeVar

import structlog

from acqd.bus import reference as wire
from acqd.bus import topics
from acqd.bus.outbox import Packet
from acqd.bus.reference import SILENT_S, Batch, LinkHealth, Offer, Request
from acqd.csamt.engine import ReceivingEngine
from acqd.dsp.coefficients import Band, Coefficients
from acqd.errors import InputError
from acqd.estimate.engine import Engine
from acqd.estimate.pairing.offset import time_offset
from acqd.estimate.products import Sets
from acqd.estimate.sounding import Sounding
from acqd.station.config.settings import ReferenceSettings
from acqd.station.reference.receiver import Receiver
from acqd.station.reference.sender import Sender
from acqd.store.checkpoint import Restored
from acqd.store.coefficients import REMOTE, is_wired, reference_file
from acqd.store.folder import StationFolder
from acqd.store.index import Position
from acqd.store.writer import RunWriter

LOG_FILE = "reference-log.db"
HEARTBEAT_INTERVALS = 5
INBOX_BYTES = 2**23
MOST_ASKERS = 1000
BUSY_BYTES = 2**21
"""Requests wait while the connection has this much to send."""
COMMIT_BYTES = 2**22

log = structlog.get_logger()
Side = TypeVar("Side", Sender, Receiver)


class Port(Protocol):
    """The part of `acqd.bus.connection.Connection` that the link needs."""

    @property
    def connected(self) -> bool: ...
    @property
    def sessions(self) -> int: ...
    @property
    def queued_bytes(self) -> int: ...
    def subscribe(self, pattern: str, handler: Callable[[Packet], None]) -> None: ...
    def publish(self, topic: str, payload: bytes) -> None: ...


class ReferenceLink:
    """Make it on the connection's thread, and call its methods on the engine's.

    A failing disk shows in `health` and as an event; it never stops the station.
    """

    def __init__(self, settings: ReferenceSettings, folder: StationFolder, port: Port) -> None:
        if settings.station == folder.station:
            raise InputError(f"reference.station: {folder.station} cannot be its own reference")
        self._settings, self._station, self._port = settings, folder.station, port
        self._writer: RunWriter | None = None
        self._sender: Sender | None = None
        self._receiver: Receiver | None = None
        self._lock = threading.Lock()
        self._requests: dict[str, Request] = {}
        self._inbox: list[tuple[bool, bytes, Batch | Offer]] = []
        self._inbox_bytes = 0
        self._now_s = 0.0
        self._session = port.sessions
        self._batch_s = self._spoke_s = -math.inf
        self._paired_windows = 0
        self._offset_s: float | None = None
        self._announced_offset_s = 0.0
        self._error: str | None = None
        self.health: LinkHealth | None = None
        """None for a station that neither is nor has a reference."""
        if settings.send:
            keep_bytes = settings.keep_mb * 1e6
            self._sender = self._open(folder.path / LOG_FILE, lambda p: Sender(p, keep_bytes))
            port.subscribe(wire.ask_topic(None, self._station), self._on_request)
        if settings.station:
            port.subscribe(wire.live_topic(settings.station), self._on_message)
            port.subscribe(wire.again_topic(settings.station, self._station), self._on_message)
        self._report()

    def begin(self, writer: RunWriter) -> Restored:
        """Take up a new or resumed run, and return its engine, still to be caught up."""
        self._writer, name = writer, self._settings.station
        self._paired_windows, self._offset_s, self._announced_offset_s = 0, None, 0.0
        restored = writer.restore(name)
        if self._sender:
            self._sender.begin(writer.name)
        if name:
            path, counters = reference_file(writer.path, name), restored.counters
            self._receiver = self._open(path, lambda p: Receiver(p, counters, self._announce))
        return restored

    def add(self, coefficients: list[Coefficients]) -> None:
        for each in filter(self._settings.selects, coefficients):
            if self._sender:
                self._sender.add(each)
            if self._receiver and not (self._disk_full or is_wired(each)):
                self._receiver.add(each)
        if any(
            side and side.pending_bytes > COMMIT_BYTES for side in (self._sender, self._receiver)
        ):
            self._commit()

    def poll(self, engine: Engine | None, now_s: float) -> list[Sets]:
        """Send, ask and answer, and give the engine, if any, the pairs that are now possible."""
        self._now_s = now_s
        sets: list[Sets] = []
        if self._port.connected and self._session != self._port.sessions:
            # Whatever was under way is lost, so neither side waits for the next heartbeat.
            self._session, self._spoke_s = self._port.sessions, -math.inf
            if self._receiver:
                self._receiver.reconnected()
        with self._guarded():
            if self._sender:
                self._serve(self._sender)
            if self._receiver and not self._disk_full:
                self._receive(self._receiver)
                sets += self._pair(self._receiver, engine) if engine else []
        self._report()
        return sets

    def checkpoint(
        self, engine: ReceivingEngine, position: Position, counters: dict[str, int] | None = None
    ) -> None:
        """`counters` are the caller's own; `begin` returns them with this engine."""
        assert self._writer
        # What the engine produced before the checkpoint is not produced again after a crash.
        if not self._commit():
            return
        with self._guarded():
            own = self._receiver.counters() if self._receiver else {}
            if self._writer.checkpoint(engine, position, (counters or {}) | own) and self._receiver:
                self._receiver.discard_used()

    def review(self, sounding: Sounding) -> None:
        """Look for a time offset in the run's current sounding."""
        offset = self._receiver and (time_offset(sounding) or self._receiver.lags.offset())
        if offset and not math.isclose(offset.ahead_s, self._announced_offset_s, rel_tol=0.3):
            self._announced_offset_s = offset.ahead_s
            self._announce(offset.describe())
        self._offset_s = offset.ahead_s if offset else None

    def end(self, engine: Engine | None) -> list[Sets]:
        """Send what is pending, pair all that can be paired, and let go of the run."""
        sets: list[Sets] = []
        self._commit()
        if receiver := self._receiver:
            with self._guarded():
                while engine and not self._disk_full:
                    self._receive(receiver)
                    sets += self._pair(receiver, engine)
                    if receiver.joined:
                        break
            receiver.close()
        self._writer = self._receiver = None
        self._report()
        return sets

    def close(self) -> None:
        self.end(None)
        if self._sender:
            self._sender.close()
            self._sender = None

    def _on_request(self, packet: Packet) -> None:
        station, request = topics.split(packet.topic)[0], wire.decode(packet.payload)
        with self._lock:
            if isinstance(request, Request) and len(self._requests) < MOST_ASKERS:
                self._requests[station] = request

    def _on_message(self, packet: Packet) -> None:
        message = wire.decode(packet.payload)
        with self._lock:
            # Whatever is dropped here is asked for later, like anything that the link drops.
            if (
                self._receiver
                and self._inbox_bytes < INBOX_BYTES
                and not isinstance(message, Request)
            ):
                self._inbox.append(
                    (not packet.topic.endswith("/reference/live"), packet.payload, message)
                )
                self._inbox_bytes += 3 * len(packet.payload) + 1024

    def _serve(self, sender: Sender) -> None:
        interval_s = self._settings.interval_s
        if self._now_s - self._batch_s >= interval_s:
            self._send_batches(sender)
        if self._now_s - self._spoke_s >= HEARTBEAT_INTERVALS * interval_s:
            self._broadcast(sender.offer().encode())
        while self._requests and self._port.queued_bytes < BUSY_BYTES:
            with self._lock:
                station = next(iter(self._requests))
                request = self._requests.pop(station)
            for payload in sender.answer(request):
                self._port.publish(wire.again_topic(self._station, station), payload)

    def _send_batches(self, sender: Sender) -> None:
        for payload in sender.commit(may_grow=not self._disk_full):
            self._batch_s = self._now_s
            self._broadcast(payload)

    def _broadcast(self, payload: bytes) -> None:
        # Queued through an outage, batches would cross a slow link twice: also on request.
        if self._port.connected and self._port.queued_bytes < BUSY_BYTES:
            self._port.publish(wire.live_topic(self._station), payload)
            self._spoke_s = self._now_s

    def _receive(self, receiver: Receiver) -> None:
        with self._lock:
            messages, self._inbox, self._inbox_bytes = self._inbox, [], 0
        receiver.commit(messages, self._now_s)
        if self._port.connected and (request := receiver.request(self._now_s)):
            assert self._settings.station
            topic = wire.ask_topic(self._station, self._settings.station)
            self._port.publish(topic, request.encode())

    def _pair(self, receiver: Receiver, engine: Engine) -> list[Sets]:
        sets = []
        for pairs in receiver.pairs():
            sets += engine.push_pairs(pairs)
            self._paired_windows += len(pairs.windows)
        return sets

    def _commit(self) -> bool:
        with self._guarded():
            if self._sender:
                self._send_batches(self._sender)
            if self._receiver:
                self._receiver.commit([], self._now_s)
        return self._error is None

    @property
    def _disk_full(self) -> bool:
        return self._writer is not None and self._writer.status.disk == "full"

    def _open(self, path: Path, make: Callable[[Path], Side]) -> Side | None:
        """A damaged file is set aside. What it held can be had again, or has a new log."""
        with self._guarded():
            try:
                return make(path)
            except sqlite3.OperationalError:
                raise  # no room or no permission: the file itself may be sound
            except sqlite3.DatabaseError as error:
                self._announce(f"{path} is damaged ({error}): beginning a new one")
                for file in path.parent.glob(f"{path.name}*"):
                    file.replace(file.with_name(f"damaged-{file.name}"))
                return make(path)
        return None

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if self._error is None:
                self._announce(f"cannot keep reference coefficients on disk: {error}")
            self._error = str(error)
        else:
            self._error = None

    def _announce(self, message: str) -> None:
        if self._writer:
            self._writer.announce("reference", message)
        else:
            log.warning(message)

    def _report(self) -> None:
        if not (self._settings.send or self._settings.station):
            return
        health = LinkHealth(summary="", reference=self._settings.station)
        words = []
        if self._settings.send:
            health.sent_messages = self._sender.newest if self._sender else None
            words.append(f"sent {self._sender.newest} messages" if self._sender else "cannot send")
        if self._error:
            words.append(f"disk error: {self._error}")
        elif self._receiver and self._disk_full:
            words.append("not pairing: the disk is full")
        elif self._receiver:
            with self._guarded():
                words.append(self._describe(self._receiver, health))
        elif self._settings.station:
            words.append(f"{self._settings.station} is not in use")
        health.summary = "; ".join(words)
        self.health = health

    def _describe(self, receiver: Receiver, health: LinkHealth) -> str:
        """Fill in the receiving side's figures, and put them in words."""
        name, heard_s, progress = health.reference, receiver.asking.heard_s, receiver.progress
        health.missing_messages, health.lost_messages = receiver.missing(), progress.lost
        health.paired_windows, health.time_offset_s = self._paired_windows, self._offset_s
        health.silent_s = None if heard_s is None else round(self._now_s - heard_s, 1)
        health.up_to_date = receiver.level and receiver.joined and not health.missing_messages
        theirs = {key for stream, key in receiver.bands if stream == REMOTE}
        ours = {key for stream, key in receiver.bands if stream != REMOTE}
        if health.silent_s is None:
            return f"nothing heard from {name} yet"
        if health.silent_s > SILENT_S:
            return f"{name} has been silent for {health.silent_s:.0f} s"
        if health.missing_messages:
            return f"fetching {health.missing_messages} missed messages from {name}"
        if not theirs:
            return f"{name} has sent nothing yet for the time of this run"
        if ours and not ours & theirs:
            rates = (max(Band.from_key(key).rate_hz for key in keys) for keys in (ours, theirs))
            return (
                f"no band in common with {name} yet ({{}} Hz here, {{}} Hz there): rates must "
                "differ by a power of two, and the schemes must match".format(*rates)
            )
        if self._offset_s is not None:
            return f"the clock is {self._offset_s:+.4g} s off that of {name}"
        if not receiver.paired:
            return f"no window in common with {name} yet: check both clocks if this lasts"
        return f"pairing with {name}"
