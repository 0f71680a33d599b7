"""What EDI and EMTF XML both say about a site: its identifier and where its sensors point."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from acqd.dsp.arrays import Reals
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


def squared(sounding: Sounding, azimuths_deg: Mapping[str, float]) -> Sounding:
    """From the sensors' own directions to right-angled axes along hx.

    A sensor without an azimuth counts as square. Raises ValueError if a pair is nearly parallel.
    """
    x_deg = azimuths_deg.get("hx", 0)

    def directions(kind: str) -> Reals:
        x, y = azimuths_deg.get(f"{kind}x", x_deg), azimuths_deg.get(f"{kind}y", x_deg + 90)
        angles = np.radians([x - x_deg, y - x_deg])
        if abs(np.sin(angles[1] - angles[0])) < 0.25:
            raise ValueError(f"{kind}x at {x:g}° and {kind}y at {y:g}° are nearly parallel")
        return np.column_stack([np.cos(angles), np.sin(angles)])

    from_e, h = np.linalg.inv(directions("e")), directions("h")
    if np.allclose([from_e, h], np.eye(2), atol=1e-3):
        return sounding
    return replace(
        sounding,
        z=np.asarray(from_e @ sounding.z @ h, dtype=complex),
        z_err=np.sqrt(from_e**2 @ sounding.z_err**2 @ h**2),
        tipper=sounding.tipper @ h,
        tipper_err=np.sqrt(sounding.tipper_err**2 @ h**2),
    )


def identifier(name: str) -> str:
    """A name cut down to the characters that other programs accept as a station's id."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9-]+", "_", plain).strip("_-") or "site"
