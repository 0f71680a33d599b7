"""The serial line to a LEMI unit."""

from collections.abc import Callable
from typing import Protocol

from acqd.hal import Clock, DeviceError, Transport
from drivers.lemi.frames import Frame

QUIET_S = 0.3
"""Far longer than any pause within a frame, and shorter than the one between frames."""
SILENCE_S = 2.5
"""Two frames would have come."""
LISTEN_S = 8.0
REPLY_S = 2.0
POLL_S = 0.05


class Decoding(Protocol):
    skipped: int

    def feed(self, data: bytes, *, quiet: bool = False) -> list[Frame]: ...


class Request(Protocol):
    @property
    def request(self) -> bytes: ...

    def reply_in(self, data: bytes) -> bytes | None: ...


class Link:
    def __init__(
        self, address: str, transport: Transport, decoder: Callable[[], Decoding], clock: Clock
    ) -> None:
        self._new_decoder = decoder
        self.decoder = decoder()
        self.unread: list[Frame] = []
        self._address, self._transport, self._clock = address, transport, clock
        self._heard_s = clock.monotonic()

    def read(self, timeout_s: float) -> list[Frame]:
        if not self.unread:
            self._receive(timeout_s)
        frames, self.unread = self.unread, []
        return frames

    def listen(self) -> None:
        """Waits for a frame or for silence, and sends nothing."""
        self._heard_s = began_s = self._clock.monotonic()
        while True:
            asked_s = self._clock.monotonic()
            self._receive(POLL_S)
            if self.unread or asked_s - self._heard_s >= SILENCE_S:
                return
            if self._heard_s - began_s > LISTEN_S:
                raise DeviceError(
                    f"{self._address} sends bytes, but not this instrument's frames; "
                    "check the port, the driver's name and the cable"
                )

    def falls_silent(self) -> bool:
        """Drops the frames that were still on their way."""
        deadline_s = self._clock.monotonic() + LISTEN_S
        while self._clock.monotonic() < deadline_s:
            self.unread = []
            self.listen()
            if not self.unread:
                self.decoder = self._new_decoder()
                return True
        return False

    def ask(self, command: Request) -> bytes | None:
        """The reply's body, or None if none came. Frames that come meanwhile are kept."""
        self.send(command)
        data, deadline_s = b"", self._clock.monotonic() + REPLY_S
        while True:
            late = self._clock.monotonic() > deadline_s
            data += self._receive(POLL_S)
            if (reply := command.reply_in(data)) is not None or late:
                return reply

    def send(self, command: Request) -> None:
        self._transport.write(command.request)

    def close(self) -> None:
        self._transport.close()

    def _receive(self, timeout_s: float) -> bytes:
        # Taken first, so that a delay in this thread cannot pass for a quiet line.
        quiet = self._clock.monotonic() - self._heard_s >= QUIET_S
        if data := self._transport.read(timeout_s):
            self._heard_s = self._clock.monotonic()
        self.unread += self.decoder.feed(data, quiet=quiet and not data)
        return data
