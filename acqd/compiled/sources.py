"""Where the C is, and its checksum. The installer runs this file too."""

import zlib
from pathlib import Path

FOLDER = Path(__file__).parent


def checksum() -> str:
    """It is part of a library's name, so that one built from other sources is never loaded."""
    text = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    return f"{zlib.crc32(text):08x}"
