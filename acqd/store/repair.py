"""Making a run whole again from whatever is sound. What it replaces is kept as `damaged-*`.

The same steps bring a run of version 1, which has no journal, to the present version.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any

from acqd.errors import AcqdError
from acqd.estimate.settings import Processing
from acqd.formats.atomic import replacing, sync
from acqd.store import index, journal, samples
from acqd.store.audit import DAMAGE, Audit, check_entry, rows_of
from acqd.store.index import Chunk, Position
from acqd.store.journal import Lines, Row

_LOST = "file IS NULL AND samples IS NULL"


@dataclass(frozen=True)
class Remembered:
    """What a writer knows of a run whose files were changed under it."""

    manifest: Mapping[str, Any] | None = None
    rows: Sequence[Row] = ()
    end: Position = field(default_factory=Position)
    """Later rows continue from here, so the run must reach it, if only with a gap."""
    raw_file: int = 0
    """The newest that it has written."""


def repair(run: Path, found: Audit, remembered: Remembered) -> list[Chunk]:
    """Leaves everything in the index and the journal. Returns the samples that are newly lost."""
    least = {"format": index.FORMAT, "station": run.parent.name, "run": run.name, "settings": {}}
    manifest: dict[str, Any] = {**(remembered.manifest or found.manifest or least)}
    manifest["version"] = index.VERSION
    old_journal = journal.newest_journal(run)
    rows = [*Lines(run / journal.PENDING), *remembered.rows]
    if "index" in found.faults:
        _rebuild_index(run, Lines(old_journal), rows)
    with closing(index.open_for_writing(run / index.INDEX)) as db:
        with db:
            index.insert(db, (row for row in rows if row.table != "chunks"))
            chunks = [Chunk(*row.values) for row in rows if row.table == "chunks"]
            lost = _mend(run, db, chunks, remembered.end)
            number, size = samples.raw_end(db)
            files = samples.RawFiles(run, manifest["station"], (number, size))
            files.set_aside()
            if remembered.raw_file:  # a fuller copy of that file may yet come back
                files.end = (max(number, remembered.raw_file) + 1, 0)
            _pack(db, files)
        # Before the journal, so that an older acqd never writes beside one.
        with replacing(run / index.MANIFEST) as draft:
            draft.write_text(json.dumps(manifest, indent=2))
        path = old_journal or journal.journal_file(run, files.end[0] + (files.end[1] > 0))
        head = Row("manifest", (json.dumps(manifest),))
        journal.rewrite(path, chain([head], (row.lasting for row in rows_of(db))))
    journal.rewrite(run / journal.PENDING, [])
    return lost


def _rebuild_index(run: Path, lines: Lines, later: list[Row]) -> None:
    path, draft = run / index.INDEX, run / ".draft-index.db"
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as db:
        db.executescript(f"PRAGMA journal_mode = OFF; {index.SCHEMA}")
        db.execute("CREATE TEMP TABLE sums (kind, number, crc, PRIMARY KEY (kind, number))")
        for row in lines:
            if row.table == "messages":
                db.execute("INSERT OR REPLACE INTO sums VALUES (?,?,?)", row.values)
            elif row.table != "manifest":
                index.insert(db, [row])
        index.insert(db, (row for row in later if row.table != "chunks"))
        # Rows with no copy count only if the journal is at fault too, or is not there.
        whole = not (lines.missing or lines.damaged or lines.torn)
        for row in _salvaged(path, ["messages"] if whole else index.KEYS):
            if _fits(db, row):
                index.insert(db, [row])
        # An empty message keeps its number from being used again.
        newest = "SELECT kind, max(number), x'' FROM sums GROUP BY kind"
        db.execute(f"INSERT OR IGNORE INTO messages {newest}")
        db.commit()
        (marks,) = db.execute("SELECT count(*) FROM marks").fetchone()
    if not marks:
        draft.unlink()
        raise AcqdError(f"{index.INDEX} is beyond repair, and the run has no journal")
    sync(draft)
    kept = samples.free_name(run / f"damaged-{index.INDEX}")
    for suffix in ("-wal", "-shm", "-journal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{kept}{suffix}")
    draft.rename(path)
    sync(run)


def _salvaged(path: Path, tables: Iterable[str]) -> Iterator[Row]:
    """The rows before a table's first bad page, and those after its last."""
    for table in tables:
        for direction in ("ASC", "DESC"):
            order = ", ".join(f"{column} {direction}" for column in index.KEYS[table])
            with suppress(*DAMAGE, MemoryError), closing(index.open_for_reading(path)) as db:
                for values in db.execute(f"SELECT * FROM {table} ORDER BY {order}"):
                    with suppress(*DAMAGE):
                        check_entry(row := Row(table, values))
                        yield row
                break


def _fits(db: sqlite3.Connection, row: Row) -> bool:
    if row.table == "messages":
        query = "SELECT crc FROM sums WHERE kind = ? AND number = ?"
        if crc := db.execute(query, row.values[:2]).fetchone():
            return bool(crc[0] == row.lasting.values[2])
        return not db.execute("SELECT 1 FROM sums").fetchone()
    if row.table == "chunks":
        return not _overlapping(db, Chunk(*row.values))
    return bool(0 < row.values[0] < 2**24)


def _overlapping(db: sqlite3.Connection, chunk: Chunk) -> bool:
    query = """SELECT position + count FROM chunks WHERE stream = ? AND position < ?
        ORDER BY position DESC LIMIT 1"""
    before = db.execute(query, (chunk.stream, chunk.position + chunk.size)).fetchone()
    return bool(before and before[0] > chunk.position)


def _mend(run: Path, db: sqlite3.Connection, later: list[Chunk], end: Position) -> list[Chunk]:
    """Gives each position one chunk, and each number one mark."""
    ends = dict(end.samples)
    reached = [json.loads(text).items() for (text,) in db.execute("SELECT positions FROM marks")]
    reached.append([(c.stream, c.position + c.size) for c in (*index.last_chunks(db), *later)])
    for stream, position in chain(*reached):
        ends[stream] = max(position, ends.get(stream, 0))
    _fill_marks(db, end.marks)
    layouts = index.layouts(db)
    query = f"SELECT stream, position, position + count FROM chunks WHERE {_LOST}"
    lost_before = db.execute(query).fetchall()
    known = "SELECT id, stream FROM marks WHERE kind = 'layout'"
    db.execute(f"DELETE FROM chunks WHERE {_LOST} OR (layout, stream) NOT IN ({known})")

    def add(chunks: Iterable[Chunk]) -> None:
        for chunk in chunks:
            if chunk.layout in layouts and not _overlapping(db, chunk):
                index.insert(db, [Row("chunks", chunk)])

    add(chunk for chunk in later if chunk.file)
    for chunk in samples.torn_chunks(run, db):
        db.execute("DELETE FROM chunks WHERE stream = ? AND position = ?", chunk[:2])
    for chunk in samples.unindexed_chunks(run, db):
        waiting = "stream = ? AND position >= ? AND position < ? AND samples NOT NULL"
        db.execute(f"DELETE FROM chunks WHERE {waiting}", (*chunk[:2], chunk.position + chunk.size))
        add([chunk])
    add(chunk for chunk in later if chunk.samples)
    holes = list(_holes(db, ends))
    index.insert(db, (Row("chunks", hole) for hole in holes))
    return [part for hole in holes for part in _without(hole, lost_before)]


def _fill_marks(db: sqlite3.Connection, last: int) -> None:
    """A mark that is lost becomes one that changes nothing."""
    marks = {row[0]: row for row in db.execute("SELECT * FROM marks")}
    first = next((row[4] for row in marks.values() if row[1] == "processing"), None)
    positions, processing = "{}", first or index.encode_mark(Processing())[1]
    for number in range(1, max([last, *marks]) + 1):
        if row := marks.get(number):
            positions, processing = row[3], row[4] if row[1] == "processing" else processing
        else:
            index.insert(db, [Row("marks", (number, "processing", None, positions, processing))])


def _holes(db: sqlite3.Connection, ends: dict[str, int]) -> Iterator[Chunk]:
    """Chunks without samples for the positions that have none, timed by their neighbours."""
    layouts = index.layouts(db)
    for stream, end in ends.items():
        mark = min((n for n, layout in layouts.items() if layout.stream == stream), default=0)
        before = Chunk(stream, 0, mark, 0, 0, len(layouts[mark].channels) if mark else 1, "<i4")
        rows = db.execute("SELECT * FROM chunks WHERE stream = ? ORDER BY position", (stream,))
        for chunk in chain(map(Chunk._make, rows), [before._replace(position=end)]):
            position = before.position + before.size
            if (size := chunk.position - position) > 0:
                like = before if before.size else chunk
                start = like.start + position - like.position
                yield Chunk(stream, position, like.layout, start, size, like.channels, like.dtype)
            before = chunk


def _without(hole: Chunk, known: list[tuple[str, int, int]]) -> Iterator[Chunk]:
    at, end = hole.position, hole.position + hole.size
    inside = (each[1:] for each in known if each[0] == hole.stream and at <= each[1] < end)
    for start, stop in [*sorted(inside), (end, end)]:
        if start > at:
            yield hole._replace(position=at, start=hole.start + at - hole.position, size=start - at)
        at = stop


def _pack(db: sqlite3.Connection, files: samples.RawFiles) -> None:
    where = "FROM chunks WHERE samples NOT NULL"
    rows = db.execute(f"SELECT * {where} ORDER BY stream, position")
    if waiting := samples.joined(map(Chunk._make, rows)):
        packed = files.pack(waiting, index.layouts(db).__getitem__)
        files.keep(packed)
        db.execute(f"DELETE {where}")
        index.insert(db, (Row("chunks", chunk) for chunk in packed))
