"""What tells a station from another of the same name."""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path

from acqd.formats.atomic import replacing

FILE = ".instance"
BOARD_SERIAL = Path("/sys/firmware/devicetree/base/serial-number")
"""Single-board computers have one, and differ in it even if their SD cards are clones."""


def instance_of(folder: Path) -> str:
    """The same after a restart, but not for a copy of the folder. It never reads as a number."""
    seed, board = b"", b""
    with suppress(OSError):
        seed = (folder / FILE).read_bytes()
    if not seed:
        seed = secrets.token_hex(16).encode()
        with suppress(OSError), replacing(folder / FILE) as draft:  # a full disk must not stop us
            draft.write_bytes(seed)
    with suppress(OSError):
        board = BOARD_SERIAL.read_bytes()
    return "i" + hashlib.sha256(seed + board + bytes(folder.resolve())).hexdigest()[:7]
