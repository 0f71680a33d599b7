"""Blocks of samples as miniSEED 3 records, one channel after another."""

import json
import re
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acqd.dsp.recording import Layout
from acqd.errors import InputError

RECORD_BYTES = 16384
_OLD_RECORD_BYTES = 4096
CHANNEL_CODES = {
    "hx": "F_N", "hy": "F_E", "hz": "F_Z", "ex": "Q_N", "ey": "Q_E", "rx": "F_1", "ry": "F_2"
}  # fmt: skip
"""FDSN source and subsource codes: F is a magnetometer, Q an electric potential."""
BAND_CODES = (
    *((5000, "J"), (1000, "F"), (250, "C"), (80, "H"), (10, "B"), (1.5, "M"), (0.5, "L")),
    *((0.05, "V"), (0, "U")),
)
"""The lowest rate in Hz of each FDSN band code."""


class Record(NamedTuple):
    source_id: str
    start_ns: int
    rate_hz: float
    samples: NDArray[Any]
    extra: str
    """JSON. Our own records name their channel and exact rate in it, under `acqd`."""


def source_id(station: str, layout: Layout, row: int) -> str:
    channel = CHANNEL_CODES.get(layout.channels[row].name, f"Y_{row}")
    return f"{_source(station, layout.stream, layout.rate_hz)}_{channel}"


@lru_cache(maxsize=16)
def _source(station: str, stream: str, rate_hz: Fraction) -> str:
    codes = (re.sub("[^A-Z0-9]", "", name.upper())[:8] for name in (station, stream))
    band = next(letter for lowest, letter in BAND_CODES if rate_hz >= lowest)
    return "_".join(["FDSN:XX", *codes, band])


def old_source_ids(station: str, layout: Layout, location: int) -> list[str]:
    """Identifiers that fit version 2: five characters of station, and a number for the stream."""
    ids = []
    for row in range(len(layout.channels)):
        network, name, _, band, kind, axis = source_id(station, layout, row).split("_")
        axis = np.base_repr(row, 36) if kind == "Y" else axis
        ids.append(
            "_".join([network, name[:5], f"{np.base_repr(location, 36):0>2}", band, kind, axis])
        )
    return ids


def nanoseconds(sample: int, rate_hz: Fraction) -> int:
    return round(sample * 10**9 / rate_hz)


def encode(
    station: str,
    layout: Layout,
    start: int,
    data: NDArray[Any],
    old_ids: Sequence[str] = (),
    notes: dict[str, Any] | None = None,
) -> bytes:
    """With `old_ids`, one for each row, the records are of version 2, which has no exact rate.

    Those of version 3 also carry `notes` in their extra headers.
    """
    from pymseed import MS3Record  # a tenth of a second, which listing runs does not need

    record = MS3Record(reclen=_OLD_RECORD_BYTES if old_ids else RECORD_BYTES)
    record.formatversion = 2 if old_ids else 3
    record.starttime = nanoseconds(start, layout.rate_hz)
    # miniSEED writes slow rates as negative periods, which are more often exact.
    record.samprate = float(layout.rate_hz if layout.rate_hz >= 1 else -1 / layout.rate_hz)
    records: list[bytes] = []
    for row, values in enumerate(data):
        record.sourceid = old_ids[row] if old_ids else source_id(station, layout, row)
        if not old_ids:
            exact = {"channel": layout.channels[row].name, "rate_hz": str(layout.rate_hz)}
            record.extra = json.dumps({"acqd": exact | (notes or {})}, separators=(",", ":"))
        record.encoding, kind = _encoding(values)
        records += record.generate(np.ascontiguousarray(values, dtype=kind), kind)
    return b"".join(records)


def _encoding(values: NDArray[Any]) -> tuple[int, str]:
    """The smallest lossless encoding, and the type of sample that it takes."""
    from pymseed import DataEncoding

    if values.dtype.kind == "f":
        return (DataEncoding.FLOAT32, "f") if values.itemsize <= 4 else (DataEncoding.FLOAT64, "d")
    low, high = int(values.min()), int(values.max())
    if low < -(2**31) or high >= 2**31:
        return DataEncoding.FLOAT64, "d"
    # Steim-2 holds differences of up to 30 bits.
    return DataEncoding.STEIM2 if high - low < 2**29 else DataEncoding.INT32, "i"


def decode(content: bytes) -> Iterator[Record]:
    """The records of miniSEED 2 or 3, with their checksums verified."""
    from pymseed import MiniSEEDError, MS3Record

    try:
        for r in MS3Record.from_buffer(content, unpack_data=True):
            yield Record(r.sourceid, r.starttime, r.samprate, r.np_datasamples.copy(), r.extra)
    except MiniSEEDError as error:
        raise InputError(f"not readable as miniSEED: {error}") from error
