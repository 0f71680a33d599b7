"""An emulated device at the far end of a serial line."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from firmware_sim.ports import Pty

TICK_S = 0.01


class SerialDevice(ABC):
    """Nothing happens except in `tick`, which `serve` or a test calls."""

    def __init__(self) -> None:
        self.port = Pty(replugged=True)
        self.received = b""
        """Every byte that the host has sent."""
        self._unparsed = self._unsent = b""

    @abstractmethod
    def _obey(self, data: bytes) -> bytes:
        """Carries out the whole commands, and returns the rest."""

    def _speak(self) -> bytes | None:
        """The next bytes that are due, or None if none are."""
        return None

    def tick(self) -> None:
        data = self.port.read()
        self.received += data
        self._unparsed = self._obey(self._unparsed + data)
        while self._flush() and (due := self._speak()) is not None:
            self.send(due)

    def send(self, data: bytes) -> None:
        if self.port.fd is not None:
            self._unsent += data

    @contextmanager
    def serve(self) -> Iterator[str]:
        """Runs it in a thread, gives its address, and closes it afterwards."""
        done = threading.Event()

        def run() -> None:
            while not done.wait(TICK_S):
                self.tick()

        thread = threading.Thread(target=run, name=type(self).__name__)
        thread.start()
        try:
            yield self.port.address
        finally:
            done.set()
            thread.join()
            self.port.close()

    def _flush(self) -> bool:
        """A full pty holds the device up, so that one that runs fast loses nothing."""
        if self._unsent:
            self._unsent = self._unsent[self.port.write(self._unsent) :]
        return not self._unsent
