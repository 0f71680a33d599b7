"""The station's side: keep the reference's windows, and join them to the local ones.

Batches are released in their order. So the usable remote windows of a band only ever grow
upwards, as the local ones do, and so do the windows that both have. Pairs therefore reach the
engine in one order, whatever happens to the link.
"""

import math
from collections.abc import Callable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from acqd.bus.reference import Batch, Offer, Rates
from acqd.dsp.coefficients import Band, Coefficients, concatenate, pair
from acqd.estimate.pairing.offset import LagSearch
from acqd.station.reference.following import Following
from acqd.station.reference.reach import RateTeller, ends_s, hop_s, odd_hz
from acqd.store import index, replaceable
from acqd.store.absence import Opened
from acqd.store.coefficients import NO_WINDOW, REMOTE, SCHEMA, CoefficientTable

PENDING_BYTES = 2**24
PAIRED, NEWEST_ROW = "paired ", "newest row"
LATE_HOPS, LATE_S = 64, 600
"""No window reaches a batch later than this after its time: filters delay it by a few hops."""


def _by_band(parts: list[Coefficients]) -> Iterator[Coefficients]:
    """A row of the table costs far more than its windows do."""
    bands: dict[tuple[str, Band], list[Coefficients]] = {}
    for part in parts:
        bands.setdefault((part.stream, part.band), []).append(part)
    for own in bands.values():
        for _, alike in groupby(own, lambda part: (part.level, part.channels)):
            yield concatenate(list(alike))


class Receiver:
    def __init__(
        self, path: Path, counters: dict[str, int], announce: Callable[[str], None]
    ) -> None:
        """`counters` are those that were saved with the engine, which will repeat all since."""
        self._announce = announce
        self._db = db = index.open_for_writing(path, SCHEMA)
        self._table = CoefficientTable(db)
        try:
            self.opened = Opened(path)
            replaceable.check(db, SCHEMA)
            with db:
                self._table.rewind(counters.get(NEWEST_ROW, 0))
                self.following = Following(db, announce)
            self.bands = self._table.last_windows()
            """The newest window of each stream and band, the reference's included."""
        except BaseException:
            db.close()
            raise
        self.lags = LagSearch()
        self.paired = {name: last for name, last in counters.items() if name.startswith(PAIRED)}
        """The last window that the engine has had, by stream and band."""
        self.pending_bytes = 0
        self._pending: list[Coefficients] = []
        self._unjoined = set(self.bands)
        self._rolled_back = self._pairable = False
        self._teller = RateTeller()

    def close(self) -> None:
        index.close_after_writing(self._db)

    def abandon(self) -> None:
        """Let go of a file that has gone. `add` still works."""
        self._db.close()

    def take_over(self, old: "Receiver") -> None:
        """Go on with the unstored windows of one that was abandoned."""
        self.lags, self._pending, self.pending_bytes = old.lags, old._pending, old.pending_bytes

    def counters(self) -> dict[str, int]:
        return self.paired | {NEWEST_ROW: self._table.newest_row()}

    def add(self, coefficients: Coefficients) -> None:
        if self.pending_bytes < PENDING_BYTES:
            self._pending.append(coefficients)
            self.pending_bytes += coefficients.values.nbytes + 512
            come = self.bands.get((REMOTE, coefficients.band.key), NO_WINDOW)
            self._pairable |= come >= int(coefficients.windows[0])

    def commit(self, messages: list[tuple[bool, bytes, Batch | Offer]], now_s: float) -> None:
        """Store what was added, and messages: whether each is an answer, raw and decoded."""
        if self._rolled_back:
            self.following, self._rolled_back = Following(self._db, self._announce), False
        following, progress = self.following, self.following.progress
        lost_before = progress.lost
        try:
            with self._db:
                for coefficients in _by_band(self._pending):
                    self._store(coefficients)
                    if progress.since_s is None:
                        first = int(coefficients.windows[0])
                        progress.since_s = float(first * coefficients.band.hop_s)
                for answer, payload, message in messages:
                    following.take(payload, message, now_s, answer=answer)
                self._store_remote(following.release())
                following.save()
        except BaseException:
            self._rolled_back = True
            raise
        self._pending, self.pending_bytes, self._pairable = [], 0, False
        if lost := progress.lost - lost_before:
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

    def _store_remote(self, batches: list[Batch]) -> None:
        parts = []
        for band, first, values in (series for batch in batches for series in batch.series):
            windows = np.arange(first, first + values.shape[1])
            remote = Coefficients(REMOTE, 0, band, windows, ("hx", "hy"), values)
            last = self.bands.get((REMOTE, band.key), NO_WINDOW)
            # A reference that has lost part of its log sends some windows a second time.
            if first <= last and self._table.first_window(REMOTE, band.key, first) == first:
                remote = remote.take(windows > last)
            if len(remote.windows):
                parts.append(remote)
        for coefficients in _by_band(parts):
            self._store(coefficients)

    @property
    def can_wait(self) -> bool:
        """Whether a commit without a message would give no pairs, since the reference is behind."""
        begun = self.following.progress.since_s is not None  # or the reference is not yet asked
        return begun and not (self._pairable or self._rolled_back or self.following.releasable)

    @property
    def joined(self) -> bool:
        """Whether every pair that can be formed has been handed out."""
        return not (self._unjoined or self._pending or self.following.releasable)

    @property
    def remote_until_s(self) -> float | None:
        return max(ends_s(self.bands, remote=True).values(), default=None)

    def rates(self, session: int, now_s: float) -> Rates | None:
        """What to tell the reference now, if anything."""
        process, since_s = self.following.twins.process, self.following.progress.since_s
        # Release 1.0.0 names no process, and would log each of these as malformed.
        if not process or since_s is None:
            return None
        return self._teller.due(self.bands, since_s, (process, session), now_s)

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
        until_s = self.following.progress.until_s if self.joined else None
        # Windows that the reference resamples may come long after its own.
        come_s = ends_s(self.bands, remote=True) if self.following.twins.process != 0 else None
        with self._db:
            for stream, key in self.bands:
                last = self.paired.get(f"{PAIRED}{stream} {key}", NO_WINDOW)
                end_s = until_s if come_s is None else come_s.get(odd_hz(key))
                if until_s is not None and end_s is not None:
                    passed = math.floor((min(until_s, end_s) - LATE_S) / hop_s(key))
                    last = max(last, min(passed - LATE_HOPS, 2**62))
                if stream != REMOTE:
                    self._table.discard(stream, key, last)
