"""Ties both roles of the remote reference to a daemon's run, engine and connection."""

import math
import threading
from collections.abc import Callable
from typing import Protocol

import structlog

from acqd.bus import reference as wire
from acqd.bus import topics
from acqd.bus.outbox import Packet
from acqd.bus.reference import Batch, LinkHealth, Offer, Rates, Request
from acqd.csamt.engine import ReceivingEngine
from acqd.dsp.coefficients import Coefficients
from acqd.errors import InputError
from acqd.estimate.engine import Engine
from acqd.estimate.pairing.offset import time_offset
from acqd.estimate.products import Sets
from acqd.estimate.sounding import Sounding
from acqd.station.config.settings import ReferenceSettings
from acqd.station.reference.receiver import Receiver
from acqd.station.reference.resampling import Resampling
from acqd.station.reference.sender import Sender
from acqd.station.reference.sides import Sides
from acqd.station.reference.summary import describe
from acqd.store.checkpoint import Restored
from acqd.store.coefficients import is_wired
from acqd.store.folder import StationFolder
from acqd.store.index import Position
from acqd.store.writer import RunWriter

HEARTBEAT_INTERVALS = 5
INBOX_BYTES = 2**23
MOST_ASKERS = 1000
BUSY_BYTES = 2**21
"""Requests wait while the connection has this much to send."""
COMMIT_BYTES, COMMIT_S = 2**22, 2.5
"""Local windows that cannot yet be paired wait for the reference's next message, or for this."""

log = structlog.get_logger()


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
        self._sides = Sides(settings, folder, self._announce, self._take_up)
        self._lock = threading.Lock()
        self._requests: dict[str, Request] = {}
        self._wanted: dict[str, Rates] = {}
        self._resampling = Resampling(folder.path, settings.interval_s, self._announce)
        self._inbox: list[tuple[bool, bytes, Batch | Offer]] = []
        self._inbox_bytes = 0
        self._now_s = self._committed_s = 0.0
        self.on_arrival: Callable[[], None] = lambda: None
        """Is called on the connection's thread when there is something for `poll`."""
        self._session = port.sessions
        self._batch_s = self._spoke_s = -math.inf
        self._paired_windows = 0
        self._offset_s: float | None = None
        self._announced_offset_s = 0.0
        self._untold: str | None = None
        """News from a time without a run, for the next run's events."""
        self._greeted = False
        self.received_until_s: float | None = None
        """The time up to which the reference's windows have come."""
        self.health: LinkHealth | None = None
        """None for a station that neither is nor has a reference."""
        if settings.send:
            self._sides.open_sender()
            port.subscribe(wire.ask_topic(None, self._station), self._on_request)
        if settings.station:
            port.subscribe(wire.live_topic(settings.station), self._on_message)
            port.subscribe(wire.again_topic(settings.station, self._station), self._on_message)
        self._report()

    def begin(self, writer: RunWriter) -> Restored:
        """Take up a new or resumed run, and return its engine, still to be caught up."""
        self._sides.begin(writer)
        name = self._settings.station
        self._paired_windows, self._offset_s, self._announced_offset_s = 0, None, 0.0
        if self._untold:
            writer.announce("reference", self._untold)
            self._untold = None
        restored = writer.restore(name)
        if self._settings.send and not self._sender:
            self._sides.open_sender()
        self._resampling.begin(writer.path)
        if self._sender:
            with self._sides.guarded(self._sender):
                self._sender.begin(writer.name)
        if name:
            self._sides.open_receiver(restored.counters)
        return restored

    def add(self, coefficients: list[Coefficients]) -> None:
        for each in filter(self._settings.selects, coefficients):
            for side in (*self._sides.open, *self._sides.abandoned):
                if isinstance(side, Sender) or not (self._disk_full or is_wired(each)):
                    side.add(each)
        if any(side.pending_bytes > COMMIT_BYTES for side in self._sides.open):
            self._commit()

    def poll(self, engine: Engine | None, now_s: float) -> list[Sets]:
        """Send, ask and answer, and give the engine, if any, the pairs that are now possible."""
        self._now_s = now_s
        self._sides.follow_files(self._now_s)
        if self._port.connected and self._session != self._port.sessions:
            # Whatever was under way is lost, so neither side waits for the next heartbeat.
            self._session, self._greeted = self._port.sessions, False
            if self._receiver:
                self._receiver.following.reconnected()
        if self._sender:
            with self._sides.guarded(self._sender):
                self._serve(self._sender)
        sets = self._advance(engine)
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
        with self._sides.guarded(self._receiver):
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
        self._sides.follow_files(self._now_s)
        self._commit()
        while engine and self._receiver and not self._disk_full:
            sets += self._advance(engine)
            if Receiver in self._sides.errors or self._joined():
                break
        self._sides.end()
        self._report()
        return sets

    def close(self) -> None:
        self.end(None)
        self._sides.close()

    def _on_request(self, packet: Packet) -> None:
        station, request = topics.split(packet.topic)[0], wire.decode(packet.payload)
        with self._lock:
            if isinstance(request, Request) and len(self._requests) < MOST_ASKERS:
                self._requests[station] = request
            elif isinstance(request, Rates) and len(self._wanted) < MOST_ASKERS:
                self._wanted[station] = request
        self.on_arrival()

    def _on_message(self, packet: Packet) -> None:
        message = wire.decode(packet.payload)
        with self._lock:
            # Whatever is dropped here is asked for later, like anything that the link drops.
            if (
                self._receiver
                and self._inbox_bytes < INBOX_BYTES
                and isinstance(message, Batch | Offer)
            ):
                self._inbox.append(
                    (not packet.topic.endswith("/reference/live"), packet.payload, message)
                )
                self._inbox_bytes += 3 * len(packet.payload) + 1024
        self.on_arrival()

    def _serve(self, sender: Sender) -> None:
        interval_s = self._settings.interval_s
        self._greet(sender)
        if self._resample(sender) or self._now_s - self._batch_s >= interval_s:
            self._send_batches(sender)
        if self._now_s - self._spoke_s >= HEARTBEAT_INTERVALS * interval_s:
            self._broadcast(sender.offer().encode())
        while self._requests and self._port.queued_bytes < BUSY_BYTES:
            with self._lock:
                station = next(iter(self._requests))
                request = self._requests.pop(station)
            for payload in sender.answer(request):
                self._port.publish(wire.again_topic(self._station, station), payload)

    def _resample(self, sender: Sender) -> bool:
        """Returns whether there are new windows for stations at other rates."""
        with self._lock:
            wanted, self._wanted = self._wanted, {}
        for rates in sorted(wanted.values(), key=lambda each: each.since_s):
            self._resampling.want(rates, self._now_s)
        if sender.pending_bytes > COMMIT_BYTES:  # the log cannot be written
            return False
        until_s = self._writer.status.stored_until_s if self._writer else None
        found = list(filter(self._settings.selects, self._resampling.step(self._now_s, until_s)))
        for each in found:
            sender.add(each)
        return bool(found)

    def _greet(self, sender: Sender) -> None:
        """Before any batch, so that stations learn that its number may have been used before."""
        if self._port.connected and not self._greeted:
            self._port.publish(wire.live_topic(self._station), sender.offer().encode())
            self._greeted, self._spoke_s = True, self._now_s

    def _send_batches(self, sender: Sender) -> None:
        self._greet(sender)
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
        if messages or not receiver.can_wait or self._now_s >= self._committed_s + COMMIT_S:
            receiver.commit(messages, self._now_s)
            self._committed_s = self._now_s
        if not self._port.connected:
            return
        assert self._settings.station
        topic = wire.ask_topic(self._station, self._settings.station)
        if request := receiver.following.request(self._now_s):
            self._port.publish(topic, request.encode())
        if rates := receiver.rates(self._session, self._now_s):
            self._port.publish(topic, rates.encode())

    def _advance(self, engine: Engine | None) -> list[Sets]:
        """Take in what has arrived, and give the engine the next pairs."""
        if not self._receiver or self._disk_full:
            return []
        found: list[Coefficients] = []
        with self._sides.guarded(self._receiver):
            self._receive(self._receiver)
            found.extend(self._receiver.pairs() if engine else ())
        self._paired_windows += sum(len(pairs.windows) for pairs in found)
        return [sets for pairs in found if engine for sets in engine.push_pairs(pairs)]

    def _joined(self) -> bool:
        with self._sides.guarded(self._receiver):
            return not self._receiver or self._receiver.joined
        return True

    def _commit(self) -> bool:
        if self._sender:
            with self._sides.guarded(self._sender):
                self._send_batches(self._sender)
        if self._receiver:
            with self._sides.guarded(self._receiver):
                self._receiver.commit([], self._now_s)
        return not (self._sides.abandoned or self._sides.errors.keys() & {Sender, Receiver})

    @property
    def connected(self) -> bool:
        return self._port.connected

    @property
    def due_s(self) -> float:
        """When the next windows are to be sent."""
        return self._batch_s + self._settings.interval_s if self._sender else math.inf

    @property
    def _writer(self) -> RunWriter | None:
        return self._sides.writer

    @property
    def _sender(self) -> Sender | None:
        return self._sides.sender

    @property
    def _receiver(self) -> Receiver | None:
        return self._sides.receiver

    @property
    def _disk_full(self) -> bool:
        return self._writer is not None and self._writer.status.disk == "full"

    def _take_up(self, sender: Sender) -> None:
        self._greeted = False
        self._resampling.resume(sender.last_windows())

    def _announce(self, message: str) -> None:
        if self._writer:
            self._writer.announce("reference", message)
        else:
            log.warning(message)
            self._untold = message

    def _report(self) -> None:
        if not (self._settings.send or self._settings.station):
            return
        health = LinkHealth(summary="", reference=self._settings.station)
        words = []
        if self._settings.send:
            health.sent_messages = self._sender.newest if self._sender else None
            words.append(f"sent {self._sender.newest} messages" if self._sender else "cannot send")
        if self._sides.errors:
            words.append(f"disk error: {next(iter(self._sides.errors.values()))}")
        elif self._sides.abandoned:
            words.append("disk error: its files are gone, or are being replaced")
        elif self._receiver and self._disk_full:
            words.append("not pairing: the disk is full")
        elif self._receiver:
            health.paired_windows, health.time_offset_s = self._paired_windows, self._offset_s
            with self._sides.guarded(self._receiver):
                self.received_until_s = self._receiver.remote_until_s
                words.append(describe(self._receiver, health, self._now_s))
        elif self._settings.station:
            words.append(f"{self._settings.station} is not in use")
        health.summary = "; ".join(words)
        self.health = health
