"""Before a survey: how far away the source must be, over a half-space of a guessed resistivity."""

from collections.abc import Iterable
from dataclasses import dataclass

from acqd.csamt.correction import FAR, Zone, correction_for, zone
from acqd.csamt.geometry import Source
from acqd.csamt.halfspace_fields import skin_depth_m

TOLERANCE = 0.05


@dataclass(frozen=True)
class Forecast:
    frequency_hz: float
    skin_depth_m: float
    far_offset_m: float
    """Three skin depths, where the far zone begins."""
    plane_wave_offset_m: float
    """Beyond it, the Cagniard resistivity is within 5 % without any correction."""
    zone: Zone
    """At the source's own offset, as is the next."""
    cagniard_ratio: float
    """The Cagniard resistivity over the true one."""


def plan(source: Source, resistivity: float, frequencies_hz: Iterable[float]) -> list[Forecast]:
    """For Ex and Hy."""
    correction = correction_for((source,), "xy")
    beyond = correction.plane_wave_beyond(TOLERANCE)
    forecasts = []
    for frequency_hz in frequencies_hz:
        depth_m = float(skin_depth_m(resistivity, frequency_hz))
        depths = source.offset_m / depth_m
        forecasts.append(
            Forecast(
                frequency_hz,
                depth_m,
                FAR * depth_m,
                beyond * depth_m,
                zone(depths),
                correction.cagniard_ratio(depths),
            )
        )
    return forecasts


def critical_hz(offset_m: float, resistivity: float) -> float:
    return float(FAR * skin_depth_m(resistivity, 1) / offset_m) ** 2
