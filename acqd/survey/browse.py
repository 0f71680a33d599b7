"""Overviews of a stored run's samples, for the page and for plots."""

from collections.abc import Callable, Sequence
from itertools import pairwise

from acqd.dsp.recording import ClockFix, Layout, SampleBlock
from acqd.errors import InputError
from acqd.store.edits import EditedRun
from acqd.store.index import Position
from acqd.store.reader import Span
from acqd.survey.overview import Overview

CLOCK_SLACK_S = 60.0
"""While samples' numbers are this near to UTC, a stretch is found without reading up to it."""


def extent_s(run: EditedRun) -> tuple[float, float] | None:
    """The Unix times of the first sample and the end of the last, if there are any."""
    site = run.site
    if site.start and site.end and site.start < site.end:
        return site.start.timestamp(), site.end.timestamp()
    times = [time.timestamp() for span in run.unmasked().spans() for time in span.times]
    return (min(times), max(times)) if times else None


def overviews(
    run: EditedRun,
    between_s: tuple[float, float] | None = None,
    stream: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Overview]:
    """Of each stream or of one, as corrected. Masked samples are shown too, to be judged."""
    if (whole := extent_s(run)) is None:
        return []
    start_s, end_s = between_s or whole
    if not 0 <= start_s <= end_s - 1e-3 < 1e11:
        raise InputError("a stretch must end at least a millisecond after it starts")
    shown = run.unmasked()
    spans = shown.spans()
    wanted = {span.stream for span in spans if stream in (None, span.stream)}
    if stream is not None and not wanted:
        raise InputError(f"run {run.name} has no stream {stream[:64]!r}")
    layouts: dict[str, Layout] = {}
    fixes: dict[str, ClockFix] = {}
    found: dict[str, Overview] = {}
    for item in shown.history(*_bounds(shown, spans, wanted, whole, (start_s, end_s))):
        if isinstance(item, Layout) and item.stream in wanted:
            layouts[item.stream], fixes[item.stream] = item, ClockFix(0, 0.0)
            if item.stream in found:
                found[item.stream].use(item)
        elif isinstance(item, ClockFix):
            fixes[item.stream] = item
        elif isinstance(item, SampleBlock) and item.stream in wanted:
            fix, rate_hz = fixes[item.stream], float(layouts[item.stream].rate_hz)
            late_s = fix.offset_s + fix.drift * (item.start - fix.sample) / rate_hz
            first_s, last_s = item.start / rate_hz + late_s, item.stop / rate_hz + late_s
            progress(min(max((last_s - start_s) / (end_s - start_s), 0), 1))
            if first_s < end_s and start_s < last_s:
                if item.stream not in found:
                    found[item.stream] = Overview(layouts[item.stream], start_s, end_s)
                found[item.stream].add(item, late_s)
    run.damage += shown.damage
    return list(found.values())


def _bounds(
    run: EditedRun,
    spans: Sequence[Span],
    wanted: set[str],
    whole_s: tuple[float, float],
    between_s: tuple[float, float],
) -> tuple[Position, Position] | tuple[()]:
    """Positions around the stretch, or none where only reading all of the run can find it."""
    times = [time.timestamp() for span in spans for time in span.times]
    if run.corrections.of_the_engine or not times:
        return ()
    if max(abs(min(times) - whole_s[0]), abs(max(times) - whole_s[1])) > CLOCK_SLACK_S:
        return ()
    end = run.end
    first, last = dict(end.samples), dict(end.samples)
    for name in wanted:
        own = [span for span in spans if span.stream == name]
        first[name] = 0
        if all(a.times[1] <= b.times[0] for a, b in pairwise(own)):
            # Counted from either end, so that lost samples can only widen the stretch.
            first[name] = sum(_before(span, between_s[0] - CLOCK_SLACK_S) for span in own)
            after = (s.stop - s.start - _before(s, between_s[1] + CLOCK_SLACK_S) for s in own)
            last[name] -= sum(after)
    return Position(0, first), Position(end.marks, last)


def _before(span: Span, time_s: float) -> int:
    return min(max(int(time_s * span.rate_hz), span.start), span.stop) - span.start
