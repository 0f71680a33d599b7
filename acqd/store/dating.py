"""Dates for samples that were stored before the station knew the time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from acqd.dsp.recording import ClockFix, Item, Layout, SampleBlock, is_dated
from acqd.estimate.settings import Processing

KIND = "dated"


@dataclass(frozen=True)
class Dated:
    """The undated samples that follow a run's first `marks` marks were `offset_s` later."""

    marks: int
    offset_s: float
    from_the_start: bool
    """Whether the run's first samples are among them."""
    to_the_end: bool = False
    """Whether its last ones are."""


def dated(history: Iterable[Item | Processing], found: list[Dated]) -> Iterator[Item | Processing]:
    """A whole run's history, with the clock fixes that it would have had."""
    coming, offset_s, marks = sorted(found, key=lambda each: each.marks), None, 0
    layouts: dict[str, Layout] = {}
    fixes: dict[str, ClockFix] = {}
    for item in history:
        if not isinstance(item, SampleBlock):
            marks += 1
            while coming and coming[0].marks < marks:
                offset_s = coming.pop(0).offset_s
        if isinstance(item, Layout):
            layouts[item.stream] = item
            fixes.pop(item.stream, None)
        elif isinstance(item, ClockFix):
            fixes[item.stream] = item
        elif isinstance(item, SampleBlock):
            fix = fixes.get(item.stream, ClockFix(item.start, 0.0, stream=item.stream))
            if is_dated(item.start / layouts[item.stream].rate_hz + fix.offset_s):
                offset_s = None  # undated samples after these are of another boot
            elif offset_s is not None:
                fixes[item.stream] = fix = replace(fix, sample=item.start, offset_s=offset_s)
                yield fix
        yield item


def dated_span(
    start: datetime | None, end: datetime | None, found: list[Dated]
) -> tuple[datetime | None, datetime | None]:
    """A run's first and last times, as far as they have been found."""
    if start and not is_dated(start.timestamp()) and found and found[0].from_the_start:
        start += timedelta(seconds=found[0].offset_s)
    if end and not is_dated(end.timestamp()) and found and found[-1].to_the_end:
        end += timedelta(seconds=found[-1].offset_s)
    return start, end
