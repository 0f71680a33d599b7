"""The hardware's part of a station file."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from acqd.dsp.scheme import Harmonics, Scheme
from acqd.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Positive = Annotated[float, Field(gt=0)]
SensorName = Literal["dipole", "coil", "vertical_coil", "squid", "fluxgate", "mfs06e", "mfs07e"]


class Settings(BaseModel):
    """A table of settings that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class DeviceSettings(Settings):
    """`[devices.NAME]`. Further keys are the driver's own options."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str


class StageSettings(Settings):
    device: str | None = None
    """The device that holds this stage, if it is not the converter."""
    input: Annotated[int, Field(ge=0)] | None = None
    """Its input or unit number on that device, if it is not the channel's."""
    gain: Positive = 1.0
    notch_hz: Positive | None = None
    """The mains frequency to reject, together with its third harmonic."""


class ConditionerSettings(StageSettings):
    high_pass_hz: Positive | None = None
    buck_out_mv: float = 0.0
    """Subtracted from a dipole's voltage before any gain."""
    boost: bool = False
    """A coil's high setting: 20 dB more, below one pole at 4 Hz."""
    low_pass_hz: Positive | None = None
    """At a SQUID's control unit."""


class FilterSettings(StageSettings):
    """What belongs to the channel. The knee and high-pass belong to the band."""


class ChannelSettings(Settings):
    """`[channels.NAME]`."""

    input: Annotated[int, Field(ge=0)] | None = None
    """The converter's input. By default, the one that the device gives this channel's name."""
    sensor: SensorName | None = None
    """By default a dipole for an e channel, and otherwise what the device reports."""
    sensitivity_mv_per_nt: Positive | None = None
    """Replaces the magnetometer's nominal figure."""
    length_m: Positive | None = None
    azimuth_deg: Annotated[float, Field(ge=-360, le=360)] | None = None
    invert: bool = False
    """For a sensor that was laid out or wired the wrong way round."""
    conditioner: ConditionerSettings = ConditionerSettings()
    filter: FilterSettings = FilterSettings()
    serial: (
        Annotated[str, Field(min_length=1, max_length=64, coerce_numbers_to_str=True)] | None
    ) = None
    """The sensor's serial number."""


class BandSetup(Settings):
    """How one stream is sampled."""

    rate_hz: Annotated[float, Field(ge=1e-3, le=1e6)] | None = None
    """None leaves the rate to the device."""
    knee_hz: Positive | None = None
    """The anti-alias corner; a quarter of the rate by default."""
    high_pass_hz: Positive | None = None
    prewhiten: bool = False
    path: Annotated[int, Field(ge=1)] = 1
    """Streams that run at the same time need a signal path each."""
    gains: dict[str, Positive] = {}
    """Filter gains for this band alone, by channel."""
    settle_s: Annotated[float, Field(ge=0)] | None = None
    """Left out after each start. By default four periods of the knee, if there is a filter."""
    scheme: Annotated[Scheme, Field(discriminator="kind")] = Harmonics()

    @property
    def exact_rate_hz(self) -> Fraction | None:
        return None if self.rate_hz is None else Fraction(self.rate_hz).limit_denominator(10_000)


def validated(model: type[Model], table: Mapping[str, Any]) -> Model:
    """Raises one `InputError` that names every faulty key."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        faults = (
            ".".join(map(str, fault["loc"]))
            + (": unknown key" if fault["type"] == "extra_forbidden" else f": {fault['msg']}")
            for fault in error.errors()
        )
        raise InputError("; ".join(faults).replace("Value error, ", "")) from None
