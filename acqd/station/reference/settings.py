"""The `[reference]` table of a station file."""

from typing import Self

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, model_validator

from acqd.bus.topics import Name
from acqd.dsp.coefficients import Coefficients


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
