"""The lines that descriptions of different inputs share."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from acqd.analysis.descriptions import printable, span
from acqd.dsp.recording import Channel, unit_of
from acqd.estimate.sounding import ELEMENTS, Site, Sounding

_EPOCH = datetime.fromtimestamp(0, UTC)
_GAPS_SHOWN = 5

Spans = list[tuple[int, int]]


class Description(NamedTuple):
    path: str
    kind: str
    lines: list[str]


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def site_line(site: Site) -> str:
    place = "no position"
    if site.latitude_deg is not None and site.longitude_deg is not None:
        place = f"{site.latitude_deg:.6f}°, {site.longitude_deg:.6f}°"
    if site.elevation_m is not None:
        place += f", {site.elevation_m:g} m"
    if site.declination_deg:
        place += f", x axis at {site.declination_deg:g}°"
    return f"site       {printable(site.name)}, {place}"


def channel_text(channel: Channel, rate_hz: Fraction, raw: str | None) -> str:
    unit, gain = raw or unit_of(channel.name), channel.mid_band_gain(float(rate_hz))
    parts = [f"NOT CALIBRATED, in {raw}" if raw else f"in {unit or 'its own unit'}"]
    if raw and channel.name.startswith("e") and not channel.length_m:
        parts.append("no dipole length")
    if gain != 1 and np.isfinite(gain):
        parts.append(f"stored as {gain:.6g} for one {unit or 'unit'}")
    if tables := channel.response.tables:
        low = max(table.frequency_hz[0] for table in tables)
        high = min(table.frequency_hz[-1] for table in tables)
        parts.append(f"response from {low:.3g} to {high:.4g} Hz")
    if channel.length_m:
        parts.append(f"{channel.length_m:g} m")
    if channel.name[-1] in "xy":
        parts.append(f"at {channel.bearing_deg:g}°{' (assumed)' * (channel.azimuth_deg is None)}")
    if channel.serial:
        parts.append(f"sensor {printable(channel.serial)}")
    return ", ".join(parts)


def joined_spans(spans: Spans) -> Spans:
    joined: Spans = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(stop, joined[-1][1])
        else:
            joined.append((start, stop))
    return joined


def time_lines(
    rate_hz: Fraction, stream: str, spans: Spans, dated: bool = True, late: Fraction = Fraction(0)
) -> Iterator[str]:
    """`late` is the fraction of a sample by which the samples miss whole numbers."""

    def time(sample: int) -> str:
        seconds = (sample + late) / rate_hz
        moment = _EPOCH + timedelta(microseconds=round(seconds * 10**6))
        text = f"{moment:%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".")
        return text if dated else f"{float(seconds):.9g} s"

    title = f"{float(rate_hz):.9g} Hz" + f", {stream}" * (stream not in ("", "main"))
    if not (spans := joined_spans(spans)):
        yield f"{title}: no samples"
        return
    total = sum(stop - start for start, stop in spans)
    yield f"{title}: {counted(total, 'sample')}, {float(total / rate_hz):.9g} s"
    zone = " UTC" if dated else ", no date"
    yield f"  times    {time(spans[0][0])} to {time(spans[-1][1])}{zone}"
    gaps = [(before[1], after[0]) for before, after in pairwise(spans)]
    lost_s = float(sum(stop - start for start, stop in gaps) / rate_hz)
    yield f"  gaps     {len(gaps)}, {lost_s:.9g} s in all" if gaps else "  gaps     none"
    longest = sorted(gaps, key=lambda gap: gap[0] - gap[1])[:_GAPS_SHOWN]
    for start, stop in sorted(longest):
        yield f"           {float((stop - start) / rate_hz):.9g} s from {time(start)}"


def period_lines(sounding: Sounding) -> Iterator[str]:
    values = np.hstack([sounding.z.reshape(-1, 4), sounding.tipper])
    counts = zip(ELEMENTS, np.isfinite(values).sum(axis=0).tolist(), strict=True)
    yield f"periods    {len(sounding)}, {span(sounding.period_s)}"
    yield f"elements   {', '.join(f'{name} at {count}' for name, count in counts if count)}"
    yield f"rotation   {sounding.rotation_deg:g}°"
    if sounding.referenced.any():
        yield f"reference  {printable(sounding.reference or 'not named')}"
