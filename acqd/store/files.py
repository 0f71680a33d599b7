"""The files of a run that is being written, and the order that keeps them consistent.

A sync writes fast samples to a raw file, and then one line to `run.pending`: from that moment
they count as stored. A commit, which costs many pages, seldom moves those lines into the index.
"""

import json
import os
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from acqd.dsp.recording import Layout
from acqd.errors import AcqdError
from acqd.store import index, journal, samples
from acqd.store.absence import Opened
from acqd.store.audit import Audit, audit
from acqd.store.index import Chunk
from acqd.store.journal import Lines, Row
from acqd.store.reader import NewerFormat, read_manifest
from acqd.store.repair import Remembered, repair

COMMIT_LINES, COMMIT_BYTES = 1000, 2**20
"""Every reader of an open run parses `run.pending`, so it must stay small."""


class FilesChanged(AcqdError):
    """The run's files are gone, or are no longer the ones that were written."""


@dataclass
class Findings:
    """What was wrong with a run when it was opened."""

    faults: list[str] = field(default_factory=list)
    lost: list[Chunk] = field(default_factory=list)
    set_aside_bytes: int = 0
    pending_lost: bool = False


def create(run: Path, manifest: dict[str, Any]) -> None:
    """All but `run.json`."""
    journal.rewrite(journal.journal_file(run, 1), [Row("manifest", (json.dumps(manifest),))])
    journal.rewrite(run / journal.PENDING, [])
    index.open_for_writing(run / index.INDEX, index.SCHEMA).close()


class RunFiles:
    """Opening them repairs them. The caller keeps threads apart."""

    def __init__(self, run: Path, remembered: Remembered | None = None) -> None:
        self._run, self.findings = run, Findings()
        self.rows: list[Row] = []
        """In `run.pending` and not yet in the index, apart from `waiting`."""
        self.waiting: dict[str, list[Chunk]] = {}
        """For each stream, the samples in `run.pending` that are in no raw file yet."""
        for draft in (*run.glob(".draft-*"), *run.glob("raw/.draft-*")):
            draft.unlink()
        found = self._made_whole(remembered)
        self.manifest = read_manifest(run)
        self._journal = journal.newest_journal(run) or journal.journal_file(run, 1)
        self._journal_end = found.journal_end
        self._db = index.open_for_writing(run / index.INDEX)
        try:
            self.opened = Opened(run / index.INDEX)
            self._take_up(found, remembered)
        except BaseException:
            self._db.close()
            raise

    def _made_whole(self, remembered: Remembered | None) -> Audit:
        run, path = self._run, self._run / index.INDEX
        _refuse_newer(run)
        unwritable = _refusal_to_write(path)
        found = audit(run)
        if unwritable:
            found.faults.setdefault("index", f"{index.INDEX} is damaged: {unwritable}")
        if not (found.faults or remembered or journal.newest_journal(run) is None):
            with index.reading(path) as db:
                if not samples.torn_chunks(run, db) and self._continuing(db) is not None:
                    return found
        self.findings.faults = list(found.faults.values())
        self.findings.pending_lost = "pending" in found.faults
        self.findings.lost = repair(run, found, remembered or Remembered())
        repaired = journal.newest_journal(run)
        return Audit(journal_end=repaired.stat().st_size if repaired else 0)

    def _continuing(self, db: sqlite3.Connection) -> list[Chunk] | None:
        """What a crash left in the raw files alone; None unless it follows on from the index."""
        chunks = samples.unindexed_chunks(self._run, db)
        ends = dict(index.end_of(db).samples)
        ends |= db.execute(
            "SELECT stream, min(position) FROM chunks WHERE samples NOT NULL GROUP BY stream"
        )
        for chunk in chunks:
            if chunk.position != ends.get(chunk.stream, 0):
                return None
            ends[chunk.stream] = chunk.position + chunk.size
        return chunks

    def _take_up(self, found: Audit, remembered: Remembered | None) -> None:
        lines = Lines(self._run / journal.PENDING)
        for row in lines:
            self._note(row)
        if lines.missing:
            journal.rewrite(self._run / journal.PENDING, [])
        self._pending_end, self._lines = lines.end, lines.count
        ends = index.end_of(self._db).samples
        for stream, chunks in self.waiting.items():  # an older copy of the file has stale ones
            chunks[:] = [chunk for chunk in chunks if chunk.position >= ends.get(stream, 0)]
        self._unjournaled = [row for row in self.rows if row.key not in found.journaled]
        with index.reading(self._run / index.INDEX) as db:
            adopted = self._continuing(db) or []
        self._append([Row("chunks", chunk) for chunk in adopted])
        with index.reading(self._run / index.INDEX) as db:
            self.raw = samples.RawFiles(self._run, self.manifest["station"], samples.raw_end(db))
        self.findings.set_aside_bytes = self.raw.set_aside()
        if remembered and remembered.raw_file >= self.raw.end[0]:
            self.raw.end = (remembered.raw_file + 1, 0)

    @property
    def only_journal_gone(self) -> bool:
        # Unlike `Path.exists`, this does not raise on a failing disk.
        return not (self.opened.moved or os.access(self._journal, os.F_OK))

    def check(self) -> None:
        """Raises `FilesChanged` unless the paths still lead to what was written."""
        ends = {self._run / journal.PENDING: self._pending_end, self._journal: self._journal_end}
        try:
            same = all(path.stat().st_size >= end for path, end in ends.items())
            same &= not self.opened.moved and (self._run / index.MANIFEST).exists()
        except OSError as error:
            raise FilesChanged(f"its files cannot be reached ({error.strerror})") from error
        if not same:
            raise FilesChanged("its files were replaced")

    def sync(
        self, rows: list[Row], chunks: list[Chunk], layout_of: Callable[[int], Layout], pack: bool
    ) -> None:
        """Store all of it or nothing. With `pack`, no samples are left waiting."""
        due, new = [], []
        for stream in dict.fromkeys([*self.waiting, *(chunk.stream for chunk in chunks)]):
            own = samples.joined(chunk for chunk in chunks if chunk.stream == stream)
            waiting = self.waiting.get(stream, [])
            if pack or samples.worth_packing(waiting, own):
                due += samples.joined([*waiting, *own])
            else:
                new += own
        try:
            packed = self.raw.pack(due, layout_of) if due else []
            self._append([*rows, *(Row("chunks", chunk) for chunk in (*packed, *new))])
        except BaseException:
            if due:
                self.raw.take_back()
            raise
        self.raw.keep(packed)

    def _append(self, rows: list[Row]) -> None:
        if rows:
            path, known = self._run / journal.PENDING, len(self.rows)
            self._pending_end = journal.append(path, self._pending_end, journal.line(rows))
            self._lines += 1
            for row in rows:
                self._note(row)
            self._unjournaled += self.rows[known:]

    def _note(self, row: Row) -> None:
        if row.table == "chunks":
            chunk = Chunk(*row.values)
            waiting, end = self.waiting.setdefault(chunk.stream, []), chunk.position + chunk.size
            if chunk.samples:
                waiting.append(chunk)
                return
            waiting[:] = [each for each in waiting if each.position >= end]
        self.rows.append(row)

    def copy_to_journal(self, everything: bool = False) -> None:
        """Marks and records cannot wait, since nothing else could bring them back."""
        rows = self._unjournaled
        if rows and (everything or any(row.table in ("marks", "records") for row in rows)):
            content = b"".join(journal.line([row.lasting]) for row in rows)
            self._journal_end = journal.append(self._journal, self._journal_end, content)
            self._unjournaled = []

    @property
    def commit_due(self) -> bool:
        return self._lines >= COMMIT_LINES or self._pending_end >= COMMIT_BYTES

    def commit(self, replaced_messages: dict[str, int]) -> None:
        """After a sync with `pack`. As many of the oldest messages as is said make room."""
        self.copy_to_journal(everything=True)
        try:
            with self._db:
                index.insert(self._db, self.rows)
                for kind, count in replaced_messages.items():
                    self._db.execute(_DELETE_OLDEST, (kind, count))
        except sqlite3.Error as error:
            # After anything but a lack of room, a connection is not to be trusted again.
            if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_BUSY")):
                raise
            raise FilesChanged(f"{index.INDEX} cannot be written ({error})") from error
        replaced_messages.clear()
        self.rows = []
        path = self._run / journal.PENDING
        if self._pending_end:
            try:
                journal.rewrite(path, [])
            finally:
                if not path.stat().st_size:
                    self._pending_end = self._lines = 0

    def close(self) -> None:
        """A finished run needs no `run.pending`."""
        with suppress(OSError, sqlite3.Error):
            finished = self._db.execute("SELECT 1 FROM records WHERE kind = 'finished'").fetchall()
            if finished and not self._pending_end:
                (self._run / journal.PENDING).unlink()
        index.close_after_writing(self._db)

    def abandon(self) -> None:
        """Let go of the disk, so that it can be unmounted."""
        with suppress(sqlite3.Error):
            self._db.close()


_DELETE_OLDEST = """
    DELETE FROM messages WHERE kind = ?1 AND number IN (
        SELECT number FROM messages WHERE kind = ?1 ORDER BY number
        LIMIT min(?2, (SELECT count(*) - 1 FROM messages WHERE kind = ?1)))"""


def _refuse_newer(run: Path) -> None:
    """The journal has the last word, since a flipped bit can raise the version in `run.json`."""
    if copy := next(iter(Lines(journal.newest_journal(run), "manifest")), None):
        if json.loads(copy.values[0])["version"] > index.VERSION:
            raise NewerFormat(f"{run} needs a newer acqd")
        return
    try:
        read_manifest(run)
    except NewerFormat:
        raise
    except AcqdError:
        pass  # which is repaired


def _refusal_to_write(path: Path) -> str | None:
    """Also undoes a change of journal mode that a crash interrupted, which only a writer may."""
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True)) as db:
            db.execute(f"PRAGMA user_version = {index.VERSION}")
    except sqlite3.Error as error:
        passing = ("SQLITE_FULL", "SQLITE_BUSY", "SQLITE_IOERR")
        return None if getattr(error, "sqlite_errorname", "").startswith(passing) else str(error)
    except UnicodeDecodeError:
        return "its tables are unreadable"
    return None
