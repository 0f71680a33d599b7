"""What a stored channel's values mean, in the terms of the hardware layer."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated, Literal

from pydantic import Field

from acqd import hal

Positive = Annotated[float, Field(gt=0)]
_PER_MV = {"mV": 1.0, "µV": 1000.0}


class Scales(hal.Settings):
    """For counts that come without a response. A field's scale is preferred to the voltage's."""

    counts_per_nt: Positive | None = None
    counts_per_mv_km: Positive | None = None
    counts_per_mv: Positive | None = None


@dataclass(frozen=True)
class Description:
    input: hal.Input
    coding: hal.Coding
    from_scales: bool = False

    def delayed(self, delay_s: float) -> "Description":
        if not delay_s:
            return self
        shape = self.coding.shape * hal.Response(delay_s=delay_s)
        return replace(self, coding=replace(self.coding, shape=shape))


def describe(
    channel: hal.Channel, raw: str | None, rate_hz: Fraction, scales: Scales, remedy: str
) -> Description:
    """`raw` is the unit at which the channel's response begins, unless that is the field.

    `remedy` says how else this source can be given a response.
    """
    electric, response = channel.name.startswith("e"), channel.response
    unit: Literal["mV", "nT", "mV/km"] = "mV/km" if electric else "nT"
    if raw in _PER_MV:
        unit, response = "mV", response * _PER_MV[raw]
    elif raw:
        key = "counts_per_mv_km" if electric else "counts_per_nt"
        if counts := getattr(scales, key):
            response *= counts
        elif scales.counts_per_mv:
            unit, response = "mV", response * scales.counts_per_mv
        else:
            raise hal.InputError(
                f"{channel.name} comes in {raw}, without a response; {remedy}, or give the option "
                f"{key} or counts_per_mv"
            )
    mid, low = (hal.Channel("", response).mid_band_gain(float(rate_hz) / n) for n in (1, 1000))
    # A fluxgate's or dipole's pass band is its low end, but a coil has no output there.
    gain = low if 0.5 < low / mid < 2 else mid if math.isfinite(mid) else 1.0
    shape = response * (1 / gain)
    coding = hal.Coding(gain, channel.rails, shape=shape, azimuth_deg=channel.azimuth_deg)
    return Description(hal.Input(channel.name, unit), coding, bool(raw) and raw not in _PER_MV)
