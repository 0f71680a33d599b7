"""Writing a run. Queuing never waits for the disk, and a failing disk never raises."""

import shutil
import sqlite3
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from acqd.csamt.engine import ReceivingEngine
from acqd.dsp.recording import Item, Layout, SampleBlock
from acqd.errors import AcqdError, InputError
from acqd.estimate.products import Archives
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site, Sounding
from acqd.store import checkpoint, index, npz
from acqd.store.checkpoint import Restored
from acqd.store.edits.file import FILE as EDITS
from acqd.store.index import Chunk, Position
from acqd.store.reader import Run, time_of
from acqd.store.samples import SampleFiles, write_off_torn_chunks
from acqd.store.secrets import scrubbed

QUEUE_BYTES = 32 * 2**20
"""What may wait in memory for a stalled disk. Beyond it new samples and records are dropped."""
LATEST_S = 9 * 10**9
"""miniSEED times are 64-bit counts of nanoseconds, which end soon after this."""

Disk = Literal["ok", "low", "full"]
Statement = tuple[str, tuple[Any, ...]]


@dataclass(frozen=True, kw_only=True)
class DiskPolicy:
    warn_free_mb: float = 2000.0
    reserve_mb: float = 200.0
    """With less than this free, raw samples are no longer stored; the rest is kept for results."""

    def __post_init__(self) -> None:
        if not (self.reserve_mb >= 0 and self.warn_free_mb >= 0):
            raise InputError("warn_free_mb and reserve_mb must not be negative")

    def judge(self, free_mb: float, before: Disk) -> Disk:
        # Recovery needs a margin, or the state would flap around each limit.
        if free_mb < self.reserve_mb * (1.25 if before == "full" else 1):
            return "full"
        return "low" if free_mb < self.warn_free_mb * (1 if before == "ok" else 1.05) else "ok"


@dataclass(frozen=True, kw_only=True)
class StorageStatus:
    stored_until: Mapping[str, int] = field(default_factory=dict)
    """For each stream, the number after its last sample that would survive a power cut."""
    stored_until_s: float | None = None
    """The latest of those, in seconds since the Unix epoch."""
    free_mb: float = 0.0
    disk: Disk = "ok"
    error: str | None = None
    """Why the last attempt to write samples failed."""


class RunWriter:
    """Appends to a run folder, after repairing it if need be. Any thread may call any method."""

    def __init__(self, path: Path, policy: DiskPolicy) -> None:
        self.run = Run(path)
        self.path, self.name = self.run.path, self.run.name
        self.status = StorageStatus()
        self._policy = policy
        self._queue_lock, self._disk_lock = threading.RLock(), threading.RLock()
        self._chunks: list[Chunk] = []
        self._statements: list[Statement] = []
        self._queued_bytes = 0
        self._news: list[dict[str, Any]] = []
        self._failures: dict[str, str] = {}
        self._db = db = index.open_for_writing(path / index.INDEX)
        try:
            self._take_up(db)
        except BaseException:
            db.close()
            raise

    def _take_up(self, db: sqlite3.Connection) -> None:
        """Continue from what is on disk."""
        lost = write_off_torn_chunks(self.path, db)
        self._files = SampleFiles(self.path, self.run.station, db)
        removed = self._files.trim()
        for draft in self.path.glob(".draft-*"):
            draft.unlink()
        self._position = self._cacheable = index.end_of(db)
        self._numbers = dict(db.execute("SELECT kind, max(number) FROM messages GROUP BY kind"))
        self._layouts = {each.stream: (mark, each) for mark, each in index.last_layouts(db).items()}
        self._ends = {span.stream: (span.stop, span.times[1]) for span in self.run.spans()}
        self._gap_causes = dict.fromkeys(self._ends, "the daemon was not running")
        if lost or removed:
            samples = sum(chunk.size for chunk in lost)
            message = f"removed {removed} bytes of a torn write; {samples} stored samples are lost"
            self.announce("repair", message, removed_bytes=removed, lost_samples=samples)
        self.flush()

    def append(self, item: Item | Processing) -> Position:
        """Queue an item, and return the position after it."""
        with self._queue_lock:
            marks, samples = self._position.marks, self._position.samples
            if not isinstance(item, SampleBlock):
                kind, text = index.encode_mark(item)
                row = (marks + 1, kind, getattr(item, "stream", None), index.to_json(samples), text)
                self._queue("INSERT INTO marks VALUES (?,?,?,?,?)", row, len(text))
                if isinstance(item, Layout):
                    self._layouts[item.stream] = (marks + 1, item)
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
            full = self.status.disk == "full"
            self._gap_causes[stream] = "the disk was full" if full else "the disk did not keep up"
            return False
        if (cause := self._gap_causes.pop(stream, None)) and stream in self._ends:
            start, stop = self._ends[stream][1], time_of(block.start, layout.rate_hz)
            message = f"no samples are stored for {(stop - start).total_seconds():.1f} s: {cause}"
            times = {"start": start.isoformat(), "stop": stop.isoformat()}
            self.announce("gap", message, stream=stream, **times)
        position = self._position.samples.get(stream, 0)
        chunk = Chunk(
            stream, position, mark, int(block.start), data.shape[1], len(data), data.dtype.str
        )
        self._chunks.append(chunk._replace(samples=data.tobytes()))
        self._queued_bytes += data.nbytes + 256  # and the chunk itself, for slow streams
        self._ends[stream] = (int(block.stop), time_of(int(block.stop), layout.rate_hz))
        return True

    def record(self, kind: str, data: Mapping[str, Any]) -> None:
        """Queue an event, a note (with `text`), a clock report, a test result or the like."""
        text = index.to_json(scrubbed(dict(data)))
        row = (datetime.now(UTC).isoformat(), kind, text)
        # Samples fill the queue first, so that there is room left to say why they stopped.
        if self._queued_bytes < 1.25 * QUEUE_BYTES:
            self._queue("INSERT INTO records VALUES (NULL,?,?,?)", row, len(text))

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
                oldest = "SELECT min(number) FROM messages WHERE kind = ?1"
                self._queue(
                    f"DELETE FROM messages WHERE kind = ?1 AND number = ({oldest})", (kind,)
                )
            row = (kind, number, payload)
            self._queue("INSERT OR REPLACE INTO messages VALUES (?,?,?)", row, len(payload))
        if payloads:
            self.flush()

    def flush(self) -> StorageStatus:
        """Put what is queued on the disk. What cannot be written stays queued."""
        return self._flush(pack=False)

    def _flush(self, *, pack: bool) -> StorageStatus:
        with self._disk_lock:
            with self.attempt("samples"):
                self._watch_disk()
                self._commit(pack)
            self.status = replace(self.status, error=self._failures.get("samples"))
            return self.status

    def _commit(self, pack: bool) -> None:
        with self._queue_lock:
            chunks, statements, size = self._chunks[:], self._statements[:], self._queued_bytes
            ends = dict(self._ends)
        try:
            with self._db:
                for statement in statements:
                    self._db.execute(*statement)
                self._files.add(chunks)
                if pack:
                    self._files.pack_all()
        except BaseException:
            self._files.abandoned()
            with suppress(OSError):
                self._files.trim()
            raise
        self._files.committed()
        with self._queue_lock:
            del self._chunks[: len(chunks)], self._statements[: len(statements)]
            self._queued_bytes -= size
        self.status = replace(
            self.status,
            stored_until={stream: sample for stream, (sample, _) in ends.items()},
            stored_until_s=max((time.timestamp() for _, time in ends.values()), default=None),
        )

    def _watch_disk(self) -> None:
        free_mb = shutil.disk_usage(self.path).free / 1e6
        disk = self._policy.judge(free_mb, self.status.disk)
        if disk != self.status.disk:
            consequence = {
                "ok": "there is room again",
                "low": f"raw samples are stored down to {self._policy.reserve_mb:.0f} MB",
                "full": "raw samples are NOT stored until there is room; processing goes on",
            }[disk]
            self.announce("disk", f"{free_mb:.0f} MB of disk are free: {consequence}", disk=disk)
        self.status = replace(self.status, free_mb=free_mb, disk=disk)

    def save_results(
        self, sounding: Sounding, archives: list[Archives] | None = None, name: str = "sounding"
    ) -> None:
        self.flush()  # so that the site's times and notes are current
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
                self.flush()  # packing needs room that the index alone may not
            index.close_after_writing(self._db)
            if finished and self.status.error is None:
                checkpoint.discard(self.run)

    def _queue(self, sql: str, row: tuple[Any, ...], size: int = 0) -> None:
        with self._queue_lock:
            self._statements.append((sql, row))
            self._queued_bytes += size + 256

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
