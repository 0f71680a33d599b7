"""What tells a station from another of the same name."""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path

from acqd.formats.atomic import replacing

FILE = ".instance"
BOARD_SERIAL = Path("/sys/firmware/devicetree/base/serial-number")
"""Single-board computers have one, and differ in it even if their SD cards are clones."""


class Instance:
    """The same after a restart, but not for a copy of the folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._seed = folder, b""
        with suppress(OSError):
            self._seed = (folder / FILE).read_bytes()
        if not self._seed:
            self._seed = secrets.token_hex(16).encode()
            self.save()

    def save(self) -> None:
        # A full disk must not stop the station.
        with suppress(OSError), replacing(self._folder / FILE) as draft:
            draft.write_bytes(self._seed)

    @property
    def name(self) -> str:
        """It never reads as a number."""
        board, place = b"", bytes(self._folder.resolve())
        with suppress(OSError):
            board = BOARD_SERIAL.read_bytes()
        return "i" + hashlib.sha256(self._seed + board + place).hexdigest()[:7]
