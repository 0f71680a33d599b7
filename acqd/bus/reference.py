"""The binary messages of the remote reference. See docs/reference/reference-messages.md.

A reference numbers its batches 1, 2, ... in one *log*, which outlasts its runs and restarts.
The log's random identifier changes only if the log itself is lost.
"""

import math
import re
import struct
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from acqd.bus.messages import Part
from acqd.bus.topics import check_name, of_all, topic
from acqd.dsp.arrays import Complexes
from acqd.dsp.coefficients import Band
from acqd.errors import InputError

SILENT_S = 60.0
"""A reference that has not been heard for this long counts as silent."""
SCHEMA = 1
BATCH_BYTES = 2048
"""Batches are cut at about this size, which holds a 2400 baud link for nine seconds."""
BATCH_S = 2.0
"""Or they hold so much of their fastest band, which only a far faster link can carry anyway."""
LARGEST_BYTES = 1 << 20
MOST_RANGES = 32
MOST_RATES = 16

_HEADER = struct.Struct("<BBI")  # schema, kind, log
_NUMBER = struct.Struct("<Q")
_SERIES = struct.Struct("<qHH")  # first window, windows, length of the band's key
_OFFER = struct.Struct("<QQIQ")
_PROCESS = struct.Struct("<I")
_REQUEST = struct.Struct("<IdI")
_RANGE = struct.Struct("<QQ")
_SINCE = struct.Struct("<d")
_BATCH, _OFFERED, _REQUESTED, _RATES = 1, 2, 3, 4
_RATE = re.compile(rb"[1-9]\d{0,39}(/[1-9]\d{0,39})?")
_BAND_KEY = re.compile(_RATE.pattern + rb":[1-9]\d{1,9}:[\d.,e+-]+")


def live_topic(reference: str) -> str:
    return topic(reference, "reference/live")


def again_topic(reference: str, station: str) -> str:
    return topic(reference, f"reference/again/{check_name(station)}")


def ask_topic(station: str | None, reference: str) -> str:
    """Without a station, the filter for all that ask."""
    leaf = f"reference/ask/{check_name(reference)}"
    return of_all(leaf) if station is None else topic(station, leaf)


class Series(NamedTuple):
    """Consecutive windows of one band."""

    band: Band
    first: int
    values: Complexes
    """(Hx, Hy) × windows × spectral lines, in nT/√Hz."""

    @property
    def end_s(self) -> float:
        return float((self.first + self.values.shape[1] + 1) * self.band.hop_s)


@dataclass(frozen=True, eq=False)
class Batch:
    log: int
    number: int
    series: list[Series]

    def encode(self) -> bytes:
        parts = [_HEADER.pack(SCHEMA, _BATCH, self.log), _NUMBER.pack(self.number)]
        for band, first, values in self.series:
            key = band.key.encode()
            parts += [_SERIES.pack(first, values.shape[1], len(key)), key, _shorten(values)]
        return b"".join(parts)


@dataclass(frozen=True)
class Offer:
    """What the log holds. It is the heartbeat, and it ends the answer to a request."""

    log: int
    oldest: int
    newest: int
    token: int = 0
    """The request's; 0 in a heartbeat."""
    start: int = 0
    """The first batch that matters to a station which began at the request's `since_s`."""
    process: int = 0
    """Drawn afresh whenever the reference starts; 0 from release 1.0.0, which ignores it."""

    def encode(self) -> bytes:
        fixed = _HEADER.pack(SCHEMA, _OFFERED, self.log) + _OFFER.pack(*astuple(self)[1:5])
        return fixed + (_PROCESS.pack(self.process) if self.process else b"")


@dataclass(frozen=True)
class Request:
    log: int
    token: int
    since_s: float
    most_bytes: int
    ranges: tuple[tuple[int, int], ...] = ()
    """Batch numbers, first and last."""

    def encode(self) -> bytes:
        fixed = _REQUEST.pack(self.token, self.since_s, self.most_bytes)
        ranges = b"".join(_RANGE.pack(*each) for each in self.ranges)
        return _HEADER.pack(SCHEMA, _REQUESTED, self.log) + fixed + ranges


@dataclass(frozen=True)
class Rates:
    """Asks the reference to form the windows of a station that samples at these rates."""

    since_s: float
    rates_hz: tuple[Fraction, ...]

    def encode(self) -> bytes:
        rates = ",".join(map(str, self.rates_hz)).encode()
        return _HEADER.pack(SCHEMA, _RATES, 0) + _SINCE.pack(self.since_s) + rates


class LinkHealth(Part):
    """The remote reference's part of a station's status."""

    summary: str
    reference: str | None = None
    """The station whose coefficients this one uses."""
    silent_s: float | None = None
    """Time since the reference was last heard; null if it never was."""
    missing_messages: int = 0
    """Known to exist, and being asked for."""
    lost_messages: int = 0
    """No longer held by the reference when they were asked for."""
    paired_windows: int = 0
    """Over all bands, since the daemon started or the run began."""
    up_to_date: bool = False
    """Nothing is missing, and every pair that can be formed up to now has been used."""
    time_offset_s: float | None = None
    """How far this station's clock is ahead of the reference's; null unless that is evident."""
    sent_messages: int | None = None
    """The number of this station's newest batch, if it is a reference."""
    behind_s: float | None = None
    """How far the reference's data end before this station's; null until both have some."""
    twin: bool = False
    """Two stations are running under the reference's name."""


def cut(series: list[Series]) -> Iterator[list[Series]]:
    """Share series out over batches, each of at least one window."""
    batch: list[Series] = []
    fastest = max((8 * len(each.band.harmonics) / each.band.hop_s for each in series), default=0)
    size = min(max(BATCH_BYTES, int(BATCH_S * fastest)), LARGEST_BYTES // 16)
    room = full = size - _HEADER.size - _NUMBER.size
    for band, first, values in series:
        overhead, window_bytes = _SERIES.size + len(band.key), 8 * len(band.harmonics)
        done = 0
        while done < values.shape[1]:
            if batch and room < overhead + window_bytes:
                yield batch
                batch, room = [], full
            part = values[:, done : done + max(1, (room - overhead) // window_bytes)]
            batch.append(Series(band, first + done, part))
            done += part.shape[1]
            room -= overhead + part.shape[1] * window_bytes
    if batch:
        yield batch


def decode(payload: bytes) -> Batch | Offer | Request | Rates:
    """Raises InputError for anything but a well-formed message of a known version."""
    if payload and payload[0] != SCHEMA:
        raise InputError(f"reference schema {payload[0]} is not {SCHEMA}: upgrade the older acqd")
    try:
        if len(payload) > LARGEST_BYTES:
            raise ValueError("too long")
        _, kind, log = _HEADER.unpack_from(payload)
        body = payload[_HEADER.size :]
        if kind == _BATCH:
            (number,) = _checked(_NUMBER.unpack_from(body))
            return Batch(log, number, list(_read_series(body, _NUMBER.size)))
        if kind == _OFFERED:
            process = int.from_bytes(body[_OFFER.size :][: _PROCESS.size], "little")
            return Offer(log, *_checked((*_OFFER.unpack_from(body), process)))
        if kind == _REQUESTED and len(body) <= _REQUEST.size + MOST_RANGES * _RANGE.size:
            token, since_s, most_bytes = _REQUEST.unpack_from(body)
            ranges = map(_checked, _RANGE.iter_unpack(body[_REQUEST.size :]))
            return Request(log, token, since_s, most_bytes, tuple((a, b) for a, b in ranges))
        if kind == _RATES:
            return _read_rates(body)
        raise ValueError("unknown kind, or too many ranges")
    except (struct.error, ValueError) as error:
        raise InputError(f"not a reference message: {error}") from None


def _checked(numbers: tuple[int, ...]) -> tuple[int, ...]:
    if max(map(abs, numbers)) >= 2**62:
        raise ValueError("a number is out of range")
    return numbers


def _read_rates(body: bytes) -> Rates:
    (since_s,), texts = _SINCE.unpack_from(body), body[_SINCE.size :].split(b",")
    if len(texts) > MOST_RATES or not all(map(_RATE.fullmatch, texts)):
        raise ValueError("the rates are malformed")
    rates_hz = sorted({Fraction(text.decode()) for text in texts})
    if not (math.fabs(since_s) < 1e12 and rates_hz[0] > 1e-6 and rates_hz[-1] < 1e9):
        raise ValueError("a time or a rate is out of range")
    return Rates(since_s, tuple(rates_hz))


def _read_series(body: bytes, offset: int) -> Iterator[Series]:
    while offset < len(body):
        first, windows, key_length = _checked(_SERIES.unpack_from(body, offset))
        offset += _SERIES.size + key_length
        key = body[offset - key_length : offset]
        if not windows or not _BAND_KEY.fullmatch(key):
            raise ValueError("a band is malformed")
        band = Band.from_key(key.decode())
        if not all(0 < harmonic < band.points for harmonic in band.harmonics):
            raise ValueError("a harmonic is out of range")
        halves = np.frombuffer(body, "<u2", 4 * windows * len(band.harmonics), offset)
        offset += halves.nbytes
        values = (halves.astype(np.uint32) << 16).view(np.float32)
        values[(halves & 0x7F80) == 0x7F80] = np.nan  # infinities and signalling NaNs too
        yield Series(band, first, values.view(np.complex64).reshape(2, windows, -1))


def _shorten(values: Complexes) -> bytes:
    """Round to bfloat16, the upper half of a float32.

    That keeps the whole range and adds noise 55 dB down. Like any noise in a reference, it
    cannot bias the impedance.
    """
    floats = np.ascontiguousarray(values, np.complex64).view(np.float32)
    bits = np.where(np.isfinite(floats), floats, np.float32("nan")).view(np.uint32)
    return bytes(((bits + 0x7FFF + ((bits >> 16) & 1)) >> 16).astype("<u2").tobytes())
