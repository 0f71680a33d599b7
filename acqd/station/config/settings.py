"""The tables of a station file."""

import hashlib
import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    StringConstraints,
    ValidationInfo,
    model_validator,
)

from acqd.bus.commands import Headroom
from acqd.bus.jobs import Job
from acqd.bus.settings import BrokerSettings
from acqd.bus.site import SiteSettings
from acqd.bus.topics import Name, check_name
from acqd.dsp.coefficients import Coefficients
from acqd.estimate.settings import Processing
from acqd.hal.settings import BandSetup, ChannelSettings, DeviceSettings, Settings
from acqd.station.config.csamt import CsamtSettings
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
    gather_s: float = Field(default=0.1, ge=0.02, le=1)
    """Samples gather for this long before they are taken. Longer spares a battery."""


class ClockSettings(BaseModel):
    """A device's own GPS pulses are always used. The other sources serve a device without."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    source: Literal["device", "chrony", "gpsd", "nmea"] = "device"
    address: str | None = None
    """For nmea, the receiver's port. For gpsd, tcp://HOST:PORT if it is not on this computer."""
    baud: int = Field(default=9600, ge=300, le=4_000_000)

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.source == "nmea" and not self.address:
            raise ValueError('nmea needs the receiver\'s address, such as "/dev/ttyACM0"')
        if self.source in ("device", "chrony") and self.address:
            raise ValueError(f"{self.source} takes no address: choose source nmea or gpsd")
        if self.source == "gpsd" and not (self.address or "tcp://").startswith("tcp://"):
            raise ValueError("the address of gpsd has the form tcp://HOST:PORT")
        return self


class ReferenceSettings(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    station: Name | None = None
    """The station to use as this one's remote reference."""
    send: bool = False
    """Publish Hx and Hy coefficients, so that other stations can use this one."""
    levels: tuple[NonNegativeInt, ...] | None = Field(default=None, min_length=1)
    """The cascade levels to send or to use; level 0 is the sampling rate. All, if not given."""
    shortest_period_s: float = Field(default=0.0, ge=0)
    """The shortest period to send or to use."""
    interval_s: float = Field(default=2.0, gt=0, le=600)
    """Coefficients are gathered for this long before they are sent."""
    keep_mb: float = Field(default=2000.0, gt=0)
    """How much of what was sent is kept for stations that missed it."""

    @model_validator(mode="after")
    def _has_a_role(self) -> Self:
        chosen = self.levels is not None or self.shortest_period_s
        if chosen and not (self.station or self.send):
            raise ValueError("levels and periods have no effect without `station` or `send = true`")
        return self

    def selects(self, coefficients: Coefficients) -> bool:
        return (
            (self.levels is None or coefficients.level in self.levels)
            and coefficients.band.period_s >= self.shortest_period_s
            and {"hx", "hy"} <= set(coefficients.channels)
            and len(coefficients.windows) > 0
        )


class CheckoutSettings(Settings):
    autogain: bool = False
    """Before each new run, set gains and buck-outs to suit the signals."""
    selftest: bool = False
    """Before each new run, test the installation. The run begins whatever is found."""
    headroom: Headroom = 5.0
    """How many times the largest signal seen must fit into the range."""
    rerange: bool = True
    """During a run, move a buck-out or lower a gain when clipping persists."""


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
    calibrations: FilePath | None = None
    """A folder in which magnetometers' responses are found by their serial numbers."""

    @model_validator(mode="after")
    def _follow_transmitter(self) -> Self:
        if self.csamt:  # in place, because the model is frozen and a validator must return it
            bands, jobs = self.csamt.arrange(self.channels, self.bands, self.jobs)
            vars(self).update(bands=bands, jobs=jobs)
        return self

    @property
    def first_band(self) -> str:
        return self.jobs[0].bands[0] if self.jobs else next(iter(self.bands))

    @property
    def fingerprint(self) -> str:
        """Changes with whatever makes a recording another one: the site, layout, bands or jobs."""
        text = self.model_dump_json(
            include={"site", "channels", "bands", "jobs", "csamt"},
            exclude={
                "site": {"notes", "operator", "project"},
                "channels": {"__all__": {"calibration"}},
                "csamt": {"transmitter"},
            },
            exclude_defaults=True,
        )
        return hashlib.sha256(text.encode()).hexdigest()[:16]
