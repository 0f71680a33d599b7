"""Reading a run folder, whether it is finished, interrupted or still being written."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.recording import Channel, Item, SampleBlock
from acqd.errors import InputError
from acqd.estimate.products import Archives
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site, Sounding
from acqd.store import index, journal, npz, samples
from acqd.store.dating import Dated, dated, dated_span
from acqd.store.index import Position

BLOCK_SAMPLES = 2**16
"""Blocks are joined up to about this length, because every push to the engine has a fixed cost."""


class NewerFormat(InputError):
    """The run is of a version that this acqd does not know."""


def time_of(sample: int, rate_hz: Fraction) -> datetime:
    epoch = datetime.fromtimestamp(0, UTC)
    return epoch + timedelta(microseconds=round(sample * 10**6 / rate_hz))


@dataclass(frozen=True)
class Record:
    """An event, a note, a clock report, a test result or the like."""

    time: datetime
    kind: str
    data: dict[str, Any]


@dataclass(frozen=True)
class Span:
    """Samples [start, stop) of a stream, stored without a gap."""

    stream: str
    rate_hz: Fraction
    start: int
    stop: int

    @property
    def times(self) -> tuple[datetime, datetime]:
        return time_of(self.start, self.rate_hz), time_of(self.stop, self.rate_hz)


class Run:
    """A run folder, read-only. It holds nothing open between calls."""

    def __init__(self, path: Path | str) -> None:
        self.path = Path(path)
        manifest = read_manifest(self.path)
        self.station: str = manifest["station"]
        self.name: str = manifest["run"]
        self.settings: dict[str, Any] = manifest["settings"]
        """The station's settings when the run began."""
        self.damage: list[str] = []
        """What reading has had to skip. Damaged samples become a gap."""
        self._index = self.path / index.INDEX

    @property
    def finished(self) -> bool:
        return self.latest("finished") is not None

    @property
    def site(self) -> Site:
        """The latest description of the site, with the run's times and all its notes."""
        site = Site(**self.latest("site") or {"name": self.station})
        notes = [site.notes, *(note.data.get("text", "") for note in self.records("note"))]
        starts, ends = [], []
        with index.reading(self._index) as db:
            for last in index.last_chunks(db):
                first = index.chunk_at(db, last.stream, 0)
                starts.append(_utc(db, first, first.start, "ASC"))
                ends.append(_utc(db, last, last.start + last.size, "DESC"))
        start, end = dated_span(min(starts, default=None), max(ends, default=None), self._dated)
        return replace(site, start=start, end=end, notes="\n".join(filter(None, notes)))

    @property
    def _dated(self) -> list[Dated]:
        return [Dated(**record.data) for record in self.records("dated")]

    @property
    def processing(self) -> Processing:
        """The settings that were in force last."""
        with index.reading(self._index) as db:
            query = "SELECT kind, data FROM marks WHERE kind = 'processing' ORDER BY id DESC"
            mark = index.decode_mark(*db.execute(query).fetchone())
        assert isinstance(mark, Processing)
        return mark

    @property
    def channels(self) -> list[Channel]:
        """Each channel as it was last described, with the contact resistance last measured."""
        with index.reading(self._index) as db:
            layouts = index.last_layouts(db).values()
        tested = (self.latest("selftest") or {}).get("channels", ())
        ohms = {report["name"]: report["contact_ohms"] for report in tested}
        channels = {c.name: c for layout in layouts for c in layout.channels}.values()
        return [replace(c, contact_ohms=ohms.get(c.name, c.contact_ohms)) for c in channels]

    @property
    def end(self) -> Position:
        with index.reading(self._index) as db:
            return index.end_of(db)

    def records(self, kind: str) -> list[Record]:
        with index.reading(self._index) as db:
            rows = db.execute("SELECT time, data FROM records WHERE kind = ? ORDER BY id", (kind,))
            return [Record(datetime.fromisoformat(t), kind, json.loads(data)) for t, data in rows]

    def latest(self, kind: str) -> dict[str, Any] | None:
        with index.reading(self._index) as db:
            query = "SELECT data FROM records WHERE kind = ? ORDER BY id DESC LIMIT 1"
            row = db.execute(query, (kind,)).fetchone()
        return json.loads(row[0]) if row else None

    def messages(self, kind: str, first: int, last: int) -> Iterator[tuple[int, bytes]]:
        """Those of the published messages `first` to `last`, inclusive, that are still kept."""
        query = (
            "SELECT number, payload FROM messages WHERE kind = ? AND number BETWEEN ? AND ?"
            " AND length(payload) ORDER BY number LIMIT 64"
        )
        first, last = max(first, 0), min(last, 2**63 - 1)
        while first <= last:
            with index.reading(self._index) as db:
                rows = db.execute(query, (kind, first, last)).fetchall()
            if not rows:
                return
            yield from ((number, index.decode_payload(stored)) for number, stored in rows)
            first = rows[-1][0] + 1

    def message_range(self, kind: str) -> tuple[int | None, int | None]:
        """The oldest and newest number of the published messages that are still kept."""
        with index.reading(self._index) as db:
            query = "SELECT number FROM messages WHERE kind = ? ORDER BY number {} LIMIT 1"
            oldest, newest = (
                db.execute(query.format(order), (kind,)).fetchone() or (None,)
                for order in ("ASC", "DESC")
            )
        return oldest[0], newest[0]

    def sounding(self, name: str = "sounding") -> Sounding | None:
        path = self.path / f"{name}.npz"
        return npz.load_sounding(path) if path.exists() else None

    def archives(self) -> list[Archives]:
        path = self.path / npz.ARCHIVES
        return npz.load_archives(path) if path.exists() else []

    def spans(self) -> list[Span]:
        """What is stored, stream by stream, in the order in which it was recorded."""
        query = """
            SELECT stream, layout, min(start), max(start + count) FROM (
                SELECT *, sum(file IS NULL AND samples IS NULL)
                    OVER (PARTITION BY stream ORDER BY position) AS losses FROM chunks)
            WHERE file NOT NULL OR samples NOT NULL
            GROUP BY stream, layout, start - position, losses ORDER BY stream, min(position)"""
        with index.reading(self._index) as db:
            return [
                Span(stream, index.layout_of(db, layout).rate_hz, start, stop)
                for stream, layout, start, stop in db.execute(query).fetchall()
            ]

    def recording(self) -> Iterator[Item]:
        return (item for item in self.history() if not isinstance(item, Processing))

    def history(
        self, after: Position | None = None, until: Position | None = None
    ) -> Iterator[Item | Processing]:
        """All that the engine was given, by default up to what is stored when reading begins.

        Blocks are cut differently and streams take turns by time, which changes no result.
        """
        if after is None and (found := self._dated):
            yield from dated(Run.history(self, Position(), until), found)
            return
        after = after or Position()
        # A changed digit in a response must not reach a result. A writer has checked them all.
        lines = journal.Lines(None if after.marks else journal.newest_journal(self.path), "marks")
        copies = {row.values[0]: row.values for row in lines}
        with index.reading(self._index) as db:
            until = until or index.end_of(db)
            blocks = _Blocks(self, db, after.samples)
            for mark in range(after.marks + 1, until.marks + 1):
                row = db.execute("SELECT * FROM marks WHERE id = ?", (mark,)).fetchone()
                if row is None or row != copies.get(mark, row):
                    raise sqlite3.DatabaseError(f"entry {mark} of its marks is lost or changed")
                _, kind, _, positions, data = row
                yield from blocks.up_to(json.loads(positions))
                yield index.decode_mark(kind, data)
            yield from blocks.up_to(until.samples)


def _utc(db: sqlite3.Connection, chunk: index.Chunk, sample: int, order: str) -> datetime:
    """A sample's time, corrected in whole seconds by the first or last fix under its layout."""
    query = f"""
        SELECT data FROM marks WHERE kind = 'clock_fix' AND stream = ?1 AND id BETWEEN ?2 AND (
            SELECT coalesce(min(id), 1 << 62) FROM marks
            WHERE kind = 'layout' AND stream = ?1 AND id > ?2)
        ORDER BY id {order} LIMIT 1"""
    fix = db.execute(query, (chunk.stream, chunk.layout)).fetchone()
    late = timedelta(seconds=int(json.loads(fix[0])["offset_s"]) if fix else 0)
    return time_of(sample, index.layout_of(db, chunk.layout).rate_hz) + late


class _Blocks:
    """Reads all streams onwards from a position."""

    def __init__(self, run: Run, db: sqlite3.Connection, positions: Mapping[str, int]) -> None:
        self._run, self._db = run, db
        self._positions = dict(positions)
        self._rate_hz = lru_cache(16)(lambda mark: index.layout_of(db, mark).rate_hz)
        self._load = lru_cache(4)(self._samples)  # marks may cut a chunk many times
        self._unreadable: set[int | None] = set()

    def up_to(self, ends: Mapping[str, int]) -> Iterator[SampleBlock]:
        while due := [name for name, end in ends.items() if self._positions.get(name, 0) < end]:
            stream = min(due, key=self._next_time_s)
            if block := self._read(stream, ends[stream]):
                yield block

    def _next(self, stream: str) -> tuple[index.Chunk, int]:
        """The chunk that holds the stream's next sample, and that sample's place in it."""
        position = self._positions.get(stream, 0)
        chunk = index.chunk_at(self._db, stream, position)
        if position >= chunk.position + chunk.size:
            raise sqlite3.DatabaseError(f"samples of stream {stream} are missing from the index")
        return chunk, position - chunk.position

    def _next_time_s(self, stream: str) -> Fraction:
        chunk, skip = self._next(stream)
        return Fraction((chunk.start + skip) / self._rate_hz(chunk.layout))

    def _read(self, stream: str, end: int) -> SampleBlock | None:
        first, skip = self._next(stream)
        start, size, parts = first.start + skip, 0, []
        while size < BLOCK_SAMPLES and self._positions.get(stream, 0) < end:
            chunk, skip = self._next(stream)
            if chunk.start + skip != start + size or chunk.dtype != first.dtype:
                break
            stop = min(chunk.size, end - chunk.position)
            self._positions[stream] = chunk.position + stop
            if (data := self._load(chunk)) is None:
                break
            parts.append(data[:, skip:stop])
            size += stop - skip
        return SampleBlock(start, np.hstack(parts), stream) if parts else None

    def _samples(self, chunk: index.Chunk) -> Any:
        if chunk.file is None and chunk.samples is None:
            return None  # written off by a repair, which left an event
        rate_hz = self._rate_hz(chunk.layout)
        try:
            return samples.load(self._run.path, chunk, rate_hz)
        except samples.DamagedChunk as error:
            when = f"{time_of(chunk.start, rate_hz):%Y-%m-%d %H:%M:%S} UTC"
            if not isinstance(error, samples.UnreadableFile):
                self._run.damage.append(f"{error}: {chunk.size} samples from {when} are skipped")
            elif chunk.file not in self._unreadable:
                self._unreadable.add(chunk.file)
                self._run.damage.append(f"{error}: its samples from {when} on are skipped")
            return None


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / index.MANIFEST
    remedy = f"; {index.REMEDY}" if index.is_run(folder) else ""
    if not path.is_file():
        inside = sorted(found.parent for found in folder.glob(f"*/{index.MANIFEST}"))
        inside += sorted(found.parent for found in folder.glob(f"*/*/{index.MANIFEST}"))
        hint = f"; did you mean {inside[-1]}?" if inside else remedy
        raise InputError(f"{folder} is not a run folder: it has no {index.MANIFEST}{hint}")
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        known = manifest["format"] == index.FORMAT and {"station", "run", "settings"} < {*manifest}
        newer = manifest["version"] > index.VERSION
    except (ValueError, KeyError, TypeError, RecursionError):
        known = newer = False
    if newer:
        raise NewerFormat(f"{folder} has run format {manifest['version']}: it needs a newer acqd")
    if not known:
        raise InputError(f"{path} is damaged, or does not describe an acqd run{remedy}")
    return manifest
