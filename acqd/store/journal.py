"""Rows of the index as lines of text, each with a checksum, so that damage stays local.

`run.pending` takes one line for each sync, until there are enough to move into the index.
`raw/NNNNNN.journal` is a lasting second copy of the index, from which that can be rebuilt.
"""

import base64
import json
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from acqd.formats.atomic import replacing

PENDING = "run.pending"


class Row(NamedTuple):
    table: str
    values: tuple[Any, ...]

    @property
    def key(self) -> tuple[Any, ...]:
        return self.table, *self.values[: 1 if self.table in ("marks", "records") else 2]

    @property
    def lasting(self) -> "Row":
        """As the journal keeps it: of a message, which can be made again, only the checksum."""
        if self.table != "messages":
            return self
        return Row(self.table, (*self.values[:2], zlib.crc32(self.values[2])))


def journal_file(run: Path, number: int) -> Path:
    return run / "raw" / f"{number:06}.journal"


def newest_journal(run: Path) -> Path | None:
    """Each is complete. There are several if one was away from the folder for a while."""
    return max(run.glob("raw/[0-9]*.journal"), default=None)


def line(rows: Iterable[Row]) -> bytes:
    """A line break on both sides keeps damage to one line from reaching its neighbour."""
    entries = [(row.table, *row.values) for row in rows]
    text = json.dumps(entries, separators=(",", ":"), default=_packed).encode()
    return b"\n%08x %s\n" % (zlib.crc32(text), text)


def _packed(content: bytes) -> list[str]:
    return [base64.b64encode(zlib.compress(content, 1)).decode()]


def _unpacked(entry: list[Any]) -> Row:
    table, *values = entry
    if isinstance(values[-1], list):
        values[-1] = zlib.decompress(base64.b64decode(values[-1][0]))
    return Row(table, tuple(values))


class Lines:
    """Yields the rows of a file's sound lines; the attributes say how far it has come."""

    def __init__(self, path: Path | None, table: str = "") -> None:
        """With `table`, it passes over the lines that begin with a row of another."""
        self._path, self._start = path, f'[["{table}'.encode()
        self.missing = False
        self.damaged = False
        """Whether a sound line has followed one that is not. A crash tears only the last."""
        self.count = 0
        self.end = 0
        """The byte after the last sound line."""
        self.torn = False

    def __iter__(self) -> Iterator[Row]:
        if self._path is None or not self._path.exists():
            self.missing = True
            return
        at = 0
        with self._path.open("rb") as file:
            for text in file:
                at += len(text)
                if text == b"\n":
                    continue
                if text[:9] != b"%08x " % zlib.crc32(text[9:-1]) or not text.endswith(b"]\n"):
                    self.torn = True
                    continue
                self.damaged, self.torn = self.damaged or self.torn, False
                self.count, self.end = self.count + 1, at
                if text.startswith(self._start, 9):
                    yield from map(_unpacked, json.loads(text[9:]))


def sync_data(file: BinaryIO) -> None:
    file.flush()
    getattr(os, "fdatasync", os.fsync)(file.fileno())  # only Linux can leave out the file's times


def append(path: Path, end: int, content: bytes) -> int:
    """Write at `end`, over whatever a failed write left, and sync. Returns the new end."""
    with path.open("r+b") as file:
        if file.seek(0, os.SEEK_END) > end:
            file.truncate(end)
        file.seek(end)
        file.write(content)
        sync_data(file)
    return end + len(content)


def rewrite(path: Path, rows: Iterable[Row]) -> None:
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as draft, draft.open("wb") as file:
        file.writelines(line([row]) for row in rows)
