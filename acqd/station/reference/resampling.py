"""The reference's service to stations whose rates form other windows than its own.

It reads the stored samples, so a station that is heard only after hours gets those hours too.
Nothing but the windows already sent need outlast a restart, since stations keep saying their rates.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from acqd.bus.reference import Rates
from acqd.dsp.coefficients import Coefficients
from acqd.dsp.recording import SampleBlock
from acqd.estimate.pairing.rates import ReferenceAnalyzer
from acqd.store import index
from acqd.store.audit import DAMAGE
from acqd.store.coefficients import NO_WINDOW
from acqd.store.index import Position
from acqd.store.reader import Run

MOST_SERVED = 8
"""Different sets of rates, however many stations share each."""
FORGOTTEN_S = 3600.0
"""Rates that no station has named for this long are dropped, and caught up when one does."""
LEAD_S, LEAD_SAMPLES = 60.0, 4096
"""Read from before a station's start, for the filters and for cleaning to settle."""
SAMPLES_A_STEP = 1 << 16


def _position_at(run: Run, since_s: float) -> Position | None:
    """A place before that time; None if the run ended earlier. Gaps only make it earlier."""
    ended, end = run.site.end, run.end
    if ended is None or (back_s := ended.timestamp() - since_s + LEAD_S) < 0:
        return None
    samples = dict(end.samples)
    for span in run.spans():  # counted from the end, since a clock may have been set meanwhile
        first = end.samples.get(span.stream, 0) - math.ceil(back_s * span.rate_hz) - LEAD_SAMPLES
        samples[span.stream] = max(0, min(samples.get(span.stream, 0), first))
    return Position(0, samples)


@dataclass
class _Served:
    runs: deque[Path]
    """Still to be read, oldest first."""
    heard_s: float
    steps: Iterator[list[Coefficients] | None] | None = None
    due_s: float = -math.inf


class Resampling:
    def __init__(self, folder: Path, interval_s: float, announce: Callable[[str], None]) -> None:
        self._folder, self._interval_s, self._announce = folder, interval_s, announce
        self._served: dict[tuple[Fraction, ...], _Served] = {}
        self._sent: dict[str, int] = {}
        """The newest window, by band."""
        self._newest: Path | None = None
        self._told: set[str] = set()

    def resume(self, sent: dict[str, int]) -> None:
        """Start afresh, with a log that holds these windows."""
        self._served, self._sent = {}, sent

    def begin(self, run: Path) -> None:
        self._newest = run
        for served in self._served.values():
            if not served.runs or served.runs[-1] != run:
                served.runs.append(run)

    def want(self, rates: Rates, now_s: float) -> None:
        if served := self._served.get(rates.rates_hz):
            served.heard_s = now_s
        elif len(self._served) >= MOST_SERVED:
            self._tell(f"stations use more than {MOST_SERVED} different rates; some go unserved")
        else:
            runs = (path for path in self._folder.glob("[!.]*/") if index.is_run(path))
            served = _Served(deque(sorted(runs, key=lambda p: (p == self._newest, p))), now_s)
            served.steps, self._served[rates.rates_hz] = self._read(served, rates), served

    def step(self, now_s: float, stored_until_s: float | None) -> list[Coefficients]:
        """Windows that have not been sent. A backlog takes several calls."""
        found: list[Coefficients] = []
        for rates_hz, served in list(self._served.items()):
            if now_s - served.heard_s > FORGOTTEN_S:
                del self._served[rates_hz]
            elif now_s >= served.due_s and served.steps:
                found += (step := next(served.steps)) or ()
                served.due_s = now_s if step is not None else now_s + self._interval_s
        unsent = (self._unsent(each, stored_until_s) for each in found)
        return [each for each in unsent if len(each.windows)]

    def _unsent(self, found: Coefficients, stored_until_s: float | None) -> Coefficients:
        key = found.band.key
        last = self._sent.get(key, NO_WINDOW)
        # One from the future was sent before the clock was corrected, and would silence its band.
        if stored_until_s is None or last * found.band.hop_s <= stored_until_s:
            found = found.take(found.windows > last)
        if len(found.windows):
            self._sent[key] = int(found.windows[-1])
        return found

    def _read(self, served: _Served, rates: Rates) -> Iterator[list[Coefficients] | None]:
        """For ever. None says that all stored samples have been read."""
        while True:
            while served.runs:
                try:
                    yield from self._read_run(served, rates)
                except (*DAMAGE, OSError) as error:
                    self._tell(f"cannot serve other rates from {served.runs[0].name}: {error}")
                    if len(served.runs) == 1:  # it may still be recording, so try it again
                        served.heard_s = -math.inf
                        break
                served.runs.popleft()
            yield None

    def _read_run(self, served: _Served, rates: Rates) -> Iterator[list[Coefficients] | None]:
        run = Run(served.runs[0])
        while (position := _position_at(run, rates.since_s)) is None:
            if len(served.runs) > 1:
                return
            yield None
        analyzer = ReferenceAnalyzer(rates.rates_hz, only_resampled=True)
        while True:
            over = len(served.runs) > 1 or run.finished  # first, so that `end` is the last
            end, found, samples = run.end, [], 0
            for entry in run.history(position, end) if end != position else ():
                found += analyzer.take(entry)
                samples += entry.stop - entry.start if isinstance(entry, SampleBlock) else 0
                if samples >= SAMPLES_A_STEP:
                    yield found
                    found, samples = [], 0
            position = end
            yield found + analyzer.flush() if over else found
            if over:
                return
            yield None

    def _tell(self, news: str) -> None:
        if news not in self._told and len(self._told) < MOST_SERVED:
            self._told.add(news)
            self._announce(news)
