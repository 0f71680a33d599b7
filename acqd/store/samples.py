"""Samples in the raw files: putting them there, and finding them again without the index.

A miniSEED record for every second of slow data would be nearly all header. So samples wait
in `run.pending`, where they are just as safe, until there are enough to pack. Records are
synced before the index names them, and each names the chunk that it is part of.
"""

import json
import os
import shutil
import sqlite3
import struct
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from fractions import Fraction
from itertools import chain, count, groupby
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.recording import Layout
from acqd.errors import InputError
from acqd.formats.atomic import replacing, sync
from acqd.formats.series import miniseed
from acqd.store import index
from acqd.store.index import Chunk
from acqd.store.journal import sync_data

PACK_SAMPLES = 1024
PACK_AT_ONCE_SAMPLES = 512
"""So many in one sync cost less in records of their own than they would by waiting."""
FILE_BYTES = 64 * 2**20
CHECKED_CHUNKS = 16
"""How many of the newest chunks a repair reads back: a torn write hits the end."""
_DESCRIBING_FIELDS = 7
_HEADER = struct.Struct("<33xBHI")
"""Of miniSEED 3: the lengths of the identifier, the extra headers and the data."""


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


class RawFiles:
    """Appends to the newest miniSEED file, which ends at `end` as far as the index knows."""

    def __init__(self, run: Path, station: str, end: tuple[int, int]) -> None:
        self._run, self._station = run, station
        self.end = end
        """A file's number, and its size."""

    def pack(self, chunks: list[Chunk], layout_of: Callable[[int], Layout]) -> list[Chunk]:
        """Write and sync the samples that these chunks carry. Returns where they now are."""
        number, offset = self.end
        # An operator who makes room may take the newest file away too, and bring it back later.
        while offset >= FILE_BYTES or _size(raw_file(self._run, number)) != offset:
            number, offset = number + 1, 0
        self.end = (number, offset)
        path, packed = raw_file(self._run, number), []
        path.parent.mkdir(exist_ok=True)
        with path.open("ab") as file:
            for chunk in chunks:
                layout = layout_of(chunk.layout)
                data, at = load(self._run, chunk, layout.rate_hz), file.tell()
                notes = {"chunk": chunk[:_DESCRIBING_FIELDS]}
                records = miniseed.encode(self._station, layout, chunk.start, data, notes=notes)
                length = file.write(records)
                packed.append(chunk._replace(file=number, offset=at, length=length, samples=None))
            sync_data(file)
        if not offset:
            sync(path.parent)
        return packed

    def keep(self, packed: list[Chunk]) -> None:
        """Once the index names them."""
        if packed:
            self.end = (self.end[0], packed[-1].offset + packed[-1].length)

    def take_back(self) -> None:
        """Undo a `pack` whose samples are still in memory."""
        number, size = self.end
        with suppress(OSError):
            if _size(path := raw_file(self._run, number)) > size:
                os.truncate(path, size)

    def set_aside(self) -> int:
        """Move the bytes beyond `end` out of the raw files, and count them."""
        moved = 0
        for number, path in raw_files(self._run).items():
            keep = self.end[1] if number == self.end[0] else 0
            if number >= self.end[0] and (extra := _size(path) - keep) > 0:
                copy = free_name(self._run / f"damaged-{path.name}")
                with replacing(copy) as draft, draft.open("wb") as out, path.open("rb") as file:
                    file.seek(keep)
                    shutil.copyfileobj(file, out)
                os.truncate(path, keep)
                moved += extra
        return moved


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def free_name(path: Path) -> Path:
    """`path`, with a number in its name if that is taken."""
    others = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
    return next(name for name in chain([path], others) if not name.exists())


def raw_files(run: Path) -> dict[int, Path]:
    return {int(path.stem): path for path in sorted(run.glob(f"raw/{'[0-9]' * 6}.mseed"))}


def raw_end(db: sqlite3.Connection) -> tuple[int, int]:
    query = "SELECT file, offset + length FROM chunks ORDER BY file DESC, offset DESC LIMIT 1"
    file, size = db.execute(query).fetchone() or (None, 0)
    return (file, size) if file else (1, 0)


def unindexed_chunks(run: Path, db: sqlite3.Connection) -> list[Chunk]:
    """Whole chunks in the raw files that the index does not name, though it has their layout."""
    query = """
        SELECT file, lag(offset + length, 1, 0) OVER (PARTITION BY file ORDER BY offset) AS start,
            offset FROM chunks WHERE file NOT NULL"""
    ranges = db.execute(f"SELECT * FROM ({query}) WHERE start < offset").fetchall()
    ends = dict(db.execute("SELECT file, max(offset + length) FROM chunks GROUP BY file"))
    ranges += [(n, ends.get(n, 0), _size(path)) for n, path in raw_files(run).items()]
    layouts, found = index.layouts(db), []
    for number, start, stop in sorted(each for each in ranges if each[1] < each[2]):
        for chunk in _described_chunks(run, number, start, stop):
            layout = layouts.get(chunk.layout)
            if layout and (layout.stream, len(layout.channels)) == (chunk.stream, chunk.channels):
                with suppress(DamagedChunk):
                    load(run, chunk, layout.rate_hz)
                    found.append(chunk)
    return found


def _described_chunks(run: Path, number: int, start: int, stop: int) -> Iterator[Chunk]:
    try:
        with raw_file(run, number).open("rb") as file:
            file.seek(start)
            content = file.read(stop - start)
    except OSError:
        return
    for description, group in groupby(_records(content), lambda record: record[0]):
        records = list(group)
        if description:
            first, end = records[0][1], records[-1][2]
            yield Chunk._make((*description, number, start + first, end - first, None))


def _records(content: bytes) -> Iterator[tuple[Any, int, int]]:
    """The chunk that each sound record belongs to, and the record's first byte and its end."""
    at = 0
    while 0 <= (at := content.find(b"MS\x03", at)) <= len(content) - _HEADER.size:
        end = at + _HEADER.size + sum(_HEADER.unpack_from(content, at))
        try:
            (record,) = miniseed.decode(content[at : min(end, at + miniseed.RECORD_BYTES)])
            description = json.loads(record.extra)["acqd"].get("chunk")
        except (InputError, ValueError, KeyError):
            at += 1
        else:
            yield description, at, end
            at = end


def torn_chunks(run: Path, db: sqlite3.Connection) -> list[Chunk]:
    """The newest chunks that a disk claimed to have synced, but had not."""
    query = "SELECT * FROM chunks WHERE file NOT NULL ORDER BY file DESC, offset DESC"
    torn, sound = [], 0
    with closing(db.execute(query)) as rows:
        for chunk in map(Chunk._make, rows):
            try:
                load(run, chunk, index.layout_of(db, chunk.layout).rate_hz)
            except UnreadableFile:
                break
            except DamagedChunk:
                torn.append(chunk)
            else:
                sound += 1
                if sound == CHECKED_CHUNKS:
                    break
    return torn


def worth_packing(waiting: list[Chunk], new: list[Chunk]) -> bool:
    size = sum(chunk.size for chunk in new)
    return size >= PACK_AT_ONCE_SAMPLES or size + sum(c.size for c in waiting) >= PACK_SAMPLES


def joined(chunks: Iterable[Chunk]) -> list[Chunk]:
    """Merge each series of chunks that continue one another."""
    series: list[list[Chunk]] = []
    following = None
    for c in chunks:
        if (c.layout, c.dtype, c.start, c.position) != following:
            series.append([])
        series[-1].append(c)
        following = (c.layout, c.dtype, c.start + c.size, c.position + c.size)
    result = []
    for parts in series:
        first, *rest = parts
        if rest:
            rows = [
                np.frombuffer(c.samples or b"", np.uint8).reshape(c.channels, -1) for c in parts
            ]
            size = sum(chunk.size for chunk in parts)
            first = first._replace(size=size, samples=np.hstack(rows).tobytes())
        result.append(first)
    return result
