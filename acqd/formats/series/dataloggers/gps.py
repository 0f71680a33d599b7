"""GPS time and positions, as loggers note them."""

import bisect
import math
import re
from datetime import UTC, datetime
from typing import Any

from acqd.estimate.sounding import Site

GPS_EPOCH_S = 315_964_800
WEEK_S = 604_800

_LEAP_MONTHS = (
    *((year, 7) for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    *((year, 1) for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
)
_LEAPS_GPS_S = [
    datetime(year, month, 1, tzinfo=UTC).timestamp() + count
    for count, (year, month) in enumerate(sorted(_LEAP_MONTHS), 1)
]


def leap_seconds(gps_s: int) -> int:
    """How far GPS time was ahead of UTC, at a GPS time in seconds since 1970."""
    return bisect.bisect(_LEAPS_GPS_S, gps_s)


def finite(value: Any) -> float | None:
    """A header's value as a number, or None if it is none."""
    try:
        number = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def from_minutes(text: Any) -> float | None:
    """Degrees from whole degrees with minutes and a hemisphere, as in `10400.536,E`."""
    found = re.match(r"\s*(\d{1,3})([0-5]\d\.\d+)\s*,\s*([NSEW])", str(text))
    if not found:
        return None
    return (int(found[1]) + float(found[2]) / 60) * (-1 if found[3] in "SW" else 1)


def site_at(name: str, latitude_deg: Any, longitude_deg: Any, elevation_m: Any) -> Site:
    """Without a position where it is impossible, or the zeros of a receiver that had no fix."""
    north, east, up = finite(latitude_deg), finite(longitude_deg), finite(elevation_m)
    if north is None or east is None or abs(north) > 90 or abs(east) > 180 or north == east == 0:
        return Site(name=name)
    return Site(
        name=name,
        latitude_deg=round(north, 7),
        longitude_deg=round(east, 7),
        elevation_m=round(up, 2) if up is not None and abs(up) < 12_000 else None,
    )
