"""The simulated boards' end of the cable. Nothing here blocks."""

import os
import socket
import tempfile
import tty
from contextlib import suppress
from pathlib import Path

from acqd.hal import InputError


class Pty:
    def __init__(self, replugged: bool) -> None:
        """A pty that is to be replugged gets a link with a lasting name, as udev would give it."""
        self._folder = tempfile.TemporaryDirectory(prefix="acqd-") if replugged else None
        self.fd: int | None = None
        self.plug()

    def plug(self) -> None:
        # The far end is held open too: otherwise this end fails whenever no host is there.
        self.fd, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self.fd, False)
        self.address = os.ttyname(self._far)
        if self._folder:
            link = Path(self._folder.name, "boards")
            link.symlink_to(self.address)
            self.address = str(link)

    def unplug(self) -> None:
        if self.fd is not None:
            if self._folder:
                Path(self.address).unlink()
            os.close(self.fd)
            os.close(self._far)
            self.fd = None

    def watched(self) -> list[int]:
        return [] if self.fd is None else [self.fd]

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return b"" if self.fd is None else os.read(self.fd, 4096)
        return b""

    def write(self, data: bytes) -> int:
        with suppress(BlockingIOError):
            return 0 if self.fd is None else os.write(self.fd, data)
        return 0

    def close(self) -> None:
        self.unplug()
        if self._folder:
            self._folder.cleanup()


class Loopback:
    """Serves one host at a time, and hangs up on any other."""

    def __init__(self, port: int) -> None:
        try:
            self._listener = socket.create_server(("127.0.0.1", port))
        except (OSError, OverflowError) as error:
            reason = os.strerror(error.errno or 0) if isinstance(error, OSError) else error
            raise InputError(f"cannot serve on port {port}: {reason}; choose another") from None
        self._listener.setblocking(False)
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self._host: socket.socket | None = None
        self._plugged = True

    @property
    def fd(self) -> int | None:
        return None if self._host is None else self._host.fileno()

    def plug(self) -> None:
        self._plugged = True

    def unplug(self) -> None:
        self._plugged = False
        self._hang_up()

    def watched(self) -> list[int]:
        return [self._listener.fileno(), *([] if self.fd is None else [self.fd])]

    def read(self) -> bytes:
        if self._host is not None:
            with suppress(BlockingIOError):
                with suppress(ConnectionError):
                    if data := self._host.recv(4096):
                        return data
                self._hang_up()
        with suppress(BlockingIOError, ConnectionError):
            caller = self._listener.accept()[0]
            if self._host is None and self._plugged:
                caller.setblocking(False)
                caller.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._host = caller
            else:
                caller.close()
        return b""

    def write(self, data: bytes) -> int:
        with suppress(BlockingIOError, ConnectionError):  # the next read notices a hang-up
            return 0 if self._host is None else self._host.send(data)
        return 0

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None
