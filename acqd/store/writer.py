"""Writing a run. Queuing never waits for the disk, and a failing disk never raises."""

import shutil
import sqlite3
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any

from acqd.csamt.engine import ReceivingEngine
from acqd.dsp.recording import Item, Layout, SampleBlock, is_dated
from acqd.errors import AcqdError
from acqd.estimate.products import Archives
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site, Sounding
from acqd.store import checkpoint, index, npz
from acqd.store.absence import Absence
from acqd.store.checkpoint import Restored
from acqd.store.edits.file import FILE as EDITS
from acqd.store.files import COMMIT_LINES, FilesChanged, RunFiles
from acqd.store.index import Chunk, Position
from acqd.store.journal import Row
from acqd.store.policy import Disk, DiskPolicy, StorageStatus
from acqd.store.reader import Run, time_of
from acqd.store.repair import Remembered
from acqd.store.secrets import scrubbed

QUEUE_BYTES = 32 * 2**20
"""What may wait in memory for a stalled disk. Beyond it new samples and records are dropped."""
LATEST_S = 9 * 10**9
"""miniSEED times are 64-bit counts of nanoseconds, which end soon after this."""
SYNC_BYTES = 2**20
"""So much is worth a sync of its own, however long the interval."""
SYNC_TAKES_S = 0.5
"""What is allowed for the sync itself, within the interval."""
UNHURRIED = ("clock", "transmitter", "clipping")
"""Kinds of records and events that come too often to have a sync of their own."""

__all__ = ["Disk", "DiskPolicy", "RunWriter", "StorageStatus"]


class RunWriter:
    """Appends to a run folder, after repairing it if need be. Any thread may call any method."""

    def __init__(
        self, path: Path, policy: DiskPolicy, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.status, self.policy = StorageStatus(), policy
        self.on_reopen: Callable[[], None] = lambda: None
        """Called before anything is written to a folder that has come back."""
        self.sample_bytes = 0
        """Of all samples that this writer has taken, as they are in memory."""
        self._clock = clock
        self._queue_lock, self._disk_lock = threading.RLock(), threading.RLock()
        self._chunks: list[Chunk] = []
        self._rows: list[Row] = []
        self._queued_bytes = 0
        self._due_s: float | None = None
        self._news: list[dict[str, Any]] = []
        self._failures: dict[str, str] = {}
        self._replaced_messages = Counter[str]()
        self._absence: Absence | None = None
        self._closed = False
        self._files = RunFiles(path)
        try:
            self.run = Run(path)
            self.path, self.name = self.run.path, self.run.name
            self._take_up()
        except BaseException:
            self._files.abandon()
            raise

    @property
    def away(self) -> bool:
        """Whether the files are no longer the ones that were opened, and are not open again."""
        return self._absence is not None

    def _take_up(self) -> None:
        """Continue from what is on disk."""
        with index.reading(self.path / index.INDEX) as db:
            self._position = self._stored = self._cacheable = index.end_of(db)
            self._numbers = dict(db.execute("SELECT kind, max(number) FROM messages GROUP BY kind"))
            (self._records,) = db.execute("SELECT coalesce(max(id), 0) FROM records").fetchone()
            self._all_layouts = index.layouts(db)
            marks = db.execute("SELECT * FROM marks WHERE kind != 'clock_fix'").fetchall()
            latest = "SELECT max(id), time, kind, data FROM records GROUP BY kind"
            self._essential = [Row("marks", row) for row in marks]
            self._essential += [Row("records", row) for row in db.execute(latest)]
        self._recent = deque[Row](maxlen=2000)
        self._layouts = {each.stream: (n, each) for n, each in sorted(self._all_layouts.items())}
        self._stored_ends = self._ends_on_disk()
        self._ends = dict(self._stored_ends)
        self._gap_causes = dict.fromkeys(self._ends, "the daemon was not running")
        if self._files.findings.pending_lost:  # it held numbers that others have seen
            self._numbers = {kind: last + COMMIT_LINES for kind, last in self._numbers.items()}
        self._report_repair(reopened=False)
        self.flush()

    def _ends_on_disk(self) -> dict[str, tuple[int, datetime]]:
        return {span.stream: (span.stop, span.times[1]) for span in self.run.spans()}

    def _report_repair(self, *, reopened: bool) -> None:
        found = self._files.findings
        lost = sum(chunk.size for chunk in found.lost)
        if found.faults or lost or found.set_aside_bytes:
            what = "; ".join(found.faults) or "a write was torn"
            loss = f"{lost} stored samples are lost" if lost else "no indexed sample is lost"
            message = f"the run is repaired ({what}): {loss}"
            self.announce("repair", message, removed_bytes=found.set_aside_bytes, lost_samples=lost)
        for chunk in found.lost:
            # After a restart, the gap at the end is announced with the next sample.
            at_end = chunk.position + chunk.size >= self._stored.samples.get(chunk.stream, 0)
            if (layout := self._all_layouts.get(chunk.layout)) and (reopened or not at_end):
                start, stop = (time_of(chunk.start + n, layout.rate_hz) for n in (0, chunk.size))
                self._announce_gap(
                    chunk.stream, start, stop, "their files were damaged or replaced"
                )

    def _announce_gap(self, stream: str, start: datetime, stop: datetime, cause: str) -> None:
        if start == stop:  # a source that stores its samples has resumed without loss
            return
        known = start <= stop and is_dated(start.timestamp()) == is_dated(stop.timestamp())
        length = f"{(stop - start).total_seconds():.1f} s" if known else "an unknown time"
        message = f"no samples are stored for {length}: {cause}"
        self.announce("gap", message, stream=stream, start=start.isoformat(), stop=stop.isoformat())

    def append(self, item: Item | Processing) -> Position:
        """Queue an item, and return the position after it."""
        with self._queue_lock:
            marks, samples = self._position.marks, self._position.samples
            if not isinstance(item, SampleBlock):
                kind, text = index.encode_mark(item)
                row = (marks + 1, kind, getattr(item, "stream", None), index.to_json(samples), text)
                self._queue(Row("marks", row), len(text))
                if isinstance(item, Layout):
                    self._layouts[item.stream] = (marks + 1, item)
                    self._all_layouts[marks + 1] = item
                self._position = Position(marks + 1, samples)
            elif item.data.size and self._append_block(item):
                count = samples.get(item.stream, 0) + item.data.shape[1]
                self._position = Position(marks, {**samples, item.stream: count})
            return self._position

    def _append_block(self, block: SampleBlock) -> bool:
        stream, data = block.stream, block.data
        mark, layout = self._layouts[stream]
        if len(data) != len(layout.channels) or data.dtype.kind not in "iuf":
            raise ValueError(f"{len(data)} channels of {data.dtype} do not fit {layout.names}")
        if max(abs(block.start), abs(block.stop)) > LATEST_S * layout.rate_hz:
            raise AcqdError(f"sample {block.start} lies outside 1685 to 2255: check the clock")
        if self.status.disk == "full" or self._queued_bytes > QUEUE_BYTES:
            slow = "the disk was away" if self.away else "the disk did not keep up"
            self._gap_causes[stream] = "the disk was full" if self.status.disk == "full" else slow
            return False
        if (cause := self._gap_causes.pop(stream, None)) and stream in self._ends:
            stop = time_of(block.start, layout.rate_hz)
            self._announce_gap(stream, self._ends[stream][1], stop, cause)
        position = self._position.samples.get(stream, 0)
        chunk = Chunk(
            stream, position, mark, int(block.start), data.shape[1], len(data), data.dtype.str
        )
        self._chunks.append(chunk._replace(samples=data.tobytes()))
        self._count_queued(data.nbytes)
        self.sample_bytes += data.nbytes
        self._ends[stream] = (int(block.stop), time_of(int(block.stop), layout.rate_hz))
        return True

    def record(self, kind: str, data: Mapping[str, Any]) -> None:
        """Queue an event, a note (with `text`), a clock report, a test result or the like."""
        text = index.to_json(scrubbed(dict(data)))
        # Samples fill the queue first, so that there is room left to say why they stopped.
        if self._queued_bytes < 1.25 * QUEUE_BYTES:
            with self._queue_lock:
                self._records += 1
                row = (self._records, datetime.now(UTC).isoformat(), kind, text)
                self._queue(Row("records", row), len(text))
                if (data.get("kind") if kind == "event" else kind) not in UNHURRIED:
                    self._due_s = self._clock()

    def set_site(self, site: Site) -> None:
        self.record("site", asdict(replace(site, start=None, end=None)))

    def news(self) -> list[dict[str, Any]]:
        """The events that were announced since the last call."""
        with self._queue_lock:
            news, self._news = self._news, []
        return news

    def last_message(self, kind: str) -> int:
        return int(self._numbers.get(kind, 0))

    def keep_messages(self, kind: str, payloads: Mapping[int, bytes]) -> None:
        """Store messages before they are published, so that no number is ever used twice."""
        for number, payload in payloads.items():
            self._numbers[kind] = max(number, self.last_message(kind))
            if self._queued_bytes > QUEUE_BYTES:
                continue
            if self.status.disk == "full":  # SQLite reuses the space, so the file stops growing
                self._replaced_messages[kind] += 1
            stored = index.encode_payload(payload)
            self._queue(Row("messages", (kind, number, stored)), len(stored))
        if payloads:
            self.flush()

    def flush(self) -> StorageStatus:
        """Put what is queued on the disk. What cannot be written stays queued."""
        return self._flush(pack=False)

    def flush_when_due(self) -> float:
        """Look at the disk, and sync if `sync_s` demands it. Returns the seconds until it will."""
        due_s = self._due_s
        due = due_s is not None and (self._clock() >= due_s or self._queued_bytes >= SYNC_BYTES)
        self._flush(pack=False, sync=due or self.status.error is not None)
        if (due_s := self._due_s) is None or self.status.error:
            return self.policy.sync_s - SYNC_TAKES_S
        return max(due_s - self._clock(), 0.0)

    def _flush(self, *, pack: bool, sync: bool = True) -> StorageStatus:
        with self._disk_lock:
            with self.attempt("samples"):
                try:
                    self._check_files()
                    self._watch_disk()
                    if sync:
                        self._sync(pack or self._files.commit_due)
                except FilesChanged:
                    self._let_go()
                    raise
                finally:
                    self._report_stored()
            self.status = replace(self.status, error=self._failures.get("samples"))
            return self.status

    def _sync(self, commit: bool) -> None:
        with self._queue_lock:
            chunks, rows, size = self._chunks[:], self._rows[:], self._queued_bytes
            ends, position, self._due_s = dict(self._ends), self._position, None
        self._files.sync(rows, chunks, self._all_layouts.__getitem__, pack=commit)
        with self._queue_lock:
            del self._chunks[: len(chunks)], self._rows[: len(rows)]
            self._queued_bytes -= size
        self._stored = position
        self._stored_ends |= {chunk.stream: ends[chunk.stream] for chunk in chunks}
        for row in rows:
            if row.table == "marks" and row.values[1] != "clock_fix":
                self._essential.append(row)
            elif row.table != "messages":
                self._recent.append(row)
        self._files.copy_to_journal()
        if commit:
            self._files.commit(self._replaced_messages)

    def _report_stored(self) -> None:
        ends = {} if self.away else self._stored_ends
        self.status = replace(
            self.status,
            stored_until={stream: sample for stream, (sample, _) in ends.items()},
            stored_until_s=max((end.timestamp() for _, end in ends.values()), default=None),
        )

    def _let_go(self) -> Absence:
        if self._absence is None:
            self._absence = Absence(self._clock())
            self._files.abandon()
        return self._absence

    def _check_files(self) -> None:
        """Open the run again if its folder was replaced, or its disk has been away."""
        if self._closed:
            raise AcqdError("the run is closed")
        if not self.away:
            try:
                return self._files.check()
            except FilesChanged:
                if self._files.only_journal_gone:  # with the raw files, to make room
                    self._let_go().cut_short()
        self._await_folder(self._let_go())
        self.on_reopen()
        old = self._files
        waiting = [Row("chunks", chunk) for chunks in old.waiting.values() for chunk in chunks]
        rows = [*self._essential, *self._recent, *waiting]
        rows += [row for row in old.rows if row.table == "messages"]
        self._files = RunFiles(
            self.path, Remembered(old.manifest, rows, self._stored, old.raw.end[0])
        )
        self._stored_ends, self._absence = self._ends_on_disk(), None
        self._report_repair(reopened=True)
        return None

    def _await_folder(self, absence: Absence) -> None:
        """Raises `FilesChanged` until the folder is there, and nothing is copying into it."""
        if not self.path.exists():
            overdue = absence.overdue(self._clock()) or self._queued_bytes > QUEUE_BYTES / 2
            if not overdue or self._files.opened.disk_away:
                raise FilesChanged("the folder is gone; samples wait in memory for its return")
            self.path.mkdir(parents=True)
        elif not absence.settled(chain(*map(self.path.glob, ("run.*", "raw/*"))), self._clock()):
            raise FilesChanged("its files have changed, and are about to be opened again")

    def _watch_disk(self) -> None:
        free_mb = shutil.disk_usage(self.path).free / 1e6
        disk = self.policy.judge(free_mb, self.status.disk)
        if disk != self.status.disk:
            consequence = {
                "ok": "there is room again",
                "low": f"raw samples are stored down to {self.policy.reserve_mb:.0f} MB",
                "full": "raw samples are NOT stored until there is room; processing goes on",
            }[disk]
            self.announce("disk", f"{free_mb:.0f} MB of disk are free: {consequence}", disk=disk)
        self.status = replace(self.status, free_mb=free_mb, disk=disk)

    def save_results(
        self, sounding: Sounding, archives: list[Archives] | None = None, name: str = "sounding"
    ) -> None:
        self.flush()  # so that the site's times and notes are current
        if self.away:
            return
        with self.attempt("results"):
            if name == "sounding" and (self.path / EDITS).exists():
                # The EDI and its like hold the edited sounding, which must not be replaced.
                npz.save_entries(self.path / f"{name}.npz", [vars(sounding)])
            else:
                npz.save_sounding(self.path, name, sounding, self.run.site, self.run.channels)
            if archives is not None:
                npz.save_archives(self.path, archives)

    def checkpoint(
        self, engine: ReceivingEngine, position: Position, counters: dict[str, int] | None = None
    ) -> bool:
        """Cache an engine that has taken everything up to `position`, and say if that worked."""
        if self.flush().error is None:
            with self.attempt("the checkpoint"):
                checkpoint.save(self.run, engine, position, counters or {})
                self._cacheable = position
                return True
        return False

    def restore(self, reference: str | None = None) -> Restored:
        """An engine, and the position from which to catch it up."""
        if restored := checkpoint.restore(self.run, reference, self._cacheable):
            return restored
        if self._cacheable.samples:
            self.announce("run", "no usable checkpoint: processing the raw samples from the start")
        return Restored(ReceivingEngine(reference=reference), Position(), {})

    def close(self, finished: bool = True) -> None:
        """A run that is closed but not finished is taken up again at the next start."""
        with self._disk_lock:
            if finished:
                self.record("finished", {})
            if self._flush(pack=True).error:
                if self._absence:
                    self._absence.cut_short()
                if self._flush(pack=True).error:
                    self.flush()  # packing needs room that one more line may not
            self._files.close()
            self._closed = True
            if finished and self.status.error is None:
                checkpoint.discard(self.run)

    def _queue(self, row: Row, size: int) -> None:
        with self._queue_lock:
            self._rows.append(row)
            self._count_queued(size)

    def _count_queued(self, size: int) -> None:
        self._queued_bytes += size + 256  # and the entry itself, for slow streams
        if self._due_s is None:
            self._due_s = self._clock() + self.policy.sync_s - SYNC_TAKES_S

    def announce(self, kind: str, message: str, **details: Any) -> None:
        """Record an event, and keep it for `news`."""
        event = {"kind": kind, "message": message, **details}
        self.record("event", event)
        with self._queue_lock:
            self._news = [*self._news[-99:], event]

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Turn a failure of the disk into one event, however often it repeats."""
        try:
            yield
        except (OSError, sqlite3.Error, AcqdError) as error:
            if what not in self._failures:
                self.announce("disk", f"cannot write {what} to {self.path}: {error}")
            self._failures[what] = str(error)
        else:
            if self._failures.pop(what, None):
                self.announce("disk", f"writing {what} works again")
