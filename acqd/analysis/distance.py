"""How far apart two places are."""

import math
from typing import Protocol

_EARTH_RADIUS_M = 6_371_000


class Place(Protocol):
    @property
    def latitude_deg(self) -> float | None: ...

    @property
    def longitude_deg(self) -> float | None: ...


def distance_m(a: Place, b: Place) -> float | None:
    """Along a great circle, if both have a position."""
    if a.latitude_deg is None or a.longitude_deg is None:
        return None
    if b.latitude_deg is None or b.longitude_deg is None:
        return None
    here, there = math.radians(a.latitude_deg), math.radians(b.latitude_deg)
    across = math.sin(math.radians(b.longitude_deg - a.longitude_deg) / 2) ** 2
    haversine = math.sin((there - here) / 2) ** 2 + math.cos(here) * math.cos(there) * across
    return 2 * _EARTH_RADIUS_M * math.asin(min(1, math.sqrt(haversine)))
