"""The part of a station's status that describes its time."""

from typing import Literal

from pydantic import Field

from acqd.bus.messages import Part

Quality = Literal["locked", "coarse", "holdover", "free"]


class ClockHealth(Part):
    source: str
    """`device`, `chrony`, `gpsd` or `nmea`."""
    quality: Quality
    """`locked` to UTC; `coarse`, to a fraction of a second; in `holdover` since the source was
    lost; or `free`, never compared with UTC.
    """
    error_s: float | None = None
    """How far the corrected sample times may be from UTC."""
    offset_s: float | None = None
    """How late the samples are against their numbers, before correction."""
    drift_ppm: float | None = None
    """Positive if the sample clock is slow."""
    warnings: list[str] = Field(default_factory=list)
