"""The reference's side: numbered batches, kept on disk for stations that miss them."""

import secrets
import sqlite3
import zlib
from collections.abc import Iterator
from pathlib import Path

from acqd.bus.reference import Batch, Offer, Request, Series, cut, decode
from acqd.dsp.coefficients import Band, Coefficients, concatenate
from acqd.store import index, replaceable
from acqd.store.absence import Opened
from acqd.store.coefficients import consecutive

LARGEST_ANSWER_BYTES = 2**19
PENDING_BYTES = 2**24

SCHEMA = """
CREATE TABLE IF NOT EXISTS log (id INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS batches (
    number INTEGER PRIMARY KEY, end_s REAL NOT NULL, total_bytes INTEGER NOT NULL,
    payload BLOB NOT NULL
);
CREATE INDEX IF NOT EXISTS batches_by_time ON batches (end_s);
CREATE TABLE IF NOT EXISTS bands (
    band TEXT PRIMARY KEY, run TEXT NOT NULL, stream TEXT NOT NULL, last INTEGER NOT NULL
);
"""


class Sender:
    """One log for all of a station's runs, so that a new run changes nothing for its users."""

    def __init__(self, path: Path, keep_bytes: float) -> None:
        self._keep_bytes = keep_bytes
        self._db = db = index.open_for_writing(path, SCHEMA)
        try:
            self.opened = Opened(path)
            replaceable.check(db, SCHEMA)
            with db:
                replaceable.add_column(db, "batches", "checksum")
                first = "INSERT INTO log SELECT ? WHERE NOT EXISTS (SELECT * FROM log)"
                db.execute(first, (_drawn(),))
            (self.log,) = db.execute("SELECT id FROM log").fetchone()
            self.newest, self._total_bytes = self._tail()
        except BaseException:
            db.close()
            raise
        self._process = _drawn()
        self._run = ""
        self._latest: dict[str, tuple[str, int]] = {}
        """For each band, the stream and window that were added last."""
        self._replaying: set[str] = set()
        self._pending: dict[str, list[Coefficients]] = {}
        self.pending_bytes = 0

    def _tail(self) -> tuple[int, int]:
        """The newest number and the bytes so far, checked against the batch itself."""
        query = "SELECT number, total_bytes, payload FROM batches ORDER BY number DESC LIMIT 1"
        if not 0 < self.log < 2**32:
            raise sqlite3.DatabaseError("its identifier is out of range")
        if not (row := self._db.execute(query).fetchone()):
            return 0, 0
        batch = decode(row[2])
        if not isinstance(batch, Batch) or (batch.log, batch.number) != (self.log, row[0]):
            raise sqlite3.DatabaseError("its newest message is not the one that it should be")
        return row[0], int(row[1])

    def close(self) -> None:
        index.close_after_writing(self._db)

    def abandon(self) -> None:
        """Let go of a file that has gone. `add` still works."""
        self._db.close()

    def take_over(self, old: "Sender") -> None:
        """Go on with the run and the unsent windows of one that was abandoned."""
        self._run, self._latest, self._replaying = old._run, old._latest, old._replaying
        self._pending, self.pending_bytes = old._pending, old.pending_bytes

    def begin(self, run: str) -> None:
        """A resumed run goes over its last stretch again, which must not be sent twice."""
        rows = self._db.execute("SELECT band, stream, last FROM bands WHERE run = ?", (run,))
        (end_s,) = self._db.execute("SELECT coalesce(max(end_s), 0) FROM batches").fetchone()
        # A damaged number beyond all that was sent would silence its band for good.
        self._latest = {
            key: (stream, last)
            for key, stream, last in rows
            if last * Band.from_key(key).hop_s <= end_s
        }
        self._run, self._replaying = run, set(self._latest)
        self._pending, self.pending_bytes = {}, 0

    def last_windows(self) -> dict[str, int]:
        """The newest that was sent of each band, in any run."""
        return dict(self._db.execute("SELECT band, last FROM bands").fetchall())

    def add(self, coefficients: Coefficients) -> None:
        key = coefficients.band.key
        stream, last = self._latest.get(key, (None, None))
        # A replay or a second signal path repeats windows. A stream that goes back by itself
        # has had its clock corrected, and must not fall silent until it catches up.
        if last is not None and (key in self._replaying or stream != coefficients.stream):
            coefficients = coefficients.take(coefficients.windows > last)
        if len(coefficients.windows) and self.pending_bytes < PENDING_BYTES:
            own = coefficients.select("hx", "hy")
            self._latest[key] = (own.stream, int(own.windows[-1]))
            self._replaying.discard(key)
            self._pending.setdefault(key, []).append(own)
            self.pending_bytes += own.values.nbytes + 512

    def commit(self, *, may_grow: bool = True) -> list[bytes]:
        """Number and store what was added, and return the batches to publish."""
        series = [
            Series(part.band, int(part.windows[0]), part.values)
            for parts in self._pending.values()
            for part in consecutive(concatenate(parts))
        ]
        rows, total = [], self._total_bytes
        for number, batch in enumerate(cut(series), self.newest + 1):
            payload = Batch(self.log, number, batch).encode()
            total += len(payload)
            end_s = max(each.end_s for each in batch)
            rows.append((number, end_s, total, payload, zlib.crc32(payload)))
        if not rows:
            return []
        with self._db as db:
            self._expire(total - self._keep_bytes, 0 if may_grow else total - self._total_bytes)
            db.executemany("INSERT INTO batches VALUES (?,?,?,?,?)", rows)
            latest = [(key, self._run, *self._latest[key]) for key in self._pending]
            db.executemany("INSERT OR REPLACE INTO bands VALUES (?,?,?,?)", latest)
        self.newest, self._total_bytes = rows[-1][0], total
        self._pending, self.pending_bytes = {}, 0
        return [row[3] for row in rows]

    def _expire(self, up_to_total: float, at_least_bytes: int) -> None:
        rows = self._db.execute("SELECT number, total_bytes, length(payload) FROM batches")
        last = 0
        for number, total, size in rows:
            if total > up_to_total and at_least_bytes <= 0:
                break
            last, at_least_bytes = number, at_least_bytes - size
        rows.close()
        self._db.execute("DELETE FROM batches WHERE number <= ?", (last,))

    def offer(self, token: int = 0, start: int = 0) -> Offer:
        (oldest,) = self._db.execute("SELECT min(number) FROM batches").fetchone()
        oldest = oldest if oldest and 0 < oldest <= self.newest else self.newest + 1
        return Offer(self.log, oldest, self.newest, token, start, self._process)

    def answer(self, request: Request) -> Iterator[bytes]:
        """As many of the wanted batches as the request has room for, and then an offer."""
        start = 0
        if request.log == self.log:
            room = min(request.most_bytes, LARGEST_ANSWER_BYTES)
            for payload in self._batches(request.ranges):
                yield payload
                room -= len(payload)
                if room <= 0:
                    break
        else:
            query = "SELECT min(number) FROM batches INDEXED BY batches_by_time WHERE end_s >= ?"
            start = self._db.execute(query, (request.since_s,)).fetchone()[0] or self.newest + 1
        yield self.offer(request.token, start).encode()

    def _batches(self, ranges: tuple[tuple[int, int], ...]) -> Iterator[bytes]:
        """Those that are sound. A station gives up on one that never comes."""
        query = "SELECT payload, checksum FROM batches WHERE number BETWEEN ? AND ? ORDER BY number"
        for each in ranges:
            rows: sqlite3.Cursor = self._db.execute(query, each)
            yield from (data for data, checksum in rows if checksum in (None, zlib.crc32(data)))


def _drawn() -> int:
    return 1 + secrets.randbelow(2**32 - 1)
