"""What files say about a site: its identifier, its position and where its sensors point."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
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
    serial: str | None = None
    contact_ohms: float | None = None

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
            c.serial,
            c.contact_ohms,
        )
        for c in (known.get(name, Channel(name)) for name in names)
    ]


def squared(sounding: Sounding, azimuths_deg: Mapping[str, float]) -> Sounding:
    """From the sensors' own directions to right-angled axes along hx.

    A sensor without an azimuth counts as square, and so does a pair with one and the same, which
    is how programs leave them unset. Raises ValueError if a pair is otherwise nearly parallel.
    """
    azimuths_deg = {name: deg for name, deg in azimuths_deg.items() if abs(deg) <= 720}
    for x, y in (("hx", "hy"), ("ex", "ey")):
        if x in azimuths_deg and azimuths_deg[x] == azimuths_deg.get(y):
            warning = (
                f"{x} and {y} both point to {azimuths_deg[x]:g}°, so their azimuths count as unset "
                "and the sensors as lying at right angles"
            )
            sounding = replace(sounding, warnings=(*sounding.warnings, warning))
            azimuths_deg = {k: deg for k, deg in azimuths_deg.items() if k not in {x, y} - {"hx"}}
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


def possible(site: Site, warn: Callable[[str], None]) -> Site:
    """The site without the values that no place on Earth has, each with a warning."""
    latitude, longitude, elevation = site.latitude_deg, site.longitude_deg, site.elevation_m
    if not (abs(latitude or 0) <= 90 and abs(longitude or 0) <= 360) or latitude == longitude == 0:
        warn(f"the position {latitude}, {longitude} is unset or impossible, so it is left out")
        site = replace(site, latitude_deg=None, longitude_deg=None, elevation_m=elevation or None)
    if not -12_000 <= (elevation or 0) <= 12_000 or elevation in (-999, -9999, 9999):
        warn(f"the elevation {elevation} m is unset or impossible, so it is left out")
        site = replace(site, elevation_m=None)
    if not abs(site.declination_deg) <= 360:
        warn(f"the declination {site.declination_deg}° is unset or impossible and counts as 0°")
        site = replace(site, declination_deg=0.0)
    return site


def signed_deg(degrees: float) -> float:
    """An angle from 180° to 360° as a negative one."""
    return degrees - 360 if 180 < degrees <= 360 else degrees


def identifier(name: str) -> str:
    """A name cut down to the characters that other programs accept as a station's id."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9-]+", "_", plain).strip("_-") or "site"
