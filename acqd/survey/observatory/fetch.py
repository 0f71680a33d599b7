"""An observatory's field over the times of some runs, saved as IAGA-2002."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from acqd.dsp.recording import is_dated
from acqd.errors import InputError
from acqd.formats.atomic import make_folder, replacing
from acqd.store.edits import parts_at
from acqd.survey.observatory.hapi import DataSet, Row, whole_second

MARGIN_SAMPLES = 32
"""On either side, for the resampling."""
LONGEST_DAYS = 1000
_MISSING = 99999.0

Times = tuple[datetime, datetime]


@dataclass(frozen=True)
class Fetched:
    samples: int
    warnings: list[str]


def times_of(runs: Sequence[Path]) -> Times:
    """From the first run's start to the last one's end."""
    starts, ends = [], []
    for path in runs:
        sites = [part.site for part in parts_at(path)]
        if not (start := sites[0].start) or not (end := sites[-1].end):
            raise InputError(f"{path} holds no samples")
        if not is_dated(start.timestamp()):
            raise InputError(f"{path} began in {start.year}, so its clock was not set")
        starts.append(start)
        ends.append(end)
    return min(starts), max(ends)


def fetch(
    url: str, name: str, times: Times, out: Path, progress: Callable[[float], object]
) -> Fetched:
    """`out` is replaced only by a whole answer."""
    start, end = times
    if not timedelta(0) < end - start <= timedelta(LONGEST_DAYS):
        raise InputError(f"{_in_words(times)} must span more than 0 and up to {LONGEST_DAYS} days")
    if out.is_dir():
        raise InputError(f"{out} is a folder; name a file for the observatory's samples")
    make_folder(out.parent)
    data = DataSet(url, name)
    if data.stop <= start or end <= data.start:
        held = _in_words((data.start, data.stop))
        raise InputError(f"{name} covers {held}, and so nothing of {_in_words(times)}")
    margin = timedelta(seconds=math.ceil(MARGIN_SAMPLES * data.cadence_s))
    first = whole_second(max(start - margin, data.start + timedelta(microseconds=999_999)))
    stop = whole_second(min(end + margin, data.stop))
    samples, newest = 0, start
    with replacing(out) as draft, draft.open("w", encoding="ascii", errors="replace") as file:
        file.writelines(_header(data))
        for row in data.rows(first, stop):
            file.write(_line(row))
            if start <= row.time < end and math.isfinite(sum(row.field_nt[:2])):
                samples, newest = samples + 1, row.time
            if not samples % 1024:
                progress((row.time - first) / (stop - first))
        if not samples:
            raise InputError(f"{name} has no values for {_in_words(times)}; they may come later")
    warnings = []
    if (share := samples * data.cadence_s / (end - start).total_seconds()) < 0.99:
        warnings.append(f"{name} has values for only {100 * share:.0f} % of that time")
    if end - newest > margin:
        warnings.append(f"they end at {newest:%Y-%m-%d %H:%M:%S} UTC; fetch again for the rest")
    return Fetched(samples, warnings)


def _in_words(times: Times) -> str:
    return " to ".join(f"{whole_second(each):%Y-%m-%d %H:%M:%S}" for each in times) + " UTC"


def _header(data: DataSet) -> Iterator[str]:
    def number(key: str) -> str:
        value = data.info.get(key)
        return f"{value:.3f}" if isinstance(value, int | float) else ""

    code = re.sub(r"[^A-Z0-9]", "", data.name.upper().partition("/")[0])[:4] or "OBS"
    fields = {
        "Format": "IAGA-2002",
        "Source of Data": "",
        "Station Name": code,
        "IAGA Code": code,
        "Geodetic Latitude": number("x_latitude"),
        "Geodetic Longitude": number("x_longitude"),
        "Elevation": number("x_elevation"),
        "Reported": "XYZF",
        "Sensor Orientation": "",
        "Digital Sampling": "",
        "Data Interval Type": f"{data.cadence_s:g}-second",
        "Data Type": "",
    }
    yield from (f" {key:<23}{value:<45}|\n" for key, value in fields.items())
    for text in (f"Fetched by acqd from {data.url}", f"Data set {data.name}"):
        yield from (f" # {text[at : at + 66]:<66}|\n" for at in range(0, len(text), 66))
    headings = "".join(f"{code + element:<10}" for element in "XYZF")
    yield f"{'DATE       TIME         DOY     ' + headings:<69.69}|\n"


def _line(row: Row) -> str:
    values = (value if abs(value) < _MISSING else _MISSING for value in row.field_nt)
    time = f"{row.time:%Y-%m-%d %H:%M:%S}.{row.time.microsecond // 1000:03} {row.time:%j}"
    return f"{time}   {''.join(f'{value:10.2f}' for value in values)}  88888.00\n"
