"""Earth Data PR6-24: microvolts as text, in files that only their names date and label."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from fractions import Fraction
from functools import cache, partial
from itertools import islice, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from acqd.dsp.recording import Channel, SampleBlock
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.dataloggers.sensors import files_in, folders_above
from acqd.formats.series.fills_and_rails import without_fills
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import BLOCK_SAMPLES, Hints, Source, choose_station
from acqd.formats.text.cells import is_cut_short, is_numeric, number, tidy
from acqd.formats.text.encoding import open_binary, open_text, read_text

NAME = re.compile(r"(?P<station>.*?)[_-]?(?P<time>\d{12})\.(?P<label>[bhe][xyz])", re.IGNORECASE)
_FILES_COUNTED = 5


class _File(NamedTuple):
    start_s: int
    label: str
    station: str
    path: Path


def _named(path: Path) -> _File:
    found = NAME.fullmatch(path.name)
    assert found
    try:
        time = datetime.strptime(found["time"], "%y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        raise InputError(f"{path}: {found['time']} is no time like YYMMDDhhmmss") from None
    station = found["station"] or path.resolve().parent.name
    return _File(int(time.timestamp()), found["label"].upper(), station, path)


def _values(path: Path, lines: Sequence[str], first_line: int) -> Iterator[float]:
    for place, line in enumerate(lines, first_line):
        if cell := tidy(line).strip(" \t\n\0\x1a\"'"):
            try:
                yield number(cell, "," if "," in cell else ".")
            except ValueError:
                raise InputError(
                    f"{path}, line {place}: needs one number, not {cell[:40]!r}"
                ) from None


def _blocks(path: Path) -> Iterator[SampleBlock]:
    start, first_line = 0, 1
    with open_text(path) as file:
        while lines := list(islice(file, BLOCK_SAMPLES)):
            # A logger that loses power may stop within a number.
            if not lines[-1].endswith("\n"):
                last = lines[-1].strip(" \0\x1a")
                if not is_numeric(last) or is_cut_short(last, [x.strip() for x in lines[-21:-1]]):
                    lines.pop()
            try:
                values = np.array(lines, dtype=float)
            except ValueError:
                values = np.fromiter(_values(path, lines, first_line), float)
            if len(values):
                yield SampleBlock(start, without_fills(values[None]))
            start, first_line = start + len(values), first_line + len(lines)


def _stated_rate(path: Path) -> Fraction | None:
    folders = [place for f in folders_above(path, 2) for place in (f, f / "config")]
    for settings in (found for f in folders for found in files_in(f, "recorder.ini")):
        pattern = r"^\s*channel_[0-5]_samplerate\s*=\s*0*([1-9]\d{0,4})\s*$"
        rates = set(re.findall(pattern, read_text(settings), re.MULTILINE | re.IGNORECASE))
        if len(rates) == 1:
            return Fraction(rates.pop())
    return None


def _counted_rate(files: Sequence[_File]) -> Fraction | None:
    """The whole rate at which files end just where the next begin, if two such agree."""
    own = [file for file in files if file.label == files[0].label]
    rates = Counter(
        Fraction(sum(block.data.size for block in _blocks(file.path)), span_s)
        for file, later in list(pairwise(own))[:_FILES_COUNTED]
        if (span_s := later.start_s - file.start_s)
    )
    agreed = [rate for rate, count in rates.items() if count > 1 and rate.denominator == 1]
    return max(agreed, default=None)


def read_pr624(paths: Sequence[Path], hints: Hints) -> list[Source]:
    if not (files := sorted(_named(path) for path in paths if path.stat().st_size)):
        return []
    stations = sorted({file.station for file in files})
    station = choose_station(files[0].path.parent, stations, hints.station)
    files = [file for file in files if file.station == station]
    rate_hz = _stated_rate(files[0].path) or (None if hints.reference else hints.rate_hz)
    if not rate_hz and (rate_hz := _counted_rate(files)):
        hints.warn(
            f"{station} is taken to be at {rate_hz} Hz, at which its files join without gaps"
        )
    rate_hz = rate_hz or hints.rate_hz
    if not rate_hz:
        raise InputError(
            f"{files[0].path}: PR6-24 files do not state their rate, and there is no recorder.ini "
            "and no run of three files to tell it by; give --rate"
        )
    name_of = cache(lambda label: name_channels(files[0].path.parent, [label], hints).get(label))
    with open_binary(files[0].path) as first:
        line_bytes = len(head := first.read(1 << 16)) / max(1, head.count(b"\n"))
    return [
        Source(
            path=file.path,
            rate_hz=rate_hz,
            channels=(Channel(name),),
            blocks=partial(_blocks, file.path),
            samples=round(file.path.stat().st_size / line_bytes),
            start_s=Fraction(file.start_s),
            site=Site(name=station),
            raw={name: "µV"},
        )
        for file in files
        if (name := name_of(file.label))
    ]
