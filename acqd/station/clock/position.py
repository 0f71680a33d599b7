"""Where a GPS receiver says that it is. No I/O."""

import math
from dataclasses import dataclass
from typing import Any, Self


@dataclass(frozen=True)
class Position:
    latitude_deg: float
    longitude_deg: float
    elevation_m: float | None = None
    """Above mean sea level; None without a fix in three dimensions."""

    @classmethod
    def checked(cls, latitude: Any, longitude: Any, elevation: Any) -> Self | None:
        """None for what is no place on Earth."""
        try:
            latitude, longitude = float(latitude), float(longitude)
            height_m = math.nan if elevation in (None, "") else float(elevation)
        except (ValueError, TypeError, OverflowError):
            return None
        # Some receivers send zeros until they know better.
        if not (abs(latitude) <= 90 and abs(longitude) <= 180) or latitude == longitude == 0:
            return None
        return cls(latitude, longitude, height_m if abs(height_m) < 1e4 else None)

    @classmethod
    def of_nmea(cls, fields: list[str], elevation: str | None) -> Self | None:
        """`fields` are ddmm.mm, N or S, dddmm.mm, and E or W."""
        try:
            latitude = _degrees(fields[0]) * {"N": 1, "S": -1}[fields[1]]
            longitude = _degrees(fields[2]) * {"E": 1, "W": -1}[fields[3]]
        except (ValueError, KeyError):
            return None
        return cls.checked(latitude, longitude, elevation)


def _degrees(text: str) -> float:
    degrees, minutes = divmod(float(text), 100)
    if not (degrees >= 0 and minutes < 60):
        raise ValueError(text)
    return degrees + minutes / 60
