"""miniSEED 2 and 3, with the channels in any order."""

import bisect
import json
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from pymseed import MiniSEEDError, MS3Record

from acqd.dsp.recording import FIELDS, Channel, Layout, SampleBlock
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.miniseed_export import read_companion
from acqd.formats.series.names import chosen_labels, name_channels, parse_label
from acqd.formats.series.source import BLOCK_SAMPLES, Hints, Source, choose_station, simplest_rate
from acqd.formats.series.stationxml import Epoch, with_responses

MAX_SEGMENTS = 200_000
_KINDS = {"F": "h", "Q": "e"}
_AXES = {"N": "x", "X": "x", "1": "x", "E": "y", "Y": "y", "2": "y", "Z": "z", "3": "z"}
_Described = Mapping[str, list[tuple[int, Layout, Channel]]]
"""For each identifier in a companion file, what it stands for from each time on."""
_ROUNDING_NS = 1000
"""Version 2 holds times in microseconds."""


@dataclass
class _Trace:
    """Consecutive records of one channel, which lie between two offsets of the file."""

    source_id: str
    name: str
    """Empty until it is found from the code."""
    stream: str
    rate_hz: Fraction
    stated_hz: float
    start_ns: int
    first_byte: int
    stop_byte: int = 0
    samples: int = 0
    channel: Channel | None = None
    """With its response, if a companion file tells it."""

    @property
    def station(self) -> str:
        return self.source_id.split("_")[1]

    @property
    def location(self) -> str:
        return self.source_id.split("_")[2]

    @property
    def code(self) -> str:
        return "".join(self.source_id.upper().split("_")[3:])

    def continues_at(self, time_ns: int) -> bool:
        return abs((time_ns - self.start_ns) * float(self.rate_hz) / 1e9 - self.samples) < 0.3


def _begin(record: MS3Record, offset: int, path: Path, described: _Described) -> _Trace | None:
    codes = record.sourceid.upper().split("_")
    if len(codes) != 6:
        return None
    name, stream, rate_hz = "", "", simplest_rate(record.samprate, 1e-7, path)
    if '"acqd"' in record.extra:
        # Another program's header may hold that word too.
        with suppress(ValueError, KeyError, TypeError, RecursionError, ZeroDivisionError):
            ours = json.loads(record.extra)["acqd"]
            name, stream, rate_hz = ours["channel"], codes[2], Fraction(ours["rate_hz"])
    known, start_ns, channel = described.get(record.sourceid, []), record.starttime, None
    if place := bisect.bisect(known, start_ns, key=lambda entry: entry[0]):
        _, layout, channel = known[place - 1]
        name, stream, rate_hz = channel.name, layout.stream, layout.rate_hz
    if name and name not in FIELDS:
        return None
    stated_hz = record.samprate
    return _Trace(
        record.sourceid, name, stream, rate_hz, stated_hz, start_ns, offset, channel=channel
    )


def _scan(path: Path, described: _Described, hints: Hints) -> list[_Trace]:
    """Reads the headers only. A trace also ends where the layout changes."""
    traces: list[_Trace] = []
    latest: dict[tuple[str, float], tuple[_Trace, int]] = {}
    unused, offset = set[str](), 0
    changes_ns = sorted({entry[0] for known in described.values() for entry in known})
    try:
        with MS3Record.from_file(path) as records:
            for record in records:
                key, start_ns = (record.sourceid, record.samprate), record.starttime
                first_byte, offset = offset, offset + record.reclen
                if not (record.samplecnt and record.samprate) or key[0] in unused:
                    continue
                epoch = bisect.bisect(changes_ns, start_ns)
                trace, its_epoch = latest.get(key, (None, 0))
                if not trace or its_epoch != epoch or not trace.continues_at(start_ns):
                    if not (trace := _begin(record, first_byte, path, described)):
                        unused.add(key[0])
                        continue
                    traces.append(trace)
                    latest[key] = trace, epoch
                trace.samples += record.samplecnt
                trace.stop_byte = offset
                if len(traces) > MAX_SEGMENTS:
                    raise InputError(f"{path}: more than {MAX_SEGMENTS} gaps; is its clock sound?")
    except MiniSEEDError as error:
        if not traces:
            raise InputError(f"{path}: not readable as miniSEED: {error}") from None
    if lost := path.stat().st_size - offset:
        hints.warn(
            f"{path}: damaged or cut off at byte {offset}; the last {lost} bytes are left out"
        )
    if unused:
        hints.warn(f"{path}: these channels are not used: {', '.join(sorted(unused))}")
    return traces


def _blocks(path: Path, trace: _Trace) -> Iterator[SampleBlock]:
    start, size, parts = 0, 0, []
    span = {"start_byte_offset": trace.first_byte, "end_byte_offset": trace.stop_byte - 1}
    try:
        with MS3Record.from_file(
            path, sourceid=trace.source_id, unpack_data=True, **span
        ) as records:
            for record in records:
                if record.numsamples and record.samprate == trace.stated_hz:
                    parts.append(record.np_datasamples.copy())
                    size += record.numsamples
                if size >= BLOCK_SAMPLES:
                    # Equal blocks keep the channels in step, so that the engine gets few pieces.
                    whole, rest = np.split(np.concatenate(parts), [BLOCK_SAMPLES])
                    yield SampleBlock(start, whole[None])
                    start, size, parts = start + BLOCK_SAMPLES, len(rest), [rest]
    except MiniSEEDError as error:
        raise InputError(f"{path}: damaged samples in {trace.source_id}: {error}") from None
    if size:
        yield SampleBlock(start, np.concatenate(parts)[None])


def _usual(codes: Collection[str]) -> dict[str, str | None]:
    """What channel codes recorded together mean. Those that spell a name, as BX, are left out."""
    usual: dict[str, str | None] = {}
    if {"H", "E"} <= set(codes) or {"X", "Y"} <= set(codes):  # an observatory's elements
        usual = {code: f"h{axis}" for code, axis in zip("HEXYZ", "xyxyz", strict=True)}
    for code in (code for code in codes if len(code) == 3):
        name = _KINDS.get(code[1], "") + _AXES.get(code[2], "")
        if code[1] == "F" and code[2] in "HUVW":
            name = "h" + "xxyz"["HUVW".index(code[2])]
        usual[code] = name if name in FIELDS else None
    return usual


def _name(path: Path, traces: list[_Trace], hints: Hints) -> list[_Trace]:
    """The traces that are used, with their channels. A repeated code is labelled LOCATION.CODE."""
    together = defaultdict(list)
    for trace in traces:
        together[trace.rate_hz, bool(trace.name), trace.stream].append(trace)
    for (_, ours, _), group in together.items():
        places = {(trace.location, trace.code): trace.name for trace in group}
        codes = [code for _, code in places]
        labels = {(at, c): f"{at}.{c}" if codes.count(c) > 1 else c for at, c in places}
        by_code, usual = _usual(codes), {}
        for place, label in labels.items():
            spelt = parse_label(place[1])
            usual[label] = places[place] if ours else by_code.get(place[1], spelt and spelt[0])
        # Location codes may follow each other in time; a true overlap is refused when they join.
        named = dict[str, str]()
        for at in dict.fromkeys(at for at, _ in places):
            named |= name_channels(path, [x for p, x in labels.items() if p[0] == at], hints, usual)
        for trace in group:
            trace.name = named.get(labels[trace.location, trace.code], "")
    _refuse_dipoles_2_and_3(path, hints)
    return [trace for trace in traces if trace.name]


def _refuse_dipoles_2_and_3(path: Path, hints: Hints) -> None:
    """Some networks number their dipoles so. Only the labels of all files together show it."""
    for second in () if hints.reference else (x for x in hints.labels if x.endswith("Q2")):
        first, third = second[:-1] + "1", second[:-1] + "3"
        chosen = {second.lower(), third.lower()} & chosen_labels(hints)
        if third in hints.labels and first not in hints.labels and not chosen:
            raise InputError(
                f"{path}: the dipoles are {second} and {third}, which does not say where they "
                f"point; name them, as in --columns ex={second},ey={third}"
            )


def read_miniseed(path: Path, hints: Hints, inventory: Sequence[Epoch] = ()) -> list[Source]:
    """The instrument code F is magnetic and Q electric; N, X and 1 are x, and E, Y and 2 are y."""
    site, epochs = read_companion(path)
    described = defaultdict(list)
    for start_ns, layout, source_ids in sorted(epochs, key=lambda epoch: epoch.start_ns):
        for source_id, channel in zip(source_ids, layout.channels, strict=False):
            described[source_id].append((start_ns - _ROUNDING_NS, layout, channel))
    traces = _scan(path, described, hints)
    # Another station's seismometer is no reason to ask for a choice.
    known = [t for t in traces if t.name or parse_label(t.code) or t.code[1:2] in _KINDS]
    stations = {trace.station for trace in (traces if hints.station else known or traces)}
    station = choose_station(path, sorted(stations), hints.station)
    traces = _name(path, [trace for trace in traces if trace.station == station], hints)

    def source(trace: _Trace) -> Source:
        return Source(
            path=path,
            rate_hz=trace.rate_hz,
            channels=(replace(trace.channel or Channel(""), name=trace.name),),
            blocks=partial(_blocks, path, trace),
            samples=trace.samples,
            start_s=Fraction(trace.start_ns, 10**9),
            stream=trace.stream,
            site=site or Site(name=station),
            raw={} if trace.channel else {trace.name: "counts"},
            calibrated=bool(trace.channel),
        )

    return [
        part
        for trace in traces
        for part in with_responses(source(trace), trace.source_id, inventory, hints.warn)
    ]
