"""Where a station stands, as station files and commands give it, and as the status shows it."""

from typing import Literal

from pydantic import AwareDatetime, Field

from acqd.bus.messages import Part
from acqd.estimate.sounding import Site
from acqd.hal.settings import Settings


class SiteSettings(Settings):
    """`[site]`."""

    name: str | None = Field(default=None, min_length=1, max_length=200)
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    elevation_m: float | None = Field(default=None, ge=-12_000, le=9_000)
    declination_deg: float = Field(default=0.0, ge=-180, le=180)
    notes: str = Field(default="", max_length=10_000)
    operator: str = Field(default="", max_length=200)
    project: str = Field(default="", max_length=200)

    def site(self, station: str) -> Site:
        return Site(name=self.name or station, **self.model_dump(exclude={"name"}))


class SiteStatus(Part):
    """The site of the run that is being recorded, or else of the next one."""

    name: str
    named: bool = True
    """False if nobody has named the site, so that it bears the station's name."""
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    elevation_m: float | None = None
    position_from: Literal["operator", "gps"] | None = None
    declination_deg: float = 0.0
    operator: str = ""
    project: str = ""


class SensorStatus(Part):
    """How one channel is laid out."""

    name: str
    sensor: str | None = None
    """Null if the device's own is used."""
    serial: str | None = None
    azimuth_deg: float | None = None
    """Clockwise from the station's x axis; null if the sensor is not a horizontal one."""
    length_m: float | None = None
    inverted: bool = False
    calibration: str | None = None
    """The name of the file with the sensor's response; null if the nominal one is used."""
    contact_ohms: float | None = None
    """From this site's self test."""


class Finding(Part):
    verdict: Literal["warning", "fault"]
    message: str
    channels: list[str] = Field(default_factory=list)


class SelfTestStatus(Part):
    """The latest self test at this site."""

    time: AwareDatetime
    verdict: Literal["ok", "skipped", "warning", "fault"]
    summary: str
    findings: list[Finding] = Field(default_factory=list)
