"""Metronix .ats files: one channel each, as a header and 32- or 64-bit counts."""

import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from acqd.dsp.recording import Channel, SampleBlock
from acqd.dsp.response import Response
from acqd.errors import InputError
from acqd.estimate.sounding import Site
from acqd.formats.series.names import name_channels
from acqd.formats.series.source import BLOCK_SAMPLES, Hints, Source, simplest_rate
from acqd.formats.site import possible
from acqd.formats.text.encoding import open_binary


def read_ats(path: Path, hints: Hints) -> list[Source]:
    with open_binary(path) as file:
        header = file.read(1024)
    if len(header) < 1024:
        raise InputError(f"{path}: the file ends within its header")

    def fields(offset: int, layout: str) -> tuple[Any, ...]:
        return struct.unpack_from(f"<{layout}", header, offset)

    length, version, count, rate_hz, start_s, millivolts = fields(0, "HhIfId")
    if not 70 <= version <= 81 or length < 1024:
        cause = "sliced files are not supported" if version == 1080 else "is it an .ats file?"
        raise InputError(f"{path}: the header has version {version}; {cause}")
    if not 1e-30 < abs(millivolts) < math.inf:
        raise InputError(f"{path}: the header gives {millivolts} mV a count")
    label = header[0x26:0x28].decode("latin-1").strip("\0 ") or "unnamed"
    if not (name := name_channels(path, [label], hints).get(label)):
        return []
    dtype = np.dtype("<i8" if version == 81 and fields(0xAA, "h") == (1,) else "<i4")
    (stated,) = fields(0xF0, "Q") if count == 0xFFFFFFFF else (count,)
    stored = max(0, path.stat().st_size - length) // dtype.itemsize
    if stated != stored:
        hints.warn(f"{path}: the header counts {stated} samples, but the file holds {stored}")
    count = min(stated or stored, stored)

    def blocks() -> Iterator[SampleBlock]:
        with open_binary(path) as file:
            file.seek(length)
            for start in range(0, count, BLOCK_SAMPLES):
                yield SampleBlock(
                    start, np.fromfile(file, dtype, min(BLOCK_SAMPLES, count - start))[None]
                )

    x1, y1, _, x2, y2, _, old_length_m = fields(0x30, "7f")
    span_m = math.hypot(x2 - x1, y2 - y1)
    span_m = span_m if span_m < 1e6 else 0
    azimuth = round(math.degrees(math.atan2(y2 - y1, x2 - x1)), 3) if span_m > 0 else None
    channel = Channel(name, Response(gain=1 / millivolts), azimuth)
    raw = {name: "mV"}
    if name.startswith("e") and 0 < (length_m := span_m or old_length_m) < 1e6:
        channel = Channel(name, channel.response * (length_m / 1000), azimuth, length_m=length_m)
        raw = {}
    latitude, longitude, elevation_cm = fields(0x60, "3i")
    site = Site(
        name=path.resolve().parent.name,
        latitude_deg=latitude / 3.6e6,
        longitude_deg=longitude / 3.6e6,
        elevation_m=elevation_cm / 100,
    )
    return [
        Source(
            path=path,
            rate_hz=simplest_rate(rate_hz, 1e-7, path),
            channels=(channel,),
            blocks=blocks,
            samples=count,
            start_s=Fraction(start_s),
            site=possible(site, lambda text: hints.warn(f"{path}: {text}"))
            if latitude or longitude
            else None,
            raw=raw,
            chopper=None if name.startswith("e") else "on" if header[0x25] else "off",
        )
    ]
