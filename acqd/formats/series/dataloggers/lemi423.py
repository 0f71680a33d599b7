"""LEMI-423 .B423: a text header, then a record with its own time for each sample."""

import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.recording import SampleBlock
from acqd.errors import InputError
from acqd.formats.series.dataloggers.gps import finite, from_minutes, site_at
from acqd.formats.series.dataloggers.records import in_order, read_records, stretches
from acqd.formats.series.dataloggers.sensors import logger_input
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import BLOCK_SAMPLES, Hints, Source
from acqd.formats.text.encoding import open_binary

_HEADER_BYTES = 1024
_RECORD = np.dtype([("second", "<u4"), ("tick", "<u2"), ("counts", "<i4", 5), ("status", "V4")])
_FACTORS = {"Bx": "Kmx", "By": "Kmy", "Bz": "Kmz", "Ex": "Ke1", "Ey": "Ke2"}
"""In the order of the counts. The header's factors give mV for B, and µV for E."""
_OPENING_RECORDS = 20_000


def _clock(path: Path, opening: Any) -> tuple[int, int, int]:
    """The first second, the rate, and the ticks from one sample to the next."""
    seconds, ticks = opening["second"].astype(np.int64), opening["tick"].astype(np.int64)
    turns = np.flatnonzero((np.diff(seconds) == 1) & (ticks[1:] == 0))
    if not len(turns):
        raise InputError(f"{path}: its first records hold no change of second to tell the rate by")
    step = max(1, int(np.median(np.diff(ticks))))
    rate = int(np.sort(ticks[turns])[len(turns) // 2]) // step + 1
    first_s = int(seconds[turns[0]])
    if first_s < 10**9:
        raise InputError(f"{path}: its time is impossible; had the logger a GPS fix?")
    return first_s, rate, step


def _source(path: Path, hints: Hints) -> Source | None:
    with open_binary(path) as file:
        text = file.read(_HEADER_BYTES).decode("latin-1")
    if not re.search(r"LEMI\W?423", text):
        raise InputError(f"{path}: this lacks the header of a LEMI-423")
    if (
        opening := next(read_records(path, _HEADER_BYTES, _RECORD, _OPENING_RECORDS), None)
    ) is None:
        return None
    keys = dict(re.findall(r"%(\w+)[ =]+([^\r\n]*)", text))
    first_s, rate, step = _clock(path, opening)
    if not (names := name_channels(path, list(_FACTORS), hints)):
        return None
    inputs, rows = [], [list(_FACTORS).index(label) for label in names]
    for label, name in names.items():
        if not 1e-12 < abs(factor := finite(keys.get(_FACTORS[label])) or 0) < 1e6:
            raise InputError(f"{path}: the header lacks the factor {_FACTORS[label]} of {label}")
        inputs.append(logger_input(name, (1000 if label[0] == "E" else 1) / factor))

    def found() -> Iterator[SampleBlock]:
        lost = 0
        for records in read_records(path, _HEADER_BYTES, _RECORD, BLOCK_SAMPLES):
            elapsed_s, ticks = records["second"].astype(np.int64) - first_s, records["tick"]
            good = (ticks < rate * step) & (elapsed_s >= 0) & (elapsed_s < 10**7)
            lost += int(np.count_nonzero(~good))
            numbers = (elapsed_s * rate + ticks // step)[good]
            yield from stretches(numbers, records["counts"][good].T[rows, :, None])
        if lost:
            hints.warn(f"{path}: {lost} samples have impossible times, and are left out")

    position = from_minutes(keys.get("Lat")), from_minutes(keys.get("Lon"))
    return Source(
        path=path,
        rate_hz=Fraction(rate),
        channels=tuple(each.channel for each in inputs),
        blocks=lambda: in_order(found(), path, hints.warn),
        samples=(path.stat().st_size - _HEADER_BYTES) // _RECORD.itemsize,
        start_s=Fraction(first_s),
        site=site_at(path.resolve().parent.name, *position, keys.get("Alt", "").split(",")[0]),
        raw={name: unit for each in inputs for name, unit in each.raw.items()},
    )


def read_lemi423(paths: Sequence[Path], hints: Hints) -> list[Source]:
    return [source for path in paths if (source := _source(path, hints))]
