"""Requests and replies over a link that may lose or damage either."""

from enum import IntEnum

from acqd.hal import Clock, DeviceError, InputError, Transport
from drivers.mt_boards.frames import Decoder, Frame
from drivers.mt_boards.messages import REPLY, Kind, Reason

ATTEMPTS = 3
REPLY_TIMEOUT_S = 1.5
RESTARTED = "the boards restarted; check their supply"


class Link:
    def __init__(self, address: str, transport: Transport, clock: Clock) -> None:
        self.decoder = Decoder()
        self.tag = 0
        """Of the latest request."""
        self._address, self._transport, self._clock = address, transport, clock
        self._unread: list[Frame] = []

    def ask(self, kind: IntEnum, payload: bytes = b"", attempts: int = ATTEMPTS) -> bytes:
        """The reply's payload. Frames that came before the reply are dropped."""
        for _ in range(attempts):
            self.tag = self.tag % 255 + 1
            self._transport.write(Frame(kind, self.tag, payload).encode())
            deadline = self._clock.monotonic() + REPLY_TIMEOUT_S
            while (left_s := deadline - self._clock.monotonic()) > 0:
                frames = self.read(left_s)
                for at, frame in enumerate(frames):
                    if frame.tag == self.tag and frame.kind in (kind | REPLY, Kind.REFUSED):
                        self._unread = frames[at + 1 :]
                        return self._accepted(kind, frame)
            # The start of a long frame whose end was lost would swallow the next reply too.
            self.decoder = Decoder()
        raise DeviceError(
            f"{self._address} does not answer; check its power, the cable and the baud rate"
        )

    def read(self, timeout_s: float) -> list[Frame]:
        frames, self._unread = self._unread, []
        return frames or self.decoder.feed(self._transport.read(timeout_s))

    def close(self) -> None:
        self._transport.close()

    def _accepted(self, kind: IntEnum, reply: Frame) -> bytes:
        if reply.kind != Kind.REFUSED:
            return reply.payload
        if reply.payload == bytes([Reason.OUT_OF_RANGE]):
            raise InputError(f"the boards refuse these {kind.name.lower()} settings")
        if reply.payload == bytes([Reason.RESTARTED]):
            raise DeviceError(f"{self._address}: {RESTARTED}")
        raise DeviceError(f"{self._address} refused {kind.name} (reason {reply.payload.hex()})")
