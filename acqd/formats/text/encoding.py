"""Text files as people save them: any Unicode form or Windows-1252, with any line ending."""

import codecs
import io
import stat
from pathlib import Path
from typing import BinaryIO, TextIO

from acqd.errors import InputError

MAX_DOCUMENT_BYTES = 64 * 2**20
"""For files that are read whole. Time series are streamed and may have any size."""

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKED = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\xfd7zXZ")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("acqd-cp1252", _as_windows_1252)


def open_binary(path: Path) -> BinaryIO:
    """Opens an input file. One that cannot be read is the user's to correct."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError(f"{path}: this is a folder, pipe or device; name a file")
        return path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _encoding(head: bytes, path: Path) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(_PACKED):
        raise InputError(f"{path}: this is a spreadsheet or an archive; save or unpack it as text")
    # A logger that loses power leaves NUL bytes after its last line.
    head = head.rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 for byte in head) > len(head) / 50 + 1:
        raise InputError(f"{path}: this is binary data of an unknown kind, not text")
    return "utf-8-sig"


def open_text(path: Path) -> TextIO:
    """Opens a file for reading in pieces. Bytes that are not UTF-8 are taken as Windows-1252."""
    with open_binary(path) as file:
        encoding = _encoding(file.read(4096), path)
    errors = "acqd-cp1252" if encoding == "utf-8-sig" else "ignore"
    return io.TextIOWrapper(open_binary(path), encoding, errors)


def read_text(path: Path) -> str:
    """A whole document, with every line ending as a newline."""
    with open_text(path) as file:
        if path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise InputError(
                f"{path}: the file exceeds the limit of {MAX_DOCUMENT_BYTES >> 20} MB for "
                "settings, calibrations and soundings; is it the right one?"
            )
        return file.read().lstrip("\ufeff").replace("\0", "").rstrip("\x1a")
