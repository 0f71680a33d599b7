"""The transmitter's firmware: bytes in, bytes out."""

import select
import threading
import time

from acqd.hal.transmitter import MOST_BURSTS
from drivers.mt_boards.frames import Decoder, Frame
from drivers.mt_boards.messages import REPLY, Malformed, Reason
from drivers.mt_boards.messages import Kind as BoardsKind
from drivers.transmitter.messages import WATCHDOG_S, Entry, Fault, Kind, Status
from firmware_sim.antenna import Transmitter
from firmware_sim.ports import Loopback, Pty

TICK_S = 0.05


class TransmitterFirmware:
    """`now_s` is real time, whatever the simulation's speed: it only feeds the watchdog."""

    def __init__(self, transmitter: Transmitter) -> None:
        self._transmitter, self._output = transmitter, transmitter.output
        self._decoder = Decoder()
        self._asked_s = 0.0

    def receive(self, data: bytes, now_s: float) -> bytes:
        if now_s - self._asked_s > WATCHDOG_S:
            self._output.programme = ()
        if requests := self._decoder.feed(data):
            self._asked_s = now_s
        return b"".join(self._answer(request).encode() for request in requests)

    def run(self, port: Pty | Loopback, stopping: threading.Event) -> None:
        while not stopping.is_set():
            select.select(port.watched(), [], [], TICK_S)
            if replies := self.receive(port.read(), time.monotonic()):
                port.write(replies)

    def _answer(self, request: Frame) -> Frame:
        if request.kind == Kind.STATUS:
            return Frame(request.kind | REPLY, request.tag, self._status().pack())
        reason = Reason.UNKNOWN_REQUEST
        if request.kind == Kind.PROGRAM:
            try:
                entries = tuple(Entry.unpack_all(request.payload))
            except Malformed:
                reason = Reason.WRONG_LENGTH
            else:
                if len(entries) <= MOST_BURSTS and all(map(self._can_send, entries)):
                    self._output.programme = entries
                    return Frame(request.kind | REPLY, request.tag)
                reason = Reason.OUT_OF_RANGE
        return Frame(BoardsKind.REFUSED, request.tag, bytes([reason]))

    def _can_send(self, entry: Entry) -> bool:
        return (
            10**4 <= entry.microhertz <= 2 * 10**10
            and entry.source < len(self._transmitter.sources)
            and entry.milliamperes <= round(1000 * self._transmitter.current_a)
        )

    def _status(self) -> Status:
        entries, time_s = len(self._output.programme), self._output.time_s
        for burst in self._transmitter.bursts(time_s, time_s + 1e-3):
            if self._transmitter.open_circuit:
                return Status(entries, burst.microhertz, burst.source, 0, Fault.OPEN_CIRCUIT)
            return Status(entries, burst.microhertz, burst.source, burst.milliamperes)
        return Status(entries)
