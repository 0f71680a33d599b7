"""Putting samples on disk, and mending what a crash left.

A miniSEED record for every second of slow data would be nearly all header. So samples wait
in the index, where they are just as safe, until there are enough to pack. Records are synced
before the index names them, and bytes that it does not name are overwritten.
"""

import os
import sqlite3
from fractions import Fraction
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.errors import InputError
from acqd.formats.atomic import sync
from acqd.formats.series import miniseed
from acqd.store.index import Chunk, layout_of

PACK_SAMPLES = 1024
FILE_BYTES = 64 * 2**20
CHECKED_CHUNKS = 16
"""How many of the newest chunks a repair reads back: a torn write hits the end."""


class DamagedChunk(Exception):
    """A chunk's records are cut short, fail their checksum or are not the ones in the index."""


class UnreadableFile(DamagedChunk):
    """The file is away or the disk refuses it, which may pass: its samples may well be sound."""


def raw_file(run: Path, number: int) -> Path:
    return run / "raw" / f"{number:06}.mseed"


def load(run: Path, chunk: Chunk, rate_hz: Fraction) -> NDArray[Any]:
    """The chunk's samples, channels × samples, from wherever they are."""
    shape = (chunk.channels, chunk.size)
    if chunk.file is None:
        return np.frombuffer(chunk.samples or b"", chunk.dtype).reshape(shape)
    path = raw_file(run, chunk.file)
    try:
        with path.open("rb") as file:
            file.seek(chunk.offset)
            records = list(miniseed.decode(file.read(chunk.length)))
    except OSError as error:
        raise UnreadableFile(f"raw/{path.name} cannot be read ({error.strerror})") from error
    except InputError as error:
        raise DamagedChunk(f"raw/{path.name} is unreadable from byte {chunk.offset}") from error
    parts = [record.samples for record in records]
    complete = sum(map(len, parts)) == chunk.channels * chunk.size
    if not complete or records[0].start_ns != miniseed.nanoseconds(chunk.start, rate_hz):
        raise DamagedChunk(f"raw/{path.name} lacks the records expected at byte {chunk.offset}")
    return np.concatenate(parts, dtype=chunk.dtype, casting="unsafe").reshape(shape)


class SampleFiles:
    """Works inside the caller's transaction; `committed` or `abandoned` says how that ended."""

    def __init__(self, run: Path, station: str, db: sqlite3.Connection) -> None:
        self._run, self._station, self._db = run, station, db
        query = "SELECT file, offset + length FROM chunks ORDER BY file DESC, offset DESC LIMIT 1"
        file, size = db.execute(query).fetchone() or (None, 0)
        self._end = self._committed_end = (file or 1, size)
        waiting = "SELECT stream, min(position) FROM chunks WHERE samples NOT NULL GROUP BY stream"
        self._waiting_from: dict[str, int] = dict(db.execute(waiting))
        self._committed_waiting_from = dict(self._waiting_from)

    def committed(self) -> None:
        self._committed_end, self._committed_waiting_from = self._end, dict(self._waiting_from)

    def abandoned(self) -> None:
        self._end, self._waiting_from = self._committed_end, dict(self._committed_waiting_from)

    def add(self, chunks: list[Chunk]) -> None:
        """Store chunks that still carry their samples."""
        for stream in dict.fromkeys(chunk.stream for chunk in chunks):
            new = _joined([chunk for chunk in chunks if chunk.stream == stream])
            first = self._waiting_from.setdefault(stream, new[0].position)
            if new[-1].position + new[-1].size - first >= PACK_SAMPLES:
                self._pack(stream, new)
            else:
                self._insert(new)

    def pack_all(self) -> None:
        for stream in list(self._waiting_from):
            self._pack(stream, [])

    def _pack(self, stream: str, new: list[Chunk]) -> None:
        where = "FROM chunks WHERE stream = ? AND position >= ?"
        bounds = (stream, self._waiting_from.pop(stream))
        rows = self._db.execute(f"SELECT * {where} ORDER BY position", bounds)
        chunks = _joined([*(Chunk(*row) for row in rows), *new])
        self._db.execute(f"DELETE {where}", bounds)

        number, offset = self._end
        path = raw_file(self._run, number)
        # An operator who makes room may take the newest file away too, and bring it back later.
        if offset >= FILE_BYTES or (offset and not path.exists()):
            number, offset = number + 1, 0
            path = raw_file(self._run, number)
        path.parent.mkdir(exist_ok=True)
        with path.open("r+b" if offset else "wb") as file:
            file.seek(offset)
            for mark, group in groupby(chunks, lambda chunk: chunk.layout):
                layout = layout_of(self._db, mark)
                for chunk in group:
                    data = load(self._run, chunk, layout.rate_hz)
                    at = file.tell()
                    length = file.write(miniseed.encode(self._station, layout, chunk.start, data))
                    packed = chunk._replace(file=number, offset=at, length=length, samples=None)
                    self._insert([packed])
            self._end = (number, file.truncate())
            file.flush()
            os.fsync(file.fileno())
        if not offset:
            sync(path.parent)

    def _insert(self, chunks: list[Chunk]) -> None:
        self._db.executemany("INSERT INTO chunks VALUES (?,?,?,?,?,?,?,?,?,?,?)", chunks)

    def trim(self) -> int:
        """Remove the bytes that the index does not name, and count them."""
        number, size = self._committed_end
        removed = 0
        for path, keep in (
            (raw_file(self._run, number), size),
            (raw_file(self._run, number + 1), 0),
        ):
            if path.exists() and path.stat().st_size >= keep:
                removed += path.stat().st_size - keep
                os.truncate(path, keep)
                if not keep:
                    path.unlink()
        return removed


def write_off_torn_chunks(run: Path, db: sqlite3.Connection) -> list[Chunk]:
    """Mark as lost the newest chunks that a disk claimed to have synced, but had not."""
    query = "SELECT * FROM chunks WHERE file NOT NULL ORDER BY file DESC, offset DESC"
    lost, sound = [], 0
    rows = db.execute(query)
    for chunk in map(Chunk._make, rows):
        try:
            load(run, chunk, layout_of(db, chunk.layout).rate_hz)
        except UnreadableFile:
            break
        except DamagedChunk:
            lost.append(chunk)
        else:
            sound += 1
            if sound == CHECKED_CHUNKS:
                break
    rows.close()
    with db:
        db.executemany(
            "UPDATE chunks SET file = NULL, offset = 0 WHERE stream = ? AND position = ?",
            [(chunk.stream, chunk.position) for chunk in lost],
        )
    return lost


def _joined(chunks: list[Chunk]) -> list[Chunk]:
    """Merge each series of chunks that continue one another."""
    result = []
    for _, group in groupby(chunks, lambda c: (c.layout, c.dtype, c.start - c.position)):
        first, *rest = parts = list(group)
        if rest:
            rows = [
                np.frombuffer(c.samples or b"", np.uint8).reshape(c.channels, -1) for c in parts
            ]
            size = sum(chunk.size for chunk in parts)
            first = first._replace(size=size, samples=np.hstack(rows).tobytes())
        result.append(first)
    return result
