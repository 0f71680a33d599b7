"""Comparing a run's index and manifest with their copies in the journal. It changes nothing."""

import json
import sqlite3
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from acqd.errors import AcqdError
from acqd.store import index, journal
from acqd.store.index import Chunk
from acqd.store.journal import Lines, Row
from acqd.store.reader import read_manifest

DAMAGE = (sqlite3.Error, AcqdError, ValueError, LookupError, TypeError, AttributeError)
"""What reading a database with arbitrary bytes in it can raise."""


@dataclass
class Audit:
    manifest: dict[str, Any] | None = None
    """The journal's copy, or else that of `run.json`."""
    faults: dict[str, str] = field(default_factory=dict)
    """By what is at fault: `manifest`, `index`, `journal` or `pending`."""
    journaled: set[tuple[Any, ...]] = field(default_factory=set)
    """The keys of the pending rows that the journal has."""
    journal_end: int = 0


def audit(run: Path) -> Audit:
    """Sound also beside a writer, which puts a row in `run.pending`, the journal and the index."""
    found, path = Audit(), journal.newest_journal(run)
    size = path.stat().st_size if path else 0
    pending = Lines(run / journal.PENDING)
    waiting = {row.key for row in pending}
    _check_manifest(run, path, found)
    has_journal = path is not None or (found.manifest or {}).get("version", 1) > 1
    name = f"raw/{path.name}" if path else "the journal in raw"
    lines, finished = Lines(path), False
    try:
        with closing(index.open_for_reading(run / index.INDEX)) as db:
            db.execute("BEGIN")
            _check_structure(db)
            lacking = _compare(db, lines, size, waiting, found)
            if lacking:  # nothing vouches for these
                _check_entries(db)
            if has_journal and (lacking or lines.missing):
                found.faults["journal"] = f"{name} is missing or lacks {lacking} entries"
            finished = bool(db.execute("SELECT 1 FROM records WHERE kind = 'finished'").fetchone())
    except (*DAMAGE, MemoryError) as error:
        found.faults["index"] = f"{index.INDEX} is damaged or missing: {error}"
    if lines.damaged or (lines.torn and finished):
        found.faults["journal"] = f"{name} is damaged"
    if pending.damaged:
        found.faults["pending"] = f"{journal.PENDING} is damaged"
    elif pending.missing and has_journal and not (finished or "index" in found.faults):
        found.faults["pending"] = f"{journal.PENDING} is missing"
    found.journal_end = lines.end
    return found


def _check_manifest(run: Path, path: Path | None, found: Audit) -> None:
    copy = next(iter(Lines(path, "manifest")), None)
    try:
        found.manifest = read_manifest(run)
    except AcqdError:
        found.faults["manifest"] = f"{index.MANIFEST} is damaged or missing"
    if copy and copy.values[0] != json.dumps(found.manifest):
        found.faults.setdefault("manifest", f"{index.MANIFEST} differs from its copy in raw")
        found.manifest = json.loads(copy.values[0])
    elif path and not copy:
        found.faults["journal"] = f"raw/{path.name} lacks its copy of {index.MANIFEST}"


def _check_structure(db: sqlite3.Connection) -> None:
    if (verdict := db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))
    query = "SELECT type, name, tbl_name, sql FROM sqlite_master"
    with closing(sqlite3.connect(":memory:")) as model:
        model.executescript(index.SCHEMA)
        if not set(model.execute(query)) <= set(db.execute(query)):
            raise sqlite3.DatabaseError("its tables are not those of a run")


def _compare(
    db: sqlite3.Connection, lines: Lines, size: int, waiting: set[tuple[Any, ...]], found: Audit
) -> int:
    """Returns how many rows of the index the journal lacks. Lines beyond `size` may be new."""
    matched = Counter[str]()
    oldest = dict(db.execute("SELECT kind, min(number) FROM messages GROUP BY kind"))
    for row in lines:
        if row.table == "manifest":
            continue
        if row.key in waiting:
            found.journaled.add(row.key)
        if stored := index.find(db, row):
            if stored.lasting != row:
                raise sqlite3.DatabaseError(f"{_named(row)} differs from its copy in raw")
            matched[row.table] += 1
        elif row.table == "messages" and row.values[1] < oldest.get(row.values[0], 0):
            continue  # it made room on a full disk
        elif row.key not in waiting and lines.end <= size:
            raise sqlite3.DatabaseError(f"it lacks {_named(row)}")
    counts = {t: db.execute(f"SELECT count(*) FROM {t}").fetchone()[0] for t in index.KEYS}
    return sum(max(count - matched[table], 0) for table, count in counts.items())


def _named(row: Row) -> str:
    return f"entry {', '.join(map(str, row.key[1:]))} of its {row.table}"


def _check_entries(db: sqlite3.Connection) -> None:
    for row in rows_of(db):
        check_entry(row)


def rows_of(db: sqlite3.Connection) -> Iterator[Row]:
    for table, key in index.KEYS.items():
        for values in db.execute(f"SELECT * FROM {table} ORDER BY {', '.join(key)}"):
            yield Row(table, values)


def check_entry(row: Row) -> None:
    """Raises one of `DAMAGE` unless a reader can make sense of the row."""
    if row.table == "marks":
        _, kind, _, positions, data = row.values
        index.decode_mark(kind, data)
        sound = min(json.loads(positions).values(), default=0) >= 0
    elif row.table == "records":
        _, time, kind, data = row.values
        datetime.fromisoformat(time)
        sound = isinstance(kind, str) and isinstance(json.loads(data), dict)
    elif row.table == "chunks":
        chunk = Chunk(*row.values)
        size = chunk.size * chunk.channels * np.dtype(chunk.dtype).itemsize
        numbers = (*chunk[1:6], chunk.file or 0, chunk.offset, chunk.length)
        sound = all(isinstance(number, int) for number in numbers) and size > 0
        sound &= isinstance(chunk.stream, str) and (not chunk.samples or len(chunk.samples) == size)
    else:
        sound = list(map(type, row.values)) == [str, int, bytes]
    if not sound:
        raise ValueError(f"{_named(row)} makes no sense")
