"""What happened during a run: what was stored, the clock, and the events."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from acqd.plots.report.html import duration, figure, table, tag, utc
from acqd.store.reader import Run, Span

MOST_OF_A_KIND = 60


def recording(run: Run) -> Iterator[Element]:
    streams: dict[tuple[str, float], list[Span]] = defaultdict(list)
    for span in run.spans():
        streams[span.stream, float(span.rate_hz)].append(span)
    rows = [
        [
            stream,
            f"{rate_hz:g} Hz",
            utc(spans[0].times[0]),
            utc(spans[-1].times[1]),
            duration(sum(span.stop - span.start for span in spans) / rate_hz),
            str(len(spans)),
        ]
        for (stream, rate_hz), spans in streams.items()
    ]
    headings = "Stream", "Rate", "From (UTC)", "To (UTC)", "Stored", "Stretches"
    yield table(headings, rows) if rows else tag("p", "No samples are stored.")


def clock(run: Run) -> str:
    reports = [record.data for record in run.records("clock")]
    if not reports:
        return ""
    last = reports[-1]
    parts = [f"{last['quality']} at the last report, by {last['source']}"]
    if errors := [report["error_s"] for report in reports if report["error_s"] is not None]:
        parts.append(f"at worst within {figure(1000 * max(errors), '.2g')} ms of UTC while known")
    if last["drift_ppm"] is not None:
        parts.append(f"drift {last['drift_ppm']:z.2f} ppm")
    return "; ".join(parts)


def events(run: Run) -> Iterator[Element]:
    """Every note; of a kind of event that floods the log, the first and the last."""
    logged = run.records("event")
    counts, seen = Counter(event.data["kind"] for event in logged), Counter[str]()
    rows = [(note.time, "note", note.data["text"]) for note in run.records("note")]
    for event in logged:
        kind = event.data["kind"]
        seen[kind] += 1
        if min(seen[kind], counts[kind] + 1 - seen[kind]) <= MOST_OF_A_KIND / 2:
            rows.append((event.time, kind, event.data["message"]))
        elif seen[kind] == MOST_OF_A_KIND // 2 + 1:
            left_out = counts[kind] - MOST_OF_A_KIND
            rows.append((event.time, kind, f"… and {left_out} more, which run.db holds"))
    if not rows:
        yield tag("p", "None.")
        return
    yield tag("p", ", ".join(f"{kind}: {n}" for kind, n in counts.most_common()), class_="note")
    rows.sort(key=lambda row: row[0])
    yield table(["Time (UTC)", "Kind", "What"], ([utc(t), *rest] for t, *rest in rows), "log")
