"""The run's SQLite index, which readers see together with the rows still in `run.pending`.

Samples are found by *position*, the count of a stream's samples stored before them, because
sample numbers can jump either way when a clock steps. A *mark* is anything else that the
engine was given, with the position that each stream had reached by then.
"""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from acqd.dsp.recording import ClockFix, Layout
from acqd.errors import AcqdError
from acqd.estimate.settings import Cutoffs, Processing
from acqd.store import journal
from acqd.store.journal import Row

FORMAT = "acqd-run"
VERSION = 2
MANIFEST = "run.json"
INDEX = "run.db"

SCHEMA = """
CREATE TABLE chunks (
    stream TEXT NOT NULL, position INTEGER NOT NULL, layout INTEGER NOT NULL,
    start INTEGER NOT NULL, count INTEGER NOT NULL, channels INTEGER NOT NULL, dtype TEXT NOT NULL,
    file INTEGER, offset INTEGER, length INTEGER, samples BLOB,
    PRIMARY KEY (stream, position)
) WITHOUT ROWID;
CREATE TABLE marks (
    id INTEGER PRIMARY KEY, kind TEXT NOT NULL, stream TEXT,
    positions TEXT NOT NULL, data TEXT NOT NULL
);
CREATE INDEX marks_by_kind ON marks (kind, stream);
CREATE TABLE records (
    id INTEGER PRIMARY KEY, time TEXT NOT NULL, kind TEXT NOT NULL, data TEXT NOT NULL
);
CREATE INDEX records_by_kind ON records (kind);
CREATE TABLE messages (
    kind TEXT NOT NULL, number INTEGER NOT NULL, payload BLOB NOT NULL, PRIMARY KEY (kind, number)
);
"""

KEYS = {
    "marks": ("id",),
    "records": ("id",),
    "chunks": ("stream", "position"),
    "messages": ("kind", "number"),
}
_BEYOND_INDEX = {
    "marks": "id > coalesce((SELECT max(id) FROM main.marks), 0)",
    "records": "id > coalesce((SELECT max(id) FROM main.records), 0)",
    "chunks": """position >= coalesce((SELECT position + count FROM main.chunks
        WHERE stream = p.stream ORDER BY position DESC LIMIT 1), 0)""",
    "messages": "number > coalesce((SELECT max(number) FROM main.messages WHERE kind = p.kind), 0)",
}
"""Asked with each query, since the writer may move pending rows into the index at any time."""
_COMPRESSED = b"\0"
REMEDY = "`acqd verify --repair` can rebuild it"

Mark = Layout | ClockFix | Processing


@dataclass(frozen=True)
class Position:
    """A place in a run: after this many marks, and this many samples of each stream."""

    marks: int = 0
    samples: Mapping[str, int] = field(default_factory=dict)

    def within(self, end: "Position") -> bool:
        reached = (count <= end.samples.get(name, 0) for name, count in self.samples.items())
        return self.marks <= end.marks and all(reached)


class Chunk(NamedTuple):
    """Consecutive samples: in a miniSEED file, or still in `samples`, or lost if in neither."""

    stream: str
    position: int
    layout: int
    start: int
    size: int
    channels: int
    dtype: str
    file: int | None = None
    offset: int = 0
    length: int = 0
    samples: bytes | None = None


def encode_mark(mark: Mark) -> tuple[str, str]:
    if isinstance(mark, Layout):
        return "layout", to_json(mark.to_json())
    return "clock_fix" if isinstance(mark, ClockFix) else "processing", to_json(asdict(mark))


def decode_mark(kind: str, text: str) -> Mark:
    data = json.loads(text)
    if kind == "layout":
        return Layout.from_json(data)
    if kind == "clock_fix":
        return ClockFix(**data)
    data["cutoffs"] = Cutoffs(**data["cutoffs"])
    data["level_cutoffs"] = {int(k): Cutoffs(**v) for k, v in data["level_cutoffs"].items()}
    data["level_set_windows"] = {int(k): v for k, v in data["level_set_windows"].items()}
    return Processing(**data)


def encode_payload(payload: bytes) -> bytes:
    """Spectra as JSON would be two thirds the size of the samples."""
    return _COMPRESSED + zlib.compress(payload) if payload else payload


def decode_payload(stored: bytes) -> bytes:
    if not stored.startswith(_COMPRESSED):  # of version 1
        return stored
    try:
        return zlib.decompress(stored[len(_COMPRESSED) :])
    except zlib.error as error:
        raise AcqdError(f"a stored message is damaged; {REMEDY}") from error


def to_json(data: Any) -> str:
    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.dumps(data, separators=(",", ":"), default=plain)


def layout_of(db: sqlite3.Connection, mark: int) -> Layout:
    (text,) = db.execute("SELECT data FROM marks WHERE id = ?", (mark,)).fetchone()
    return Layout.from_json(json.loads(text))


def layouts(db: sqlite3.Connection) -> dict[int, Layout]:
    """All of them, by mark."""
    rows = db.execute("SELECT id, data FROM marks WHERE kind = 'layout'")
    return {mark: Layout.from_json(json.loads(text)) for mark, text in rows}


def insert(db: sqlite3.Connection, rows: Iterable[Row], prefix: str = "") -> None:
    """Adding a row twice does no harm."""
    for table, values in rows:
        places = ",".join("?" * len(values))
        db.execute(f"INSERT OR IGNORE INTO {prefix}{table} VALUES ({places})", values)


def find(db: sqlite3.Connection, like: Row) -> Row | None:
    """The row that has the same key."""
    where = " AND ".join(f"{column} = ?" for column in KEYS[like.table])
    values = db.execute(f"SELECT * FROM {like.table} WHERE {where}", like.key[1:]).fetchone()
    return Row(like.table, values) if values else None


def chunk_at(db: sqlite3.Connection, stream: str, position: int) -> Chunk:
    query = "SELECT * FROM chunks WHERE stream = ? AND position <= ? ORDER BY position DESC LIMIT 1"
    if (row := db.execute(query, (stream, position)).fetchone()) is None:
        raise sqlite3.DatabaseError(f"samples of stream {stream} are missing from the index")
    return Chunk(*row)


def last_chunks(db: sqlite3.Connection) -> Iterator[Chunk]:
    """Of each stream. It hops from one to the next, because a run has millions of chunks."""
    query, stream = "SELECT stream FROM chunks WHERE stream {} ? ORDER BY stream LIMIT 1", ""
    relation = ">="
    while row := db.execute(query.format(relation), (stream,)).fetchone():
        (stream,), relation = row, ">"
        yield chunk_at(db, stream, 2**63 - 1)


def last_layouts(db: sqlite3.Connection) -> dict[int, Layout]:
    """Of each stream, by mark."""
    marks = db.execute("SELECT max(id) FROM marks WHERE kind = 'layout' GROUP BY stream ORDER BY 1")
    return {mark: layout_of(db, mark) for (mark,) in marks.fetchall()}


def end_of(db: sqlite3.Connection) -> Position:
    db.execute("SAVEPOINT one_view")  # of both tables, although a writer may be at work
    try:
        (marks,) = db.execute("SELECT id FROM marks ORDER BY id DESC LIMIT 1").fetchone() or (0,)
        return Position(marks, {c.stream: c.position + c.size for c in last_chunks(db)})
    finally:
        db.execute("RELEASE one_view")


def open_for_writing(path: Path, schema: str = "") -> sqlite3.Connection:
    """A connection whose commits survive a power cut. The caller keeps threads apart."""
    db = sqlite3.connect(path, check_same_thread=False, timeout=30)
    try:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        db.execute("PRAGMA secure_delete = FAST")  # Debian's default writes each freed page again
        if schema:
            db.executescript(f"BEGIN; {schema} PRAGMA user_version = {VERSION}; COMMIT;")
    except sqlite3.Error:
        db.close()
        raise
    return db


def close_after_writing(db: sqlite3.Connection) -> None:
    """Leave a single file, which also opens on read-only media."""
    with closing(db):
        try:
            db.execute("PRAGMA busy_timeout = 0")
            db.execute("PRAGMA journal_mode = DELETE")
        except sqlite3.Error:
            pass  # a reader is at work or the disk is full; the log stays, and is as good


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """Any database. Of a run's index it also shows the pending rows, up to any damage to them."""
    lines = journal.Lines(path.with_name(journal.PENDING) if path.name == INDEX else None)
    pending = list(takewhile(lambda _: not lines.damaged, lines))  # first, or a commit hides some
    try:
        with closing(open_for_reading(path)) as db:
            if pending:
                _show_pending(db, pending)
            yield db
    except (sqlite3.Error, UnicodeDecodeError) as error:
        remedy = f"; {REMEDY}" if path.name == INDEX and journal.newest_journal(path.parent) else ""
        raise AcqdError(f"{path} cannot be read: {error}{remedy}") from error


def copy(path: Path, to: Path) -> None:
    """Any database, as it is at one moment."""
    try:
        with closing(open_for_reading(path)) as db:
            db.execute("VACUUM INTO ?", (str(to),))
    except sqlite3.Error as error:
        raise AcqdError(f"{path} cannot be copied: {error}") from error


def _show_pending(db: sqlite3.Connection, rows: list[Row]) -> None:
    """Temporary views take the tables' names, so that no query need know."""
    db.execute("PRAGMA temp_store = MEMORY")
    for table, beyond in _BEYOND_INDEX.items():
        db.execute(f"CREATE TEMP TABLE pending_{table} AS SELECT * FROM main.{table} LIMIT 0")
        db.execute(f"CREATE UNIQUE INDEX {table}_key ON pending_{table} ({', '.join(KEYS[table])})")
        db.execute(
            f"CREATE TEMP VIEW {table} AS SELECT * FROM main.{table}"
            f" UNION ALL SELECT * FROM pending_{table} AS p WHERE {beyond}"
        )
    with db:
        for row in rows:
            if row.table == "chunks" and (chunk := Chunk(*row.values)).file:
                packed = "DELETE FROM pending_chunks WHERE stream = ? AND position BETWEEN ? AND ?"
                db.execute(packed, (chunk.stream, chunk.position, chunk.position + chunk.size - 1))
            insert(db, [row], "pending_")


def open_for_reading(path: Path) -> sqlite3.Connection:
    """The file alone, without pending rows."""
    address = f"{path.resolve().as_uri()}?mode=ro"
    db = sqlite3.connect(address, uri=True, check_same_thread=False, timeout=30)
    try:
        db.execute("PRAGMA schema_version")
    except (sqlite3.Error, UnicodeDecodeError):
        db.close()
        if path.with_name(f"{path.name}-wal").exists():
            raise
        # On read-only media SQLite cannot make the log that it wants even for reading.
        return sqlite3.connect(f"{address}&immutable=1", uri=True, check_same_thread=False)
    return db


def is_run(folder: Path) -> bool:
    """Also true of a run that has lost some files, so that opening it names the damage."""
    return (folder / INDEX).exists() or journal.newest_journal(folder) is not None
