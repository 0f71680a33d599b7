"""A run's history as it should have been recorded."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from acqd.dsp.recording import ClockFix, Item, Layout, SampleBlock
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.store.edits.channels import Wiring
from acqd.store.edits.corrections import Corrections
from acqd.store.reader import Span

RENUMBER_S = 60.0
"""Samples that are further than this from UTC get new numbers."""

History = Iterable[Item | Processing]


def corrected(history: History, known: Corrections, wiring: Wiring) -> Iterator[Item | Processing]:
    if (kept_s := known.kept_s()) != [(-math.inf, math.inf)]:
        history = _within(history, kept_s)
    if known.clock_ahead_s:
        history = renumbered(history, known.clock_ahead_s)
    rows: dict[str, list[int]] = {}
    for item in history:
        if isinstance(item, Processing):
            yield replace(item, **known.processing)
        elif isinstance(item, Layout):
            rows[item.stream] = wiring.rows(item.channels)
            channels = wiring.corrected(item.channels)
            yield replace(item, channels=channels, scheme=known.scheme or item.scheme)
        elif isinstance(item, SampleBlock) and known.swaps:
            yield replace(item, data=item.data[rows[item.stream]])
        else:
            yield item


def corrected_spans(spans: Sequence[Span], site: Site, known: Corrections) -> Iterator[Span]:
    """`site` is the recorded one, whose times tell of samples numbered under a wrong date."""
    assert site.start is not None
    assert site.end is not None
    first_s, last_s = site.start.timestamp(), site.end.timestamp()
    guesses_s = (
        0.0,
        first_s - spans[0].times[0].timestamp(),
        last_s - spans[-1].times[1].timestamp(),
    )
    for span in spans:
        rate_hz, middle_s = float(span.rate_hz), float((span.start + span.stop) / span.rate_hz / 2)
        fitting = (
            s for s in guesses_s if first_s - RENUMBER_S < middle_s + s < last_s + RENUMBER_S
        )
        late_s = next(fitting, 0.0)
        shift = round((late_s - known.clock_ahead_s) * rate_hz) if known.clock_ahead_s else 0
        for start_s, stop_s in known.kept_s():
            start = max((start_s - late_s) * rate_hz, span.start)
            stop = min((stop_s - late_s) * rate_hz, span.stop)
            if start < stop and math.ceil(start) < math.ceil(stop):
                yield replace(span, start=math.ceil(start) + shift, stop=math.ceil(stop) + shift)


def _within(history: History, kept_s: Sequence[tuple[float, float]]) -> Iterator[Item | Processing]:
    """A layout or a clock fix waits for a sample that it describes, and may never be needed."""
    rates_hz: dict[str, float] = {}
    fixes: dict[str, list[ClockFix]] = {}
    waiting: dict[str, list[Item]] = {}
    for item in history:
        if isinstance(item, Processing):
            yield item
        elif isinstance(item, Layout):
            rates_hz[item.stream], waiting[item.stream] = float(item.rate_hz), [item]
            fixes[item.stream] = []
        elif isinstance(item, ClockFix):
            fixes[item.stream].append(item)
            waiting[item.stream].append(item)
        else:
            for block, fix in _by_fix(item, fixes[item.stream]):
                for piece in _pieces(block, fix, rates_hz[item.stream], kept_s):
                    yield from waiting[item.stream]
                    waiting[item.stream].clear()
                    yield piece


def _by_fix(block: SampleBlock, fixes: list[ClockFix]) -> Iterator[tuple[SampleBlock, ClockFix]]:
    """Cuts the block where a fix takes over, and drops from `fixes` those that are past."""
    start = block.start
    while start < block.stop:
        while len(fixes) > 1 and fixes[1].sample <= start:
            del fixes[0]
        in_force = fixes[0] if fixes and fixes[0].sample <= start else ClockFix(start, 0.0)
        stop = min(next((f.sample for f in fixes if f.sample > start), block.stop), block.stop)
        yield _cut(block, start, stop), in_force
        start = stop


def _pieces(
    block: SampleBlock, fix: ClockFix, rate_hz: float, kept_s: Sequence[tuple[float, float]]
) -> Iterator[SampleBlock]:
    def sample_at(time_s: float) -> int:
        since = ((time_s - fix.offset_s) * rate_hz - fix.sample) / (1 + fix.drift)
        within = min(max(since, block.start - fix.sample), block.stop - fix.sample)
        return fix.sample + math.ceil(within)

    for start_s, stop_s in kept_s:
        if (start := sample_at(start_s)) < (stop := sample_at(stop_s)):
            yield _cut(block, start, stop)


def _cut(block: SampleBlock, start: int, stop: int) -> SampleBlock:
    return SampleBlock(start, block.data[:, start - block.start : stop - block.start], block.stream)


def renumbered(history: History, ahead_s: float = 0.0) -> Iterator[Item | Processing]:
    """Sets the clock back, and gives samples taken under a wrong date numbers near their time."""
    clocks: dict[str, _Numbering] = {}
    for item in history:
        if isinstance(item, Layout):
            clocks[item.stream] = _Numbering(item, ahead_s)
        if isinstance(item, Layout | Processing):
            yield item
        else:
            yield from clocks[item.stream].moved(item)


class _Numbering:
    def __init__(self, layout: Layout, ahead_s: float) -> None:
        self._rate_hz, self._ahead_s = layout.rate_hz, ahead_s
        self._shift = 0
        self._needs_fix = bool(ahead_s)

    def moved(self, item: ClockFix | SampleBlock) -> Iterator[Item]:
        if isinstance(item, ClockFix):
            yield self._fix(item)
            return
        if self._needs_fix:
            yield self._fix(ClockFix(item.start, 0.0, stream=item.stream))
        yield replace(item, start=item.start + self._shift)

    def _fix(self, fix: ClockFix) -> ClockFix:
        self._needs_fix, offset_s = False, fix.offset_s - self._ahead_s
        if abs(offset_s - self._shift / self._rate_hz) > RENUMBER_S:
            self._shift = round(offset_s * self._rate_hz)
        rest_s = offset_s - self._shift / self._rate_hz
        return replace(fix, sample=fix.sample + self._shift, offset_s=rest_s)
