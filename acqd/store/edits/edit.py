"""One edit: what a person stated about a run in one go."""

from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Annotated, Any, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from acqd.dsp.response import Response
from acqd.dsp.scheme import Scheme
from acqd.estimate.settings import Estimator

Positive = Annotated[float, Field(gt=0)]
Angle = Annotated[float, Field(ge=-360, le=360)]
PROCESSING = ("estimator", "smooth", "remove_mains", "repair")
"""The fields that an edit shares with `Processing`."""


class _Model(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def _response(value: Any) -> Response:
    return value if isinstance(value, Response) else Response.from_json(value)


class Sensor(_Model):
    """A magnetometer's calibration. It is copied, so that its file may go."""

    source: str
    """The file's or the nominal sensor's name."""
    response: Annotated[Response, PlainValidator(_response), PlainSerializer(Response.to_json)]
    """From nT to mV."""


class Edit(_Model):
    """Channels go by their true names, that is, after any swap.

    Times are UTC, by the clock as the edits before this one have corrected it.
    """

    name: Annotated[str, Field(pattern=r"\S")] | None = None
    latitude_deg: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude_deg: Annotated[float, Field(ge=-180, le=180)] | None = None
    elevation_m: float | None = None
    declination_deg: Angle | None = None

    swaps: tuple[tuple[str, str], ...] = ()
    """Pairs of sensors that were plugged into each other's inputs."""
    invert: tuple[str, ...] = ()
    dipoles_m: dict[str, Positive] = {}
    azimuths_deg: dict[str, Angle] = {}
    sensors: dict[str, Sensor] = {}
    assumed: dict[str, Sensor] = {}
    """The sensors that the station reckoned with, where its settings do not name them."""

    clock_ahead_s: float | None = None
    """How far the recorded times were ahead of UTC, in all."""
    masks: tuple[tuple[AwareDatetime, AwareDatetime], ...] = ()
    masked_periods_s: tuple[tuple[Positive, Positive], ...] = ()
    split: AwareDatetime | None = None
    """A new part begins here, and the rest of this edit describes that part."""

    references: tuple[str, ...] | None = None
    """Run folders, relative to this one. With none, the sounding is single-site."""
    estimator: Estimator | None = None
    smooth: bool | None = None
    remove_mains: bool | None = None
    repair: bool | None = None
    scheme: Annotated[Scheme, Field(discriminator="kind")] | None = None

    part: tuple[float | None, float | None] = (None, None)
    """The splits between which it holds, in recorded seconds since the epoch. Set when added."""
    made: AwareDatetime | None = None
    undone: AwareDatetime | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(start >= end for start, end in self.masks):
            raise ValueError("a masked time must end after it starts")
        if any(low > high for low, high in self.masked_periods_s):
            raise ValueError("masked periods go from the shorter to the longer")
        if any(one == other for one, other in self.swaps):
            raise ValueError("a swap needs two different channels")
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise ValueError("a position needs both a latitude and a longitude")
        return self

    def __str__(self) -> str:
        return "; ".join(self._statements())

    def _statements(self) -> Iterator[str]:
        if self.split:
            yield f"split at {utc(self.split)} UTC"
        if self.name:
            yield f"name {self.name}"
        if self.latitude_deg is not None:
            yield f"position {self.latitude_deg:.10g}, {self.longitude_deg:.10g}"
        if self.elevation_m is not None:
            yield f"elevation {self.elevation_m:g} m"
        if self.declination_deg is not None:
            yield f"declination {self.declination_deg:g} deg"
        yield from (f"{one} and {other} swapped" for one, other in self.swaps)
        yield from (f"{name} inverted" for name in self.invert)
        yield from (f"dipole {name} {length:g} m" for name, length in self.dipoles_m.items())
        yield from (f"azimuth {name} {angle:g} deg" for name, angle in self.azimuths_deg.items())
        yield from (f"{name} was recorded as {s.source}" for name, s in self.assumed.items())
        yield from (f"response {name} from {s.source}" for name, s in self.sensors.items())
        if self.clock_ahead_s is not None:
            yield f"clock {self.clock_ahead_s:.15g} s ahead"
        yield from (f"masked {utc(start)} to {utc(end)} UTC" for start, end in self.masks)
        yield from (f"masked periods {low:g} to {high:g} s" for low, high in self.masked_periods_s)
        if self.references is not None:
            yield f"reference {', '.join(self.references)}" if self.references else "single-site"
        for key in PROCESSING:
            if (value := getattr(self, key)) is not None:
                yield f"{key} {str(value).lower()}"
        if self.scheme:
            yield f"scheme {self.scheme.kind}"


def utc(time: datetime) -> str:
    """With as many decimals as it has."""
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}".rstrip("0").rstrip(".")
