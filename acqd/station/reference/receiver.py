"""The station's side: collect the reference's batches, and join them to the local windows.

Batches are held back until all before them have arrived. So the usable remote windows of a
band only ever grow upwards, as the local ones do, and so do the windows that both have. Pairs
therefore reach the engine in one order, whatever happens to the link.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass, replace
from pathlib import Path

import numpy as np

from acqd.bus import reference as wire
from acqd.bus.reference import Batch, Offer, Request
from acqd.dsp.coefficients import Band, Coefficients, concatenate, pair
from acqd.estimate.pairing.offset import LagSearch
from acqd.station.reference.retries import Asking
from acqd.store import index
from acqd.store.coefficients import NO_WINDOW, REMOTE, SCHEMA, CoefficientTable

PENDING_BYTES = 2**24
RELEASED_AT_ONCE = 512
PAIRED, NEWEST_ROW = "paired ", "newest row"
LATE_HOPS, LATE_S = 64, 600
"""No window reaches a batch later than this after its time: filters delay it by a few hops."""


@dataclass
class Progress:
    log: int | None = None
    next: int = 0
    """The first batch that is not yet released for pairing."""
    lost: int = 0
    since_s: float | None = None
    """When the first local window began."""
    until_s: float | None = None
    """When the newest released window ended."""


class Receiver:
    def __init__(
        self, path: Path, counters: dict[str, int], announce: Callable[[str], None]
    ) -> None:
        """`counters` are those that were saved with the engine, which will repeat all since."""
        self._announce = announce
        self._db = db = index.open_for_writing(path, SCHEMA)
        self._table = CoefficientTable(db)
        with db:
            self._table.rewind(counters.get(NEWEST_ROW, 0))
        self.bands = self._table.last_windows()
        """The newest window of each stream and band, the reference's included."""
        self.progress = Progress(*db.execute("SELECT * FROM progress").fetchone() or ())
        self.asking, self.lags = Asking(), LagSearch()
        self.paired = {name: last for name, last in counters.items() if name.startswith(PAIRED)}
        """The last window that the engine has had, by stream and band."""
        self.pending_bytes = 0
        self._pending: list[Coefficients] = []
        self._unjoined = set(self.bands)
        self._oldest = self._newest = 0
        self._in_doubt = False
        """Whether to ask for an offer although no gap is known."""

    def close(self) -> None:
        index.close_after_writing(self._db)

    def counters(self) -> dict[str, int]:
        return self.paired | {NEWEST_ROW: self._table.newest_row()}

    def add(self, coefficients: Coefficients) -> None:
        if self.pending_bytes < PENDING_BYTES:
            self._pending.append(coefficients)
            self.pending_bytes += coefficients.values.nbytes + 512

    def commit(self, messages: list[tuple[bool, bytes, Batch | Offer]], now_s: float) -> None:
        """Store what was added, and messages: whether each is an answer, raw and decoded."""
        before = replace(self.progress)
        try:
            with self._db as db:
                for coefficients in self._pending:
                    self._store(coefficients)
                    if self.progress.since_s is None:
                        first = int(coefficients.windows[0])
                        self.progress.since_s = float(first * coefficients.band.hop_s)
                for answer, payload, message in messages:
                    self.asking.heard(now_s, answer=answer)
                    self._take(payload, message, now_s)
                self._release(self._oldest, RELEASED_AT_ONCE)
                if self.progress != before:
                    db.execute("DELETE FROM progress")
                    db.execute("INSERT INTO progress VALUES (?,?,?,?,?)", astuple(self.progress))
        except BaseException:
            if self.progress.log != before.log:
                self._oldest = self._newest = 0
            self.progress = before
            raise
        self._pending, self.pending_bytes = [], 0
        if lost := self.progress.lost - before.lost:
            self._announce(
                f"{lost} messages of the reference are no longer to be had; "
                "`acqd reprocess --remote` can use its run folder afterwards"
            )

    def _store(self, coefficients: Coefficients) -> None:
        self._table.add(coefficients)
        self.lags.add(coefficients, remote=coefficients.stream == REMOTE)
        place = (coefficients.stream, coefficients.band.key)
        self.bands[place] = int(coefficients.windows[-1])
        self._unjoined.add(place)

    def _take(self, payload: bytes, message: Batch | Offer, now_s: float) -> None:
        # Only a fresh answer can change the log: a stray old message must not change it back.
        if isinstance(message, Offer) and self.asking.answered(message.token, now_s):
            self._in_doubt = False
            if message.log != self.progress.log and message.start:
                self._follow(message)
        if message.log != self.progress.log:
            self._in_doubt = True
        elif isinstance(message, Offer):
            self._oldest = max(self._oldest, message.oldest)
            self._newest = max(self._newest, message.newest)
        elif message.number >= self.progress.next:
            self._newest = max(self._newest, message.number)
            self._db.execute("INSERT OR IGNORE INTO held VALUES (?,?)", (message.number, payload))

    def _follow(self, offer: Offer) -> None:
        if self.progress.log is not None:
            self._release(self._newest_known() + 1, None)
            self._announce("the reference has begun a new log of messages")
        self.progress.log, self.progress.next = offer.log, offer.start
        self._oldest = self._newest = 0

    def _release(self, gone_before: int, most: int | None) -> None:
        """Make held batches usable, in order, passing over those that can no longer come."""
        progress, released = self.progress, dict[Band, list[Coefficients]]()
        rows = self._db.execute("SELECT * FROM held ORDER BY number LIMIT ?", (most or -1,))
        count = 0
        for count, (number, payload) in enumerate(rows, 1):  # noqa: B007
            self._pass_over(min(number, gone_before))
            if number != progress.next:
                break
            batch = wire.decode(payload)
            assert isinstance(batch, Batch)
            for band, first, values in batch.series:
                windows = np.arange(first, first + values.shape[1])
                remote = Coefficients(REMOTE, 0, band, windows, ("hx", "hy"), values)
                released.setdefault(band, []).append(remote)
            progress.next += 1
            progress.until_s = max((each.end_s for each in batch.series), default=progress.until_s)
        else:
            if count != most:
                self._pass_over(gone_before)
        rows.close()
        for parts in released.values():
            self._store(concatenate(parts))
        self._db.execute("DELETE FROM held WHERE number < ?", (progress.next,))

    def _pass_over(self, stop: int) -> None:
        self.progress.lost += max(0, stop - self.progress.next)
        self.progress.next = max(stop, self.progress.next)

    def _newest_known(self) -> int:
        (held,) = self._db.execute("SELECT coalesce(max(number), 0) FROM held").fetchone()
        return int(max(self._newest, held))

    def missing(self) -> int:
        if self.progress.log is None:
            return 0
        (held,) = self._db.execute("SELECT count(*) FROM held").fetchone()
        return int(max(0, self._newest_known() + 1 - self.progress.next - held))

    def reconnected(self) -> None:
        self._in_doubt = True
        self.asking.forget()

    def request(self, now_s: float) -> Request | None:
        """What to ask the reference now, if anything."""
        log, since_s = self.progress.log, self.progress.since_s
        if since_s is None or not self.asking.due(now_s):
            return None
        gaps = tuple(self._gaps()) if log is not None else ()
        if not (gaps or log is None or self._in_doubt):
            return None
        return Request(log or 0, self.asking.ask(now_s), since_s, self.asking.most_bytes, gaps)

    def _gaps(self) -> list[tuple[int, int]]:
        query = """
            SELECT before + 1, number - 1 FROM (
                SELECT number, lag(number, 1, ?1 - 1) OVER (ORDER BY number) AS before
                FROM (SELECT * FROM (SELECT number FROM held ORDER BY number LIMIT ?3)
                      UNION ALL SELECT ?2 + 1 WHERE (SELECT count(*) FROM held) <= ?3))
            WHERE number > before + 1 LIMIT ?4"""
        bounds = (self.progress.next, self._newest_known(), 4096, wire.MOST_RANGES)
        return self._db.execute(query, bounds).fetchall() if self.missing() else []

    @property
    def joined(self) -> bool:
        """Whether every pair that can be formed has been handed out."""
        waiting = self._db.execute("SELECT 1 FROM held WHERE number = ?", (self.progress.next,))
        return not (self._unjoined or self._pending or waiting.fetchone())

    @property
    def level(self) -> bool:
        """Whether the reference has come as far as this station, in the bands that both have."""
        reached = [
            self.bands[REMOTE, key] >= last
            for (stream, key), last in self.bands.items()
            if stream != REMOTE and (REMOTE, key) in self.bands
        ]
        return bool(reached) and all(reached)

    def pairs(self) -> Iterator[Coefficients]:
        """The next pairs of each band. A backlog takes several calls."""
        changed = {key for _, key in self._unjoined}
        unjoined = set()
        for stream, key in sorted(self.bands):
            if stream != REMOTE and key in changed and (pairs := self._join(stream, key)):
                yield pairs
                self.paired[f"{PAIRED}{stream} {key}"] = last = int(pairs.windows[-1])
                if self._next_common(stream, key, last + 1) is not None:
                    unjoined.add((stream, key))
        self._unjoined = unjoined

    def _next_common(self, stream: str, key: str, window: int) -> int | None:
        while (remote := self._table.first_window(REMOTE, key, window)) is not None:
            local = self._table.first_window(stream, key, remote)
            if local is None or local == remote:
                return local
            window = local
        return None

    def _join(self, stream: str, key: str) -> Coefficients | None:
        start = self._next_common(
            stream, key, self.paired.get(f"{PAIRED}{stream} {key}", NO_WINDOW) + 1
        )
        if start is None:
            return None
        local = self._table.read(stream, key, start)
        assert local is not None
        remote = self._table.read(REMOTE, key, start, int(local.windows[-1]))
        assert remote is not None
        return pair(local, remote)

    def discard_used(self) -> None:
        """Drop the local windows that are paired or never will be.

        Call it only once a checkpoint holds `counters`. Without that checkpoint, the raw samples
        give these windows again.
        """
        until_s = self.progress.until_s if self.joined else None
        with self._db:
            for stream, key in self.bands:
                last = self.paired.get(f"{PAIRED}{stream} {key}", NO_WINDOW)
                if until_s is not None:
                    passed = math.floor((until_s - LATE_S) / Band.from_key(key).hop_s)
                    last = max(last, min(passed - LATE_HOPS, 2**62))
                if stream != REMOTE:
                    self._table.discard(stream, key, last)
