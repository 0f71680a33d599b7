"""The tables of a station file."""

import hashlib
import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, StringConstraints, ValidationInfo, model_validator

from acqd.bus.settings import BrokerSettings
from acqd.bus.topics import check_name
from acqd.estimate.settings import Processing
from acqd.estimate.sounding import Site
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings, Settings
from acqd.station.checkout.settings import CheckoutSettings
from acqd.station.clock.settings import ClockSettings
from acqd.station.csamt.settings import CsamtSettings
from acqd.station.jobs import Job
from acqd.station.reference.settings import ReferenceSettings
from acqd.store.writer import DiskPolicy


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    return Path((info.context or {}).get("folder", "")) / path.expanduser()


def _default_data_dir() -> Path:
    return Path(os.environ.get("STATE_DIRECTORY", "").split(":")[0] or "data")


FilePath = Annotated[Path, AfterValidator(_beside_the_file)]
Label = Annotated[str, StringConstraints(pattern=r"^[A-Za-z][A-Za-z0-9_-]{0,31}$")]

DEFAULT_BANDS = {"main": BandSetup()}


class Broker(BrokerSettings):
    password_file: FilePath | None = None
    ca_file: FilePath | None = None
    cert_file: FilePath | None = None
    key_file: FilePath | None = None


class SiteSettings(Settings):
    name: str | None = Field(default=None, min_length=1, max_length=200)
    latitude_deg: float | None = Field(default=None, ge=-90, le=90)
    longitude_deg: float | None = Field(default=None, ge=-180, le=180)
    elevation_m: float | None = Field(default=None, ge=-12_000, le=9_000)
    declination_deg: float = Field(default=0.0, ge=-180, le=180)
    notes: str = Field(default="", max_length=10_000)

    def site(self, station: str) -> Site:
        return Site(name=self.name or station, **self.model_dump(exclude={"name"}))


class StationChannel(ChannelSettings):
    calibration: FilePath | None = None
    """The sensor's measured response, from the field to mV."""
    calibration_table: str | None = None
    """Which of that file's tables, if it has several."""


class PublishSettings(Settings):
    status_s: float = Field(default=2.0, ge=0.1, le=3600)
    impedance_s: float = Field(default=2.0, ge=0.1, le=3600)
    spectra: bool = True
    monitor: bool = True
    """The strip chart and power spectra."""


class StationSettings(Settings):
    name: Annotated[str, AfterValidator(check_name)]
    data_dir: FilePath = Field(default_factory=_default_data_dir, validate_default=True)
    autostart: bool = True
    export_mth5: bool = False
    site: SiteSettings = SiteSettings()
    broker: Broker = Broker()
    publish: PublishSettings = PublishSettings()
    clock: ClockSettings = ClockSettings()
    storage: DiskPolicy = DiskPolicy()
    devices: dict[Label, DeviceSettings] = Field(min_length=1)
    channels: dict[Label, StationChannel] = Field(min_length=1)
    bands: dict[Label, BandSetup] = Field(default=DEFAULT_BANDS, min_length=1)
    jobs: tuple[Job, ...] = ()
    processing: Processing = Processing()
    reference: ReferenceSettings = ReferenceSettings()
    checkout: CheckoutSettings = CheckoutSettings()
    csamt: CsamtSettings | None = None

    @model_validator(mode="after")
    def _follow_transmitter(self) -> Self:
        if self.csamt:  # in place, because the model is frozen and a validator must return it
            bands, jobs = self.csamt.arrange(self.channels, self.bands, self.jobs)
            vars(self).update(bands=bands, jobs=jobs)
        return self

    @property
    def fingerprint(self) -> str:
        """Changes with whatever makes a recording another one: the site, layout, bands or jobs."""
        text = self.model_dump_json(
            include={"site", "channels", "bands", "jobs", "csamt"},
            exclude={
                "site": {"notes"},
                "channels": {"__all__": {"calibration"}},
                "csamt": {"transmitter"},
            },
            exclude_defaults=True,
        )
        return hashlib.sha256(text.encode()).hexdigest()[:16]
