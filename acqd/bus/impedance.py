"""A sounding as a payload, and back."""

from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AwareDatetime, Field, create_model

from acqd.bus.messages import Message, Part, now
from acqd.bus.topics import Instance, Name
from acqd.estimate.sounding import COLUMNS, Site, Sounding

UNITS = {"z": "(mV/km)/nT", "rho": "ohm m", "phase": "deg", "period": "s"}
Tensor = Annotated[list[float | None], Field(min_length=18, max_length=18)]

if TYPE_CHECKING:
    Period = Part
else:
    _TYPES: dict[str, Any] = {
        "period_s": (float, Field(gt=0, allow_inf_nan=False)),
        "windows": (int, Field(default=0, ge=0, lt=1 << 53)),
        "referenced": (bool, False),
        "quality": (str | None, None),
        "reason": (str | None, None),
    }
    Period = create_model(
        "Period",
        __base__=Part,
        __doc__="One row of sounding.csv.",
        **{name: _TYPES.get(name, (float | None, None)) for name in COLUMNS},
    )


class Impedance(Message):
    """The current sounding of a run. Each list ascends in period."""

    station: Name
    run: Name
    time: AwareDatetime = Field(default_factory=now)
    units: dict[str, str] = UNITS
    estimator: str
    reference: str | None
    """The reference's name, or null. Each period says whether it is `referenced` yet."""
    rotation_deg: float = 0.0
    site: Site | None = None
    warnings: list[str] = Field(default_factory=list)
    repaired: dict[str, float] = Field(default_factory=dict)
    """By channel, the share of the samples that were repaired, where there were any."""
    notes: list[str] = Field(default_factory=list)
    """What else was done to the samples, such as the removal of mains."""
    periods: list[Period]
    single_site: list[Period] | None = None
    """With a reference: the estimate without it, for comparison."""
    interstation: list[Tensor] | None = None
    """With a reference, for each period: (Hx, Hy, Hz) here over (Hx, Hy) there, as the real
    part, imaginary part and error of xx, xy, yx, yy, zx and zy."""
    truth: list[Period] | None = None
    """From a simulated station: its Earth's exact response."""
    instance: Instance | None = None
    """As in the status."""

    @classmethod
    def of(
        cls,
        sounding: Sounding,
        *,
        station: str,
        run: str,
        site: Site | None = None,
        single_site: Sounding | None = None,
        truth: Sounding | None = None,
        instance: str | None = None,
    ) -> Self:
        return cls(
            station=station,
            run=run,
            estimator=sounding.estimator,
            reference=sounding.reference,
            rotation_deg=sounding.rotation_deg,
            site=site,
            warnings=list(sounding.warnings),
            repaired=sounding.repaired,
            notes=list(sounding.notes),
            periods=_periods(sounding),
            single_site=None if single_site is None else _periods(single_site),
            interstation=_tensors(sounding) if sounding.reference else None,
            truth=None if truth is None else _periods(truth),
            instance=instance,
        )

    def sounding(self) -> Sounding:
        known = {}
        if self.interstation and len(self.interstation) == len(self.periods):
            real, imaginary, error = np.array(self.interstation, float).reshape(-1, 3).T
            known["interstation"] = (real + 1j * imaginary).reshape(-1, 3, 2)
            known["interstation_err"] = error.reshape(-1, 3, 2)
        return Sounding.from_rows(
            [period.model_dump() for period in self.periods],
            estimator=self.estimator,
            reference=self.reference,
            rotation_deg=self.rotation_deg,
            warnings=tuple(self.warnings),
            repaired=self.repaired,
            notes=tuple(self.notes),
            **known,
        )


def _periods(sounding: Sounding) -> list[Period]:
    return [Period.model_validate(row) for row in sounding.rows()]


def _tensors(sounding: Sounding) -> list[Tensor]:
    """The elements are of order one, so five decimals lose nothing and halve the size."""
    tensor = sounding.interstation
    parts = np.stack([tensor.real, tensor.imag, sounding.interstation_err], axis=-1)
    rows: list[Tensor] = parts.round(5).reshape(-1, 18).tolist()
    return rows
