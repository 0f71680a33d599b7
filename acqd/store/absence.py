"""Noticing that files have gone away under their writer, and when they may be opened again."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

ABSENCE_S = 600.0
"""How long a folder that was removed is waited for, before it is made anew."""
SETTLING_S, REOPEN_S = 2.0, 5.0
"""How long a folder that came back must lie still, and the pause after a failure to open it."""


class Opened:
    """The file to which a path led when it was opened."""

    def __init__(self, path: Path) -> None:
        self.path, self._status = path, path.stat()
        self._mount_point = next(filter(os.path.ismount, path.resolve().parents))

    @property
    def moved(self) -> bool:
        with suppress(OSError):
            return not os.path.samestat(self._status, self.path.stat())
        return True

    @property
    def disk_away(self) -> bool:
        """Whether the path now ends in the empty place where its disk belongs."""
        return not os.path.ismount(self._mount_point)


class Absence:
    """From the moment at which files were missed until they are open again."""

    def __init__(self, now_s: float) -> None:
        self._since_s = self._ready_s = now_s
        self._sizes: dict[Path, int] | None = None
        self._patient = True

    def overdue(self, now_s: float) -> bool:
        return now_s - self._since_s > ABSENCE_S

    def settled(self, files: Iterable[Path], now_s: float) -> bool:
        """Whether nothing is copying these files any more. If so, one attempt may be made."""
        sizes = {}
        with suppress(OSError):  # which listing a folder can raise too
            for path in files:
                # Readers make and remove SQLite's side files.
                if path.is_file() and not path.name.endswith(("-wal", "-shm")):
                    sizes[path] = path.stat().st_size
        if sizes != self._sizes:
            self._sizes, self._ready_s = sizes, now_s + SETTLING_S
        if now_s < self._ready_s and self._patient:
            return False
        self._ready_s, self._patient = now_s + REOPEN_S, True
        return True

    def cut_short(self) -> None:
        """The next attempt waits for nothing."""
        self._patient = False
