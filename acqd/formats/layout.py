"""What EDI and EMTF XML both say about a site: its identifier and where its sensors point."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acqd.dsp.recording import Channel
from acqd.estimate.sounding import Site, Sounding


@dataclass(frozen=True)
class Sensor:
    name: str
    azimuth_deg: float
    """From geographic north."""
    length_m: float

    @property
    def tip_m(self) -> tuple[float, float]:
        """North and east of the site, for the positive end of a dipole centred on it."""
        angle = math.radians(self.azimuth_deg)
        return self.length_m / 2 * math.cos(angle), self.length_m / 2 * math.sin(angle)


def sensors(sounding: Sounding, site: Site, channels: Sequence[Channel]) -> list[Sensor]:
    """The sensors behind a sounding, in the order of its spectra."""
    names = ["hx", "hy"]
    names += ["hz"] if np.isfinite(sounding.tipper).any() else []
    names += ["ex", "ey"] if np.isfinite(sounding.z).any() else []
    names += ["rx", "ry"] if sounding.referenced.any() else []
    known = {channel.name: channel for channel in channels}
    return [
        Sensor(
            c.name,
            0 if c.name == "hz" else (site.declination_deg + c.bearing_deg) % 360,
            c.length_m or 0,
        )
        for c in (known.get(name, Channel(name)) for name in names)
    ]


def identifier(name: str) -> str:
    """A name cut down to the characters that other programs accept as a station's id."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9-]+", "_", plain).strip("_-") or "site"
