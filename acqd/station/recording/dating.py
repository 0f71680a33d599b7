"""A station that begins to record before it knows the date, as one without a battery clock does."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from acqd.dsp.recording import ClockFix, SampleBlock, is_dated
from acqd.station.recording.session import Session
from acqd.station.recording.streams import Streams, uptime_s
from acqd.store.dating import KIND, Dated

BOOT_ID = Path("/proc/sys/kernel/random/boot_id")
RESET_S = 60.0
"""An instrument whose clock falls this far behind has been switched on again."""
UNKNOWN = (
    "the time is unknown: the clock has not been set since the computer started. Recording goes "
    "on, and jobs run on recorded time. Set the clock before the computer is switched off, and "
    "the samples are dated"
)
BY_THE_COMPUTER = (
    "the instrument's time is unknown, so its samples are dated by the computer's clock, to about "
    "a second; the raw files keep the wrong date"
)


@dataclass(frozen=True)
class _Undated:
    """An `undated` record. While the computer stays on, its uptime can bridge a restart."""

    boot: str | None
    epoch_s: float
    """The samples' time minus the uptime."""
    marks: int
    from_the_start: bool


class Dating:
    def __init__(self, streams: Streams, announce: Callable[[str, str], None]) -> None:
        self._streams, self._announce = streams, announce
        self._boot: str | None = None
        with suppress(OSError):
            self._boot = BOOT_ID.read_text().strip()
        self._offset_s: float | None = None
        """From the instrument's time to the computer's."""
        self._by_the_computer = False
        self._earlier: _Undated | None = None
        """Of the daemon before, or of this one once it is `_own`."""
        self._own, self._marks = False, 0

    @property
    def known(self) -> bool:
        return is_dated(time.time() if self._streams.newest_s is None else self._streams.newest_s)

    def warnings(self) -> list[str]:
        return [UNKNOWN] if not self.known else [BY_THE_COMPUTER] * self._by_the_computer

    def fix_for(self, block: SampleBlock) -> ClockFix | None:
        """Setting the computer's clock does not move the samples, so undated ones need this."""
        streams = self._streams
        last_s, now_s = block.stop / streams.rate_hz(block.stream), time.time()
        if is_dated(last_s):
            self._by_the_computer = False
        if is_dated(streams.times_s(block)[1]) or not is_dated(now_s):
            self._by_the_computer &= streams.offset_s(block.stream) == self._offset_s
            return None
        if self._offset_s is None or last_s + self._offset_s < now_s - RESET_S:
            self._offset_s = now_s - last_s
        self._by_the_computer = True
        return ClockFix(block.start, self._offset_s, stream=block.stream)

    def begin(self, session: Session) -> None:
        """For a new run or a resumed one."""
        record, self._own = session.writer.run.latest("undated"), False
        self._earlier = _Undated(**record) if record else None
        self._marks = session.writer.run.end.marks

    def break_s(self, left_off_s: float) -> float | None:
        """How long a resumed run stood still, if the computer's uptime can tell."""
        if (earlier := self._earlier) and self._same_boot(earlier):
            return uptime_s() - (left_off_s - earlier.epoch_s)
        return None

    def before(self, session: Session, block: SampleBlock) -> None:
        """Call it before the run takes a block that `streams` has seen."""
        streams, earlier = self._streams, self._earlier
        time_s = streams.times_s(block)[1]
        if not is_dated(time_s):
            if not self._own:
                self._mark(session, time_s)
            return
        if earlier is None:
            return
        if self._own and not is_dated(block.stop / streams.rate_hz(block.stream)):
            self._date(session, earlier, streams.offset_s(block.stream))  # the numbering goes on
        elif self._own or self._same_boot(earlier):
            self._date(session, earlier, time_s - uptime_s() - earlier.epoch_s)
        else:
            self._give_up(session)
        self._earlier, self._own = None, False

    def conclude(self, session: Session) -> None:
        """Date an earlier daemon's run that takes no more samples, if that can be done."""
        self.begin(session)
        if (earlier := self._earlier) and self._same_boot(earlier) and is_dated(time.time()):
            self._date(session, earlier, time.time() - uptime_s() - earlier.epoch_s, last=True)

    def _same_boot(self, earlier: _Undated) -> bool:
        return self._boot is not None and earlier.boot == self._boot

    def _mark(self, session: Session, time_s: float) -> None:
        earlier, epoch_s = self._earlier, time_s - uptime_s()
        if earlier and self._same_boot(earlier):
            if abs(earlier.epoch_s - epoch_s) < RESET_S:  # only the daemon has restarted
                self._own = True
                return
        elif earlier:
            self._give_up(session)
        self._own = True
        self._earlier = _Undated(self._boot, epoch_s, self._marks, not session.recorded_s)
        session.writer.record("undated", asdict(self._earlier))
        self._announce("warning", UNKNOWN)

    def _date(
        self, session: Session, earlier: _Undated, offset_s: float, *, last: bool = False
    ) -> None:
        session.writer.record(
            KIND, asdict(Dated(earlier.marks, offset_s, earlier.from_the_start, last))
        )
        session.writer.record("undated", {})
        self._announce("clock", "the time is known now, and the run's earlier samples are dated")

    def _give_up(self, session: Session) -> None:
        text = (
            "samples of this run stay undated, because the computer was switched off before its "
            "clock was set: they count in the sounding, but cannot be paired with a reference"
        )
        session.writer.record("undated", {})
        session.writer.record("note", {"text": f"Warning: {text}."})
        self._announce("warning", text)
