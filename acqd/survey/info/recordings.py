"""Descriptions of time series and run folders."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from acqd.dsp.recording import FIELDS
from acqd.errors import InputError
from acqd.formats.series.files import format_of, read_sources
from acqd.formats.series.join import first_sample
from acqd.formats.series.names import check_labels, held
from acqd.formats.series.playback import main_site
from acqd.formats.series.setup import split_choice
from acqd.formats.series.source import Hints, SeveralStationsError, Source
from acqd.store.edits import EditedRun
from acqd.survey.info.lines import (
    Description,
    Spans,
    channel_text,
    counted,
    joined_spans,
    period_lines,
    site_line,
    time_lines,
)


def of_series(name: str, hints: Hints) -> Iterator[Description]:
    try:
        sources = read_sources([name], hints)
    except SeveralStationsError as error:
        if split_choice(name)[1]:
            raise
        for station in error.stations:
            yield from of_series(f"{name}#{station}", hints)
        return
    check_labels(name, hints)
    if not sources:
        raise InputError(f"{name}: there are no magnetic or electric samples{held(hints)}")
    by_site: dict[str, list[Source]] = defaultdict(list)
    for source in sources:
        by_site[source.site.name if source.site else ""].append(source)
    for own in by_site.values():
        files = len({source.path for source in own})
        kind = f"time series ({format_of(own[0].path).name}), {counted(files, 'file')}"
        lines = [site_line(main_site(own, hints.warn))]
        streams: dict[tuple[Fraction, str], list[Source]] = defaultdict(list)
        for source in own:
            streams[source.rate_hz, source.stream].append(source)
        for key in sorted(streams):
            lines += _stream(streams[key])
        yield Description(name, kind, lines)


def _stream(sources: Sequence[Source]) -> Iterator[str]:
    """Reads every sample, since only that shows the gaps."""
    spans: Spans = []
    counts, rows = Counter[str](), dict[tuple[str, str], None]()
    for source in sources:
        first, names = first_sample(source), [channel.name for channel in source.channels]
        for block in source.blocks():
            spans.append((first + block.start, first + block.stop))
            counts.update(dict(zip(names, np.isfinite(block.data).sum(1).tolist(), strict=True)))
        for channel in source.channels:
            text = channel_text(channel, source.rate_hz, source.raw.get(channel.name))
            rows[channel.name, text] = None
    earliest = min(sources, key=first_sample)
    late = earliest.start_s * earliest.rate_hz - first_sample(earliest)
    yield from time_lines(earliest.rate_hz, earliest.stream, spans, earliest.dated, late)
    total = sum(stop - start for start, stop in joined_spans(spans))
    for name, text in sorted(rows, key=lambda row: FIELDS.index(row[0])):
        lacking = f"; {counted(total - counts[name], 'sample')} missing" * (counts[name] < total)
        yield f"  {name:<9}{text}{lacking}"
    yield from dict.fromkeys(f"  lacks    {source.lacks}" for source in sources if source.lacks)


def of_run(run: EditedRun) -> Description:
    lines, streams = [site_line(run.site)], dict[tuple[Fraction, str], Spans]()
    for stored in run.spans():
        streams.setdefault((stored.rate_hz, stored.stream), []).append((stored.start, stored.stop))
    for (rate_hz, stream), spans in sorted(streams.items()):
        lines += time_lines(rate_hz, stream, spans)
    lines.append("channels" if streams else "no samples")
    if streams:
        lines += [f"  {c.name:<9}{channel_text(c, min(streams)[0], None)}" for c in run.channels]
    if sounding := run.sounding():
        lines += period_lines(sounding)
    state = "finished" if run.finished else "not finished"
    return Description(str(run.folder), f"run folder of {run.station}, {state}", lines)
