"""Follows the reference's log: which batches are held, which to ask for, and which to believe.

Batches are held back until all before them have arrived. A number alone proves nothing, since a
log that has lost its tail uses numbers again. So after any break the last released batch is asked
for once more, and nothing is released until it has come unchanged.
"""

import sqlite3
import zlib
from collections.abc import Callable
from dataclasses import astuple, dataclass

from acqd.bus import reference as wire
from acqd.bus.reference import Batch, Offer, Request
from acqd.station.reference.retries import Asking
from acqd.station.reference.twins import Twins
from acqd.store.replaceable import add_column

RELEASED_AT_ONCE = 512
PATIENCE_S = 10.0
"""Another log may be a twin's, so the present one must first stay silent for this long."""
MOST_EMPTY_ANSWERS = 12
"""A batch that so many answers in a row have not brought is not in the log."""
TWIN = "two stations are running under the reference's name: rename one of them"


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
    checksum: int | None = None
    """Of the batch before `next`, if that was released."""


class Following:
    """Works inside the caller's transactions. After a rollback, make a new one."""

    def __init__(self, db: sqlite3.Connection, announce: Callable[[str], None]) -> None:
        self._db, self._announce = db, announce
        add_column(db, "progress", "checksum")
        db.execute("CREATE TABLE IF NOT EXISTS twins (log INTEGER PRIMARY KEY)")
        self.progress = Progress(*db.execute("SELECT * FROM progress").fetchone() or ())
        self.twins = Twins({log for (log,) in db.execute("SELECT log FROM twins")})
        self.asking = Asking()
        self._saved = astuple(self.progress)
        self._gone_before = self._newest = self._empty_answers = 0
        self._asked: dict[int, tuple[int, int]] = {}
        """By token, `next` and the newest known number when the request was made."""
        self._in_doubt = False
        """Whether to ask for an offer although no gap is known."""
        self._unproven = self.progress.checksum is not None
        """Whether the last released batch must be seen again."""
        self._rewound = False
        """Whether the log is no longer the one from which `next` was counted."""
        self._change_s: float | None = None
        """When another log, or a rewound one, was first seen."""
        self._quiet_until_s = 0.0
        self._crowded = False
        """Whether two stations spoke for the log just before the newest message."""
        self._process: int | None = None
        """The one whose batches were released. Only it is believed once a twin shares its log."""

    def take(self, payload: bytes, message: Batch | Offer, now_s: float, *, answer: bool) -> None:
        twins = set(self.twins.logs)
        foreign = self.twins.is_foreign(message, self.progress.log, now_s)
        for log in self.twins.logs - twins:
            self._db.execute("INSERT INTO twins VALUES (?)", (log,))
            self._announce(TWIN)
            self._change_s = None
        self._crowded = self.twins.sharing(now_s)
        if foreign:
            return
        self.asking.heard(now_s, answer=answer)
        if isinstance(message, Offer):
            self._take_offer(message, now_s)
        elif message.log != self.progress.log:
            self._in_doubt = True
        elif not self._crowded:
            self._take_batch(payload, message.number, answer=answer)

    def _take_batch(self, payload: bytes, number: int, *, answer: bool) -> None:
        progress = self.progress
        if number == progress.next - 1 and progress.checksum is not None:
            self._rewound |= zlib.crc32(payload) != progress.checksum
            self._unproven &= not answer
        elif number < progress.next:
            if not answer:
                self._doubt()
        elif not self._rewound:
            if number > max(self._newest + 1, progress.next):
                self._doubt()
            if number > self._newest:
                self._newest, self._change_s = number, None
            self._db.execute("INSERT OR IGNORE INTO held VALUES (?,?)", (number, payload))

    def _take_offer(self, offer: Offer, now_s: float) -> None:
        # Only a fresh answer is believed. A stray or absurd offer is merely a reason to ask.
        asked = self._asked.get(offer.token) if self.asking.answered(offer.token, now_s) else None
        if max(offer.oldest, offer.start) > offer.newest + 1:
            return
        if offer.log != self.progress.log:
            self._in_doubt = True
            if asked and offer.start and (self.progress.log is None or self._waited(now_s)):
                self._follow(offer, "the reference has begun a new log of messages", now_s)
            return
        changed = self.twins.changed_process(offer, now_s)
        self._crowded = self.twins.sharing(now_s)
        if changed or self._crowded:
            self._db.execute("DELETE FROM held")  # their numbers may mean others now
            self._doubt()
        if self._crowded or self._stranger:
            self._rewound, self._change_s, self._quiet_until_s = False, None, now_s + PATIENCE_S
        elif not asked:
            if offer.newest != max(self._newest, self.progress.next - 1):
                self._doubt()
        elif not self._rewound:
            self._believe(offer, *asked)
        elif self.shared:  # the batch that differed was the twin's
            self._rewound, self._unproven = False, True
        elif offer.start and self._waited(now_s):
            text = "the reference has lost the end of its log, and has numbered messages afresh"
            self._follow(offer, text, now_s)

    def _believe(self, offer: Offer, next_then: int, newest_then: int) -> None:
        progress = self.progress
        self._in_doubt, self._change_s = False, None
        self._rewound = offer.newest < next_then - 1
        if offer.newest < newest_then:
            self._db.execute("DELETE FROM held WHERE number > ?", (offer.newest,))
            self._newest = 0
        self._newest, self._gone_before = max(self._newest, offer.newest), offer.oldest
        if offer.oldest >= progress.next:
            self._unproven = False
        waiting = self._unproven or (newest_then >= progress.next and not self._holds_next())
        self._empty_answers = (
            self._empty_answers + 1 if waiting and next_then == progress.next else 0
        )
        if self._empty_answers >= MOST_EMPTY_ANSWERS:
            self._empty_answers = 0
            if self._unproven:
                self._rewound = True
            elif gaps := self._gaps():
                self._gone_before = min(gaps[0][1], newest_then) + 1

    def _doubt(self) -> None:
        self._in_doubt, self._unproven = True, self.progress.checksum is not None

    def _waited(self, now_s: float) -> bool:
        if self._change_s is None:
            self._change_s, self._quiet_until_s = now_s, now_s + PATIENCE_S
        return now_s - self._change_s >= PATIENCE_S

    def _follow(self, offer: Offer, news: str, now_s: float) -> None:
        progress = self.progress
        if progress.log is not None:
            self._announce(news)
            if offer.log != progress.log:
                progress.lost += max(0, self._newest_known() + 1 - progress.next)
        self._db.execute("DELETE FROM held")
        progress.log, progress.next, progress.checksum = offer.log, offer.start, None
        self.twins.changed_process(offer, now_s)
        self._process = offer.process
        self._gone_before, self._newest, self._asked = offer.oldest, offer.newest, {}
        self._in_doubt = self._unproven = self._rewound = False
        self._change_s = None

    @property
    def shared(self) -> bool:
        """Whether a twin has run on a copy of the followed log."""
        return self.progress.log in self.twins.logs

    @property
    def _stranger(self) -> bool:
        return self.shared and (self._process is None or self.twins.process != self._process)

    @property
    def blocked(self) -> bool:
        return self._unproven or self._rewound or self._stranger or self._crowded

    @property
    def settled(self) -> bool:
        """Whether the log is known to be the one that is followed."""
        return not (self.blocked or self._in_doubt)

    @property
    def releasable(self) -> bool:
        return not self.blocked and self._holds_next()

    def release(self) -> list[Batch]:
        """The next held batches, in order, passing over those that can no longer come."""
        progress, released = self.progress, list[Batch]()
        if self.blocked:
            return []
        query = "SELECT * FROM held WHERE number >= ? ORDER BY number LIMIT ?"
        rows = self._db.execute(query, (progress.next, RELEASED_AT_ONCE)).fetchall()
        for number, payload in rows:
            self._pass_over(min(number, self._gone_before))
            if number != progress.next:
                break
            if not isinstance(batch := wire.decode(payload), Batch):
                raise sqlite3.DatabaseError(f"message {number} is no batch")
            released.append(batch)
            self._process = self.twins.process
            progress.next, progress.checksum = number + 1, zlib.crc32(payload)
            progress.until_s = max((each.end_s for each in batch.series), default=progress.until_s)
        if len(released) == len(rows) < RELEASED_AT_ONCE:
            self._pass_over(self._gone_before)
        self._db.execute("DELETE FROM held WHERE number < ?", (progress.next,))
        return released

    def _pass_over(self, stop: int) -> None:
        progress = self.progress
        if stop > progress.next:
            progress.lost = min(progress.lost + stop - progress.next, 2**62)
            progress.next, progress.checksum = stop, None

    def save(self) -> None:
        if (row := astuple(self.progress)) != self._saved:
            self._db.execute("DELETE FROM progress")
            self._db.execute("INSERT INTO progress VALUES (?,?,?,?,?,?)", row)
            self._saved = row

    def _holds_next(self) -> bool:
        query = "SELECT 1 FROM held WHERE number = ?"
        return self._db.execute(query, (self.progress.next,)).fetchone() is not None

    def _newest_known(self) -> int:
        (held,) = self._db.execute("SELECT coalesce(max(number), 0) FROM held").fetchone()
        return int(max(self._newest, held))

    def missing(self) -> int:
        if self.progress.log is None:
            return 0
        (held,) = self._db.execute("SELECT count(*) FROM held").fetchone()
        return int(max(0, self._newest_known() + 1 - self.progress.next - held))

    def reconnected(self) -> None:
        self._doubt()
        self.asking.forget()

    def request(self, now_s: float) -> Request | None:
        """What to ask the reference now, if anything."""
        progress = self.progress
        if progress.since_s is None or now_s < self._quiet_until_s or not self.asking.due(now_s):
            return None
        log, since_s, ranges, room = progress.log, progress.since_s, self._gaps(), 0
        if log is not None and self.settled and not ranges:
            return None
        if self._rewound:  # a request that names no log is told where a time begins
            log, since_s, ranges = None, progress.until_s or since_s, []
        elif self._unproven:
            ranges, room = [(progress.next - 1, progress.next - 1), *ranges], wire.BATCH_BYTES
        token = self.asking.ask(now_s)
        self._asked = dict([*self._asked.items()][-15:])
        self._asked[token] = progress.next, self._newest_known()
        return Request(log or 0, token, since_s, self.asking.most_bytes + room, tuple(ranges))

    def _gaps(self) -> list[tuple[int, int]]:
        query = """
            SELECT before + 1, number - 1 FROM (
                SELECT number, lag(number, 1, ?1 - 1) OVER (ORDER BY number) AS before
                FROM (SELECT * FROM (SELECT number FROM held ORDER BY number LIMIT ?3)
                      UNION ALL SELECT ?2 + 1 WHERE (SELECT count(*) FROM held) <= ?3))
            WHERE number > before + 1 LIMIT ?4"""
        bounds = (self.progress.next, self._newest_known(), 4096, wire.MOST_RANGES - 1)
        return self._db.execute(query, bounds).fetchall() if self.missing() else []
