"""The values of options, from text. Errors name the option."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from fractions import Fraction
from typing import Any

from acqd.dsp.scheme import Fft, Harmonics, Heterodyne, Scheme
from acqd.errors import InputError
from acqd.formats.series.names import channel_name
from acqd.formats.series.source import MAX_RATE_HZ


def number(option: str, text: str, low: float = -1e30, high: float = 1e30) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        limits = f" between {low:g} and {high:g}" if high < 1e30 else ""
        raise InputError(f"{option} needs a number{limits}, not {text!r}")
    return value


def rate(text: str) -> Fraction:
    """A decimal or a ratio such as 1/60, kept exact."""
    parts = [number("--rate", part, 1 / MAX_RATE_HZ, MAX_RATE_HZ) for part in text.split("/", 1)]
    return Fraction(str(parts[0])) / Fraction(str(parts[1]) if parts[1:] else 1)


def time(text: str, option: str = "--start") -> datetime:
    """UTC, unless the text names another zone."""
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        found = None
    if not found or not 1974 <= found.year < 2200:
        raise InputError(f"{option} needs a time since 1974 like 2024-02-01T12:00:00, not {text!r}")
    return found if found.tzinfo else found.replace(tzinfo=UTC)


def by_channel(option: str, texts: Sequence[str] | None) -> dict[str, list[str]]:
    """From repeated CHANNEL=VALUE."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        label, _, value = text.partition("=")
        if not value:
            raise InputError(f"{option} needs CHANNEL=VALUE, not {text!r}")
        found.setdefault(channel_name(label), []).append(value)
    return found


def numbers_by_channel(
    option: str, texts: Sequence[str] | None, low: float, high: float
) -> dict[str, float]:
    found = by_channel(option, texts)
    for name in (name for name, values in found.items() if len(values) > 1):
        raise InputError(f"{option} is given twice for {name}")
    return {name: number(option, value, low, high) for name, (value,) in found.items()}


def site_fields(name: str | None, position: str | None, declination: str | None) -> dict[str, Any]:
    """The fields of a `Site` that the user has given."""
    fields: dict[str, Any] = {"name": name} if name else {}
    if declination:
        fields["declination_deg"] = number("--declination", declination, -360, 360)
    if position:
        limits = {"latitude_deg": 90, "longitude_deg": 180, "elevation_m": 12_000}
        if len(parts := position.split(",")) not in (2, 3):
            raise InputError(f"--position needs LATITUDE,LONGITUDE[,ELEVATION], not {position!r}")
        for (key, limit), part in zip(limits.items(), parts, strict=False):
            fields[key] = number("--position", part, -limit, limit)
    return fields


def scheme(text: str) -> Scheme:
    """`harmonics[:POINTS]`, `fft[:POINTS[:MAINS_HZ]]` or `heterodyne:HZ,HZ,...[:Q]`."""

    def points(text: str, *allowed: int) -> Any:
        if text not in map(str, allowed):
            raise InputError(f"--scheme allows {', '.join(map(str, allowed))} points, not {text!r}")
        return int(text)

    match text.lower().split(":"):
        case ["harmonics"]:
            return Harmonics()
        case ["harmonics", size]:
            return Harmonics(points=points(size, 32, 64, 128))
        case ["fft"]:
            return Fft()
        case ["fft", size, *mains] if len(mains) < 2:
            mains_hz = number("--scheme", mains[0]) if mains else None
            return Fft(points=points(size, 64, 128, 256, 512), mains_hz=mains_hz)
        case ["heterodyne", listed, *q] if len(q) < 2:
            return Heterodyne(
                frequencies_hz=tuple(number("--scheme", f, 1e-6, 1e7) for f in listed.split(",")),
                q=number("--scheme", q[0]) if q else Heterodyne.q,
            )
    raise InputError(
        "--scheme needs harmonics[:POINTS], fft[:POINTS[:MAINS_HZ]] or heterodyne:HZ,HZ,...[:Q], "
        f"not {text!r}"
    )
